"""The answers that reveal or confirm a phone number.

Leaving the number out would not do: an empty 200 is no answer, and `verifResult` holds no number.
"""

from typing import Any

from nefgate.common.problems import Problem
from nefgate.gateway.concealment.view import View
from nefgate.gateway.exchange import Exchange
from nefgate.policies.request import Kind


def not_available() -> Problem:
    """One answer for a subscriber who has no number, and for one whose number the AF may not know."""
    return Problem(
        404, "UE_ID_NOT_AVAILABLE", "This UE has no phone number that you may know. Ask the operator."
    )


async def check_answer(exchange: Exchange, view: View, concealed: Any) -> None:
    """Raises unless a successful answer is about a number that this AF may know."""
    if exchange.operation.reveals == "msisdn":
        if not (isinstance(concealed, dict) and concealed.get("msisdn")):
            raise not_available()
    elif exchange.operation.reveals == "msisdn_match":
        # Policy has allowed the request. A deny rule with further conditions still hides its numbers.
        for named in exchange.named:
            if named.kind is Kind.UE and await view.shown(named.value) != named.value:
                raise not_available()
