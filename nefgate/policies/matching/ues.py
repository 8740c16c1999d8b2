"""Matching subscribers, groups and UE addresses."""

from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import Any

from nefgate.policies.matching.addresses import Networks
from nefgate.policies.matching.names import loosely
from nefgate.policies.matching.ue_lists import UeList
from nefgate.policies.matching.ue_patterns import EXTERNAL, EXTERNAL_KINDS, MAC, PUNCTUATION

_LONGEST = 1024


class _Names:
    def __init__(self, patterns: Iterable[str]) -> None:
        self._exact: set[str] = set()
        self._prefixes: set[str] = set()
        # For the usual form, extid-device*@example.com: by domain, what the part before it starts with.
        self._starts: dict[str, tuple[str, ...]] = {}
        # By domain, with "*" for those whose domain is itself a pattern.
        self._globs: dict[str, list[tuple[str, str]]] = {}
        for pattern in patterns:
            if "*" not in pattern:
                self._exact.add(pattern)
            elif "@" not in pattern:
                self._prefixes.add(pattern[:-1])
            elif pattern.count("*") == 1 and "*@" in pattern:
                start, _, domain = pattern.partition("*@")
                self._starts[domain] = (*self._starts.get(domain, ()), start)
            else:
                local, _, domain = pattern.partition("@")
                key = "*" if "*" in domain else domain
                self._globs.setdefault(key, []).append((_only_stars(local), _only_stars(domain)))
        self._domains = {*self._starts, *self._globs, *(name.partition("@")[2] for name in self._exact)}
        self._lengths = sorted({len(prefix) for prefix in self._prefixes})

    def has_number(self, name: str) -> bool:
        for size in self._lengths:
            if name[:size] in self._prefixes:
                return True
        return name in self._exact

    def has_external(self, local: str, domain: str) -> bool:
        if f"{local}@{domain}" in self._exact or local.startswith(self._starts.get(domain, ())):
            return True
        if not self._globs:
            return False
        globs = (*self._globs.get(domain, ()), *self._globs.get("*", ()))
        return any(fnmatchcase(local, name) and fnmatchcase(domain, host) for name, host in globs)

    def may_be_at(self, domain: str) -> bool:
        return domain in self._domains or "*" in self._globs


def _only_stars(pattern: str) -> str:
    return pattern.replace("[", "[[]").replace("?", "[?]")


def is_address(pattern: str) -> bool:
    return "/" in pattern and not pattern.startswith(EXTERNAL_KINDS)


class Ues:
    """Takes patterns as `ue_pattern` spells them, and values in the forms of `Named.value`."""

    def __init__(self, patterns: Iterable[str], listed: UeList | None = None) -> None:
        """`listed` adds the entries of `ues_from`."""
        self.listed = listed
        self.patterns = patterns = {*patterns, *(listed.patterns if listed else ())}
        self.is_empty = not patterns and not (listed and listed.size)
        self.everyone = "*" in patterns
        addresses = set(filter(is_address, patterns))
        self._networks = Networks(addresses)
        self._patterns = tuple(patterns - addresses - {"*"})
        self._names = _Names(self._patterns)
        self._loose_names: _Names | None = None

    def covers(self, value: Any) -> bool:
        if self.everyone:
            return True
        if not isinstance(value, str) or len(value) > _LONGEST:
            return False
        if self.listed and self.listed.has(value):
            return True
        if value.startswith("msisdn-"):
            return value.isascii() and value[7:].isdigit() and self._names.has_number(value)
        if value.startswith(EXTERNAL_KINDS):
            local, _, domain = value.partition("@")
            if not EXTERNAL.fullmatch(value) or not value.isprintable():
                return False
            return self._names.has_external(local, domain.lower() if domain.isascii() else domain)
        if MAC.fullmatch(mac := value.lower()):
            return self._names.has_number(mac)
        return self._networks.covers(value)

    def may_be_at(self, domain: str) -> bool:
        """A quick check for a domain in ASCII. False means that `covers` holds for no external id there."""
        return self.everyone or self.listed is not None or self._names.may_be_at(domain.lower())

    def includes(self, pattern: str) -> bool:
        """Whether another pattern lies wholly inside these: its * can be matched only by one of ours."""
        if pattern.endswith("*") and "@" not in pattern:
            return self.everyone or self._names.has_number(pattern)
        return self.covers(pattern)

    def entries(self) -> Iterator[str]:
        yield from self.patterns
        if self.listed:
            yield from self.listed.names()

    def includes_all(self, other: "Ues") -> bool:
        same_list = self.listed and other.listed and self.listed.same_as(other.listed)
        return self.everyone or all(map(self.includes, other.patterns if same_list else other.entries()))

    def may_cover(self, value: Any) -> bool:
        if self.everyone or not isinstance(value, str) or len(value) > _LONGEST:
            return True
        name = loosely(value)
        if name.startswith("msisdn-"):
            digits = (name[7:] if name[7:].isdigit() else PUNCTUATION.sub("", name[7:])).lstrip("0")
            if not (digits.isascii() and digits.isdigit()) or self._names.has_number(f"msisdn-{digits}"):
                return True
            return self.listed is not None and self.listed.may_have(f"msisdn-{digits}")
        if name.startswith(EXTERNAL_KINDS):
            if self.listed and self.listed.may_have(name):
                return True
            if self._loose_names is None:
                self._loose_names = _Names(map(loosely, self._patterns))
            local, _, domain = name.partition("@")
            return not EXTERNAL.fullmatch(name) or self._loose_names.has_external(local, domain.rstrip("."))
        if MAC.fullmatch(mac := name.replace(":", "-")):
            return self._names.has_number(mac)
        return self._networks.may_cover_ue(name)
