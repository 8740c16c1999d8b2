"""The names of a subscriber, as far as an AF's deny rules need them.

A request names a subscriber in one way, and a deny rule may name the same subscriber in another.
Not every UDM says which GPSIs a SUPI has. The denied names are then looked up, and the SUPIs compared.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

from nefgate.common.problems import Problem
from nefgate.gateway.identities.chain import Chain
from nefgate.policies.matching.ues import Ues
from nefgate.policies.model import Af

KINDS = ("msisdn-", "extid-")
MAX_LOOKED_UP = 1000
"""Names that are looked up for one deny rule. More are treated like a pattern."""
_AT_ONCE = 16


@dataclass(frozen=True, slots=True)
class DenyNames:
    known: tuple[str, ...] = ()
    """Names that the subscriber has."""
    possible: tuple[str, ...] = ()
    """Names that it may have: one for each deny rule that cannot be decided."""

    @property
    def all(self) -> tuple[str, ...]:
        """Judged under these, a subscriber is denied unless it is certain that no rule names it."""
        return self.known + self.possible


def not_checkable() -> Problem:
    return Problem(
        403,
        "POLICY_NOT_CHECKABLE",
        "This network does not say enough about the UE to check the operator's policy. Tell the operator.",
    )


class Denied(NamedTuple):
    """The entries of one kind in a deny rule's `ues` and `ues_from`."""

    names: tuple[str, ...]
    """Those that can be looked up."""
    other: str | None
    """One that cannot, if there is any: a pattern, or a name from a list that is too long."""


_DENIED: WeakKeyDictionary[Ues, dict[str, Denied]] = WeakKeyDictionary()


def denied_in(ues: Ues, kind: str) -> Denied:
    """Worked out once for each loaded rule, since a list may be long."""
    by_kind = _DENIED.setdefault(ues, {})
    if kind not in by_kind:
        entries = sorted(entry for entry in ues.patterns if entry.startswith(kind))
        names = [entry for entry in entries if "*" not in entry]
        other = next((entry for entry in entries if "*" in entry), None)
        if ues.listed and ues.listed.index.rows > MAX_LOOKED_UP:
            other = other or ues.listed.first(kind)
        elif ues.listed:
            names += [name for name in ues.listed.names() if name.startswith(kind)]
        too_many = len(names) > MAX_LOOKED_UP
        by_kind[kind] = Denied((), other or names[0]) if too_many else Denied(tuple(names), other)
    return by_kind[kind]


async def find_names(
    listed: Chain, network: Chain, af: Af, internal: str | None, api: str | None, given: Sequence[str]
) -> DenyNames:
    """`listed` has the operator's resolvers. `network` has them too, and then the backend's UDM."""
    given = [name for name in given if name.startswith(KINDS)]
    found = list(await listed.external_ids(internal)) if internal else []
    possible: list[str] = []
    for kind in KINDS:
        if _has(found, kind):
            continue
        denials = [
            (rule, denied)
            for rule in af.terms.deny
            if rule.ues is not None and (api is None or rule.covers_api(api))
            if any(denied := denied_in(rule.ues, kind))
        ]
        if not denials:
            continue
        undecided = {name for _, denied in denials for name in denied.names}
        if internal:
            found += await network.external_ids(internal)
            if _has(found, kind):
                continue
            own, undecided = await _compare(network, internal, sorted(undecided))
            found += own
            if await network.lists_every_name(internal, kind):
                continue
        # A subscriber who was reached under a name of this kind is judged by that name.
        for rule, denied in () if _has(given, kind) else denials:
            entry = denied.other or next((name for name in denied.names if name in undecided), None)
            if entry and not rule.shadow:
                possible.append(entry.replace("*", "1"))
    return DenyNames(tuple(dict.fromkeys([*given, *found])), tuple(possible))


async def _compare(chain: Chain, internal: str, names: list[str]) -> tuple[list[str], set[str]]:
    """The names that are this subscriber's, and those of which that cannot be told."""
    own, undecided = [], set()
    for start in range(0, len(names), _AT_ONCE):
        batch = names[start : start + _AT_ONCE]
        for name, owner in zip(batch, await asyncio.gather(*map(chain.internal_id, batch)), strict=True):
            if owner == internal:
                own.append(name)
            elif owner is None and not chain.speaks_for_network(name):
                undecided.add(name)
    return own, undecided


def _has(names: Sequence[str], kind: str) -> bool:
    for name in names:  # noqa: SIM110 (a list asks this for each of its subscribers)
        if name.startswith(kind):
            return True
    return False
