"""Turns the audit log's hashes back into values, by hashing every value that we know of."""

import ipaddress
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from nefgate.gateway.records.audit import keyed_hash
from nefgate.policies.conditions import CONDITIONS
from nefgate.policies.matching.ues import is_address
from nefgate.policies.model import Policy

_LARGEST_RANGE = 1 << 16
_MOST_ADDRESSES = 1 << 21
# The keys that list values which a request may name. Of a callback, the log keeps only the origin.
_LISTS = [key for key, row in CONDITIONS.items() if row.kinds and key != "callbacks"]


def unhash(wanted: set[str], key: bytes, policies: Sequence[Policy], names: Iterable[str]) -> dict[str, str]:
    """Tries what the policies spell out, then `names`, then the addresses of the policies' smaller ranges."""
    entries = {entry for policy in policies for entry in _entries(policy)}
    found: dict[str, str] = {}
    lists = [listed for policy in policies for listed in policy.lists.values()]
    entries.update(pattern for listed in lists for pattern in listed.patterns)
    listed_names = chain.from_iterable(listed.names() for listed in lists)
    for candidate in chain(entries, names, listed_names, _addresses(sorted(filter(is_address, entries)))):
        if len(found) == len(wanted):
            break
        if (hashed := keyed_hash(key, candidate)) in wanted:
            found[hashed] = candidate
    return found


def _entries(policy: Policy) -> Iterator[str]:
    yield from policy.afs
    for terms in policy.all_terms():
        yield from (url.origin for url in terms.callbacks.patterns)
        for key in _LISTS:
            yield from terms.value(key, ())
            for rule in terms.deny:
                yield from rule.conditions.get(key, ())


def _addresses(prefixes: Iterable[str]) -> Iterator[str]:
    budget = _MOST_ADDRESSES
    for prefix in prefixes:
        try:
            network = ipaddress.ip_network(prefix)
        except ValueError:
            continue
        if network.num_addresses <= min(budget, _LARGEST_RANGE):
            budget -= network.num_addresses
            yield from map(str, network)
