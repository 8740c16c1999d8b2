"""IP filter rules in the one spelling that every core reads alike. Validation has checked their form."""

import re
from collections.abc import Iterator

from nefgate.gateway.backends.core.dialects import Dialect
from nefgate.gateway.backends.core.procedures.members import unsupported

_LEADING_ZEROS = re.compile(r"(?<![0-9])0+(?=[0-9])")
_NUMBERS = re.compile("[0-9,-]+")
_HAVE_PORTS = ("6", "17")


def plain_rule(rule: str, where: str, dialect: Dialect) -> str:
    """Single spaces, and no leading zeros, which Open5GS reads as octal. `where` points at the rule."""
    plain = " ".join(map(_plain_word, rule.split()))
    if dialect.simple_filters and (reason := next(_misread(plain), None)):
        raise unsupported([where], reason)
    return plain


def _plain_word(word: str) -> str:
    if _NUMBERS.fullmatch(word):
        return _LEADING_ZEROS.sub("", word)
    address, slash, bits = word.partition("/")
    return address + slash + _LEADING_ZEROS.sub("", bits)


def _misread(rule: str) -> Iterator[str]:
    """The ways in which a core with `simple_filters` would match other packets than the rule says."""
    head, _, ends = rule.partition(" from ")
    _, direction, protocol = head.split()
    source, target = (end.split() for end in ends.split(" to "))
    if protocol == "0":
        yield "has protocol 0, which this network would read as all traffic: give ip, or another number"
    if (source if direction == "out" else target)[0] == "assigned":
        yield "may have `assigned` only for the UE: the target of an out rule, or the source of an in rule"
    for ports in source[1:] + target[1:]:
        if "," in ports:
            yield "has a list of ports, and this network would use only the first: give one port or range"
        if ports in ("0", "0-0"):
            yield "has port 0, which this network would read as every port"
        if protocol not in _HAVE_PORTS:
            yield "has ports, which this network heeds only with protocol 6 or 17"
