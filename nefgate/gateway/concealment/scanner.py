"""Finding what an AF must not read in a piece of text. Nothing here looks a subscriber up."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import orjson
from prometheus_client import Counter

from nefgate.gateway.catalogue.identifiers import (
    FLAGS,
    INTERNAL,
    LONG_TEXT,
    REALM,
    USER,
    decoded,
    may_be_internal,
    shape,
    windows,
)
from nefgate.gateway.concealment.addresses import Addresses

CONCEALED = Counter(
    "nefgate_concealed_total",
    "Things kept from AFs in replies and notifications, by what they were and what was done with them.",
    ["kind", "action"],
)
CONCEALED.labels("text", "removed")  # starts at 0, so that an alert sees the first leak

MARK = "[concealed]"
EXTERNAL = re.compile(rf"msisdn-\d{{5,15}}|ext(?:group)?id-{USER}{REALM}", FLAGS)

_DIGITS = re.compile(r"\d{14,}", FLAGS)
_JOINED_NAI = re.compile(rf"(?:nai|gci|gli)-{USER}({REALM})", FLAGS)


class Scanner:
    def __init__(self, addresses: Addresses, networks: Callable[[], Iterable[Collection[str]]]) -> None:
        self.addresses = addresses
        self._networks = networks

    def suspects(self, value: Any, names: tuple[str, ...] = ()) -> bool:
        """A quick look at any JSON value. False means that there is nothing to conceal in it.

        `names` are member names to look for as well, as `shape` spells them.
        """
        data = orjson.dumps(value)
        shaped = shape(data)
        if "/" in shaped or "@" in shaped or "msisdn" in shaped or may_be_internal(shaped):
            return True
        for name in names:
            if name in shaped:
                return True
        return self.addresses.may_be_in(data.decode())

    def scrub(self, text: str, *, hosts: bool = True) -> str:
        """With `MARK` for each internal identifier and address. Text that holds none comes back as it was."""
        text = self._without_identifiers(self._without_addresses(text, hosts))
        plain = decoded(text)
        if plain == text:
            return text
        scrubbed = self._without_identifiers(self._without_addresses(plain, hosts))
        return text if scrubbed == plain else scrubbed

    def has_identifier(self, text: str) -> bool:
        forms = windows(text) if len(text) > LONG_TEXT else {text, decoded(text)}
        return any(self._without_identifiers(form) != form for form in forms)

    def may_be_imsi(self, number: float) -> bool:
        """As a number, a test network's IMSI has lost its zeros."""
        return 1e12 <= abs(number) < 1e21 and self.has_imsi(str(abs(int(number))).zfill(15))

    def has_imsi(self, digits: str) -> bool:
        """Judged by the network's prefix. Were it by subscriber, an echo would tell an AF which exist."""
        head = digits[:-9]
        return self._has_network(head, (head[start : start + 5] for start in range(len(head) - 4)))

    def _has_realm(self, realm: str) -> bool:
        """Other text may follow a realm without a break."""
        return self._has_network(realm, (realm[:end] for end in range(2, len(realm) + 1)))

    def _has_network(self, text: str, parts: Iterable[str]) -> bool:
        """Goes through the networks or the text's `parts`, whichever are fewer: the text may be an AF's."""
        known = list(self._networks())
        if sum(map(len, known)) < len(text):
            return any(network in text for networks in known for network in networks)
        return any(part in networks for part in parts for networks in known)

    def _without_addresses(self, text: str, hosts: bool) -> str:
        if not self.addresses.may_be_in(text):
            return text
        return (self.addresses.anywhere if hosts else self.addresses.endpoint).sub(MARK, text)

    def _without_identifiers(self, text: str) -> str:
        if not may_be_internal(shape(text.replace("%", " ").encode())):
            return text
        text = INTERNAL.sub(MARK, text)
        if "@" in text:
            text = _JOINED_NAI.sub(lambda nai: MARK if self._has_realm(nai[1].lower()) else nai[0], text)
        return _DIGITS.sub(lambda digits: MARK if self.has_imsi(digits[0]) else digits[0], text)
