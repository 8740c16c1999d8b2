"""Patterns for subscribers, groups and UE addresses."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any

from nefgate.policies.matching.addresses import Networks, network
from nefgate.policies.matching.names import loosely

_NUMBER = re.compile(r"[0-9]{5,15}|[0-9]{0,15}\*")
_PUNCTUATION = re.compile(r"[\s+().-]")
_MAC = re.compile(r"([0-9a-f]{2}-){5}[0-9a-f]{2}")
_MAC_PREFIX = re.compile(r"([0-9a-f]{2}-){1,5}\*")
_EXTERNAL = re.compile(r"[^@\s]+@[^@\s]+")
_EXTERNAL_KINDS = ("extid-", "extgroupid-")
_LONGEST = 1024
_FORMS = 'msisdn-4917*, extid-*@example.com, extgroupid-fleet@example.com, 10.70.0.0/16, 02-00-00-* or "*"'


def ue_pattern(text: str) -> str:
    """The normal form of an entry of `ues`."""
    text = text.strip()
    kind, _, rest = text.partition("-")
    kind = kind.lower()
    if text == "*":
        return text
    if kind == "msisdn":
        if not _NUMBER.fullmatch(digits := _PUNCTUATION.sub("", rest)):
            raise ValueError(f"{text!r} needs 5 to 15 digits, or leading digits and one * at the end")
        if digits.startswith("0"):
            raise ValueError(f"{text!r} starts with 0: an MSISDN starts with its country code")
        return f"msisdn-{digits}"
    if f"{kind}-" in _EXTERNAL_KINDS:
        if "@" not in rest and rest.endswith("*"):
            rest += "@*"
        if not _EXTERNAL.fullmatch(rest) or not (rest.isascii() and rest.isprintable()):
            raise ValueError(f"{text!r} needs the form {kind}-name@domain in ASCII; * stands for any text")
        local, _, domain = rest.partition("@")
        return f"{kind}-{local}@{domain.lower().rstrip('.')}"
    if kind in ("imsi", "nai", "suci"):
        raise ValueError("policy names subscribers as AFs do: use msisdn-... or extid-..., not a SUPI")
    if _MAC.fullmatch(mac := text.lower().replace(":", "-")) or _MAC_PREFIX.fullmatch(mac):
        return mac
    if ":" in text or re.fullmatch(r"[0-9]+\.[0-9./]+", text):
        return network(text)
    raise ValueError(f"{text!r} names no UE: write it like {_FORMS}")


class _Names:
    def __init__(self, patterns: Iterable[str]) -> None:
        self._exact: set[str] = set()
        self._prefixes: set[str] = set()
        # By domain, with "*" for those whose domain is itself a pattern.
        self._globs: dict[str, list[tuple[str, str]]] = {}
        for pattern in patterns:
            if "*" not in pattern:
                self._exact.add(pattern)
            elif "@" not in pattern:
                self._prefixes.add(pattern[:-1])
            else:
                local, _, domain = pattern.partition("@")
                key = "*" if "*" in domain else domain
                self._globs.setdefault(key, []).append((_only_stars(local), _only_stars(domain)))
        self._lengths = sorted({len(prefix) for prefix in self._prefixes})

    def has_number(self, name: str) -> bool:
        return name in self._exact or not self._prefixes.isdisjoint([name[:size] for size in self._lengths])

    def has_external(self, local: str, domain: str) -> bool:
        if f"{local}@{domain}" in self._exact:
            return True
        globs = (*self._globs.get(domain, ()), *self._globs.get("*", ()))
        return any(fnmatchcase(local, name) and fnmatchcase(domain, host) for name, host in globs)


def _only_stars(pattern: str) -> str:
    return pattern.replace("[", "[[]").replace("?", "[?]")


def is_address(pattern: str) -> bool:
    return "/" in pattern and not pattern.startswith(_EXTERNAL_KINDS)


class Ues:
    """Takes patterns as `ue_pattern` spells them, and values in the forms of `Named.value`."""

    def __init__(self, patterns: Iterable[str]) -> None:
        patterns = set(patterns)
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
        if value.startswith("msisdn-"):
            return value.isascii() and value[7:].isdigit() and self._names.has_number(value)
        if value.startswith(_EXTERNAL_KINDS):
            local, _, domain = value.partition("@")
            if not _EXTERNAL.fullmatch(value) or not value.isprintable():
                return False
            return self._names.has_external(local, domain.lower() if domain.isascii() else domain)
        if _MAC.fullmatch(mac := value.lower()):
            return self._names.has_number(mac)
        return self._networks.covers(value)

    def includes(self, pattern: str) -> bool:
        """Whether another pattern lies wholly inside these: its * can be matched only by one of ours."""
        if pattern.endswith("*") and "@" not in pattern:
            return self.everyone or self._names.has_number(pattern)
        return self.covers(pattern)

    def may_cover(self, value: Any) -> bool:
        if self.everyone or not isinstance(value, str) or len(value) > _LONGEST:
            return True
        name = loosely(value)
        if name.startswith("msisdn-"):
            digits = (name[7:] if name[7:].isdigit() else _PUNCTUATION.sub("", name[7:])).lstrip("0")
            return not (digits.isascii() and digits.isdigit()) or self._names.has_number(f"msisdn-{digits}")
        if name.startswith(_EXTERNAL_KINDS):
            if self._loose_names is None:
                self._loose_names = _Names(map(loosely, self._patterns))
            local, _, domain = name.partition("@")
            return not _EXTERNAL.fullmatch(name) or self._loose_names.has_external(local, domain.rstrip("."))
        if _MAC.fullmatch(mac := name.replace(":", "-")):
            return self._names.has_number(mac)
        return self._networks.may_cover_ue(name)
