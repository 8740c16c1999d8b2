"""Asking the policy about what only the core's answer reveals, such as whose key it is."""

import time

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.procedures.base import Tools
from nefgate.policies.decide import decide
from nefgate.policies.model import Af
from nefgate.policies.request import Content, Named, Request


def allows(tools: Tools, call: Call, *named: Named) -> bool:
    """Whether the call would have passed, had it named these."""
    content = Content(list(named), whole=True)
    question = Request(call.invoker, call.api, call.method, time=time.time(), content=content, live=True)
    return decide(tools.policies.current, question).allowed


def denies_some_ues(af: Af, api: str) -> bool:
    return any(rule.ues is not None and not rule.shadow and rule.covers_api(api) for rule in af.terms.deny)
