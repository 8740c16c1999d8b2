"""What an AF may be told of its own grants.

Only grants that are written in the policy and enforced are read here. Deny rules, lists from files and keys
in shadow mode never show, not even by leaving something out.
"""

from collections.abc import Iterable

from nefgate.policies.conditions import CONDITIONS, CONTENT_LISTS
from nefgate.policies.decision import Decision
from nefgate.policies.model import Af

METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")
PUBLIC_HTTPS = "https://*:*/"
"""The callbacks of an AF whose policy names none."""

# Not the conditions on the call: a thief who holds the credential must not learn from where to use it.
_LISTED_KEYS = ("ues", "may_learn", "callbacks", "services", *(row.key for row in CONTENT_LISTS))
_KEY_OF_CAUSE = {CONDITIONS[key].refusal.cause: key for key in _LISTED_KEYS}


def methods(af: Af, api: str) -> list[str]:
    rules = [rule for rule in af.terms.allow if not rule.shadow]
    return [method for method in METHODS if any(rule.covers(api, method) for rule in rules)]


def values(af: Af, key: str) -> list[str] | None:
    """The entries of a list such as `dnns`. None if the AF may use any."""
    term = af.terms.keys.get(key)
    if key == "ues":
        return _shown_ues(af, term.value if term else ())
    if key == "may_learn":
        return af.terms.may_learn
    if term is None or term.shadow:
        return [PUBLIC_HTTPS] if key == "callbacks" else None
    return list(term.value)


def has_unlisted_ues(af: Af) -> bool:
    """Whether more UEs are granted than `values` shows."""
    return "ues_from" in af.terms.keys or values(af, "ues") != list(af.terms.value("ues", ()))


def allowed_instead(decision: Decision, api: str) -> list[str] | None:
    """What the AF could have asked for in place of what was refused. None if that is not for it to know."""
    af = decision.af
    if af is None:
        return None
    if decision.cause == "AF_ID_MISMATCH":
        return [af.id]
    if decision.cause == "METHOD_NOT_ALLOWED_BY_POLICY":
        return methods(af, api)
    if decision.cause == CONDITIONS["allow"].refusal.cause:
        granting = [rule for rule in af.terms.allow if not rule.shadow and rule.written.methods != []]
        return list(dict.fromkeys(name for rule in granting for name in rule.written.apis or ()))
    key = _KEY_OF_CAUSE.get(decision.cause or "")
    return values(af, key) if key else None


def _shown_ues(af: Af, patterns: Iterable[str]) -> list[str]:
    """An AF that gets pseudonyms must not read its subscribers' real names here."""
    return [each for each in patterns if not (af.pseudonyms and each.startswith(("msisdn-", "extid-")))]
