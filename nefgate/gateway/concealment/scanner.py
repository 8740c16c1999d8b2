"""Finding what an AF must not read in a piece of text. Nothing here looks a subscriber up."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import orjson
from prometheus_client import Counter

from nefgate.common.metrics import Children
from nefgate.gateway.catalogue.identifiers import (
    FLAGS,
    GROUP_ID,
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

COUNTED = Children(CONCEALED)
"""For what may happen to each item of a list."""

MARK = "[concealed]"
EXTERNAL = re.compile(rf"msisdn-\d{{5,15}}|ext(?:group)?id-{USER}{REALM}", FLAGS)

_DIGITS = re.compile(r"\d{14,}", FLAGS)
_GROUP_ID = re.compile(GROUP_ID, FLAGS)
_GROUP_MCC = re.compile(r"(?=-(\d{3})-\d{2,3}-[0-9a-f]{2})", FLAGS)  # also where two matches overlap
_ASSIGNABLE_MCC = re.compile(r"00\d|[2-79]\d\d", FLAGS)  # ITU-T E.212
# Microseconds or nanoseconds since 1970, in the years 2017 to 2039.
_TIMESTAMP = re.compile(r"(?:1[5-9]|2[01])\d{14}(?:\d{3})?", FLAGS)
_JOINED_NAI = re.compile(rf"(?:nai|gci|gli)-{USER}({REALM})", FLAGS)


class Scanner:
    def __init__(self, addresses: Addresses, networks: Callable[[], Iterable[Collection[str]]]) -> None:
        self.addresses = addresses
        self._networks = networks

    def suspects(self, value: Any, names: tuple[str, ...] = ()) -> bool:
        """A quick check of any JSON value. False means that there is nothing to conceal in it.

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

    def may_be_in(self, text: str) -> bool:
        """A quick check of a text as it is, without decoding. False means no identifier and no address."""
        shaped = shape(text.replace("%", " ").encode())
        if may_be_internal(shaped) or "msisdn-" in shaped or ("id-" in shaped and "@" in shaped):
            return True
        return self.addresses.may_be_in(text)

    def scrub(self, text: str, *, hosts: bool = True) -> str:
        """Replace each internal identifier and address with `MARK`. Other text comes back unchanged.

        With `hosts=False`, a host is replaced only where its port is given too.
        """
        text = self._without_identifiers(self._without_addresses(text, hosts))
        plain = decoded(text)
        if plain == text:
            return text
        scrubbed = self._without_identifiers(self._without_addresses(plain, hosts))
        return text if scrubbed == plain else scrubbed

    def has_identifier(self, text: str) -> bool:
        if not may_be_internal(shape(text.encode())):
            return False
        forms = windows(text) if len(text) > LONG_TEXT else {text, decoded(text)}
        return any(self._without_identifiers(form) != form for form in forms)

    def may_be_imsi(self, number: float) -> bool:
        """Whether a JSON number may be an IMSI. Leading zeros are lost: 001010000000001 is 1010000000001."""
        return 1e12 <= abs(number) < 1e21 and self.has_imsi(str(abs(int(number))).zfill(15))

    def has_imsi(self, digits: str) -> bool:
        """Whether the digits hold one of our networks' prefixes, such as 00101, and nine more digits.

        It does not ask whether that subscriber exists, or an AF could find subscribers by echoing guesses.
        """
        if _TIMESTAMP.fullmatch(digits):
            # 1800101... is a time for 17 minutes. It counts only if a whole IMSI starts or ends it.
            return any(
                prefix in known for known in self._networks() for prefix in (digits[:5], digits[-15:-10])
            )
        head = digits[:-9]
        return self._has_network(head, (head[start : start + 5] for start in range(len(head) - 4)))

    def _may_hold_our_group(self, text: str) -> bool:
        """An AF's own 20261219-100-200-01 has the form of an internal group id, but no country of ours."""
        ours = {network[:3] for known in self._networks() for network in known if network.isdecimal()}
        return any(mcc in ours if ours else _ASSIGNABLE_MCC.match(mcc) for mcc in _GROUP_MCC.findall(text))

    def _has_realm(self, realm: str) -> bool:
        """Whether `realm` starts with one of ours. Other text may be joined to it, as in @op.example-7."""
        return self._has_network(realm, (realm[:end] for end in range(2, len(realm) + 1)))

    def _has_network(self, text: str, parts: Iterable[str]) -> bool:
        """Whether `text` names one of our networks. `parts` are the substrings of it that could.

        It loops over the networks or the parts, whichever are fewer, since an AF can make the text long.
        """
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
        if _GROUP_ID.search(text) and not self._may_hold_our_group(text):
            text = INTERNAL.sub(lambda found: found[0] if _GROUP_ID.fullmatch(found[0]) else MARK, text)
        else:
            text = INTERNAL.sub(MARK, text)
        if "@" in text:
            text = _JOINED_NAI.sub(lambda nai: MARK if self._has_realm(nai[1].lower()) else nai[0], text)
        return _DIGITS.sub(lambda digits: MARK if self.has_imsi(digits[0]) else digits[0], text)
