"""The names of a subscriber, as far as an AF's deny rules need them.

A request names a subscriber in one way, and a deny rule may name the same subscriber in another.
Not every UDM says which GPSIs a SUPI has. The denied names are then looked up, and the SUPIs compared.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

from nefgate.common.problems import Problem
from nefgate.gateway.identities.chain import Chain
from nefgate.policies.model import Af

KINDS = ("msisdn-", "extid-")
MAX_LOOKED_UP = 1000
"""Denied names of one kind that are looked up for one subscriber. More are treated like a pattern."""
_AT_ONCE = 16


@dataclass(frozen=True, slots=True)
class DenyNames:
    known: tuple[str, ...] = ()
    """Names that the subscriber has."""
    possible: tuple[str, ...] = ()
    """Names that it may have: one for each entry of a deny rule that cannot be decided."""

    @property
    def all(self) -> tuple[str, ...]:
        """Judged under these, a subscriber is denied unless it is certain that no rule names it."""
        return (*self.known, *self.possible)


def not_checkable() -> Problem:
    return Problem(
        403,
        "POLICY_NOT_CHECKABLE",
        "This network does not say enough about the UE to check the operator's policy. Tell the operator.",
    )


def denied_entries(af: Af, api: str | None, kind: str, *, shadow: bool = False) -> list[str]:
    """The names and patterns of one kind in the AF's deny rules: those in force, or those in shadow mode."""
    return [
        entry
        for rule in af.terms.deny
        if rule.shadow == shadow and (api is None or rule.covers_api(api))
        for entry in rule.conditions.get("ues", ())
        if entry.startswith(kind)
    ]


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
        enforced = denied_entries(af, api, kind)
        if not (entries := [*enforced, *denied_entries(af, api, kind, shadow=True)]):
            continue
        undecided = set(entries)
        if internal:
            found += await network.external_ids(internal)
            if _has(found, kind):
                continue
            own, undecided = await _compare(network, internal, undecided)
            found += own
            if await network.lists_every_name(internal, kind):
                continue
        # A subscriber who was reached under a name of this kind is judged by that name.
        if not _has(given, kind):
            possible += [entry.replace("*", "1") for entry in enforced if entry in undecided]
    return DenyNames(tuple(dict.fromkeys([*given, *found])), tuple(possible))


async def _compare(chain: Chain, internal: str, entries: set[str]) -> tuple[list[str], set[str]]:
    """The entries that name this subscriber, and those of which that cannot be told."""
    names = sorted(entry for entry in entries if "*" not in entry)
    if len(names) > MAX_LOOKED_UP:
        return [], entries
    own, undecided = [], entries - set(names)
    for start in range(0, len(names), _AT_ONCE):
        batch = names[start : start + _AT_ONCE]
        for name, owner in zip(batch, await asyncio.gather(*map(chain.internal_id, batch)), strict=True):
            if owner == internal:
                own.append(name)
            elif owner is None and not chain.speaks_for_network(name):
                undecided.add(name)
    return own, undecided


def _has(names: Sequence[str], kind: str) -> bool:
    return any(name.startswith(kind) for name in names)
