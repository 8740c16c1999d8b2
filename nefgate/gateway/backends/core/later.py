"""Operations that Release 19 added to APIs which this backend carries out by Release 18's procedures."""

from nefgate.common.messages import Call
from nefgate.common.problems import Problem

# By API: the part of an operation's name before the dot.
_LATER = {
    "3gpp-ecs-address": ("configurations",),
    "3gpp-ue-address": ("subscriptions",),
    "3gpp-ueid": ("get-msisdn", "verify-msisdn", "pp"),
}


def refuse_later_operation(call: Call) -> None:
    if call.operation.partition(".")[0] in _LATER.get(call.api, ()):
        detail = f"This network does not carry out {call.operation}, which is an operation of Release 19."
        raise Problem(501, "UNSUPPORTED_OPERATION", detail)
