"""What one AF may read of one reply or notification: its identifiers and its texts."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine
from dataclasses import dataclass, field
from typing import Any

from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.identifiers import (
    FLAGS,
    INTERNAL,
    LONG_TEXT,
    REALM,
    canonical,
    decoded,
    shape,
    windows,
)
from nefgate.gateway.catalogue.strays import plain_ues
from nefgate.gateway.concealment.links import Collections, Links
from nefgate.gateway.concealment.scanner import COUNTED, EXTERNAL, MARK, Scanner
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.policies.model import Af

events = Events(__name__)

LOOKUP_SECONDS = 5
_SECONDS_BETWEEN_PAUSES = 0.002
_ASSUMED_TO_EXIST = ""
"""Stands in for a failed lookup where it is safer to assume that the subscriber exists."""

_DECIMAL_CELL = re.compile(r"[0-9]{14,15}")
# What may be a phone number. It skips the digits in 12:00:00.123456789 and in 100000000 bps.
_BARE_NUMBER = r"(?<!\d)(?<!:\d\d\.)\d{8,15}(?!\d| [KMGT]?bps)"
_SHORTEST_NUMBER = "0" * 8
_REALM = re.compile(REALM, FLAGS)
_BARE_EXTERNAL = re.compile(rf"(?<![\w.+-])[\w.+-]{{1,128}}+{REALM}|{_BARE_NUMBER}", FLAGS)
# An external id and a label that the AF added, as in extid-a@op.example_1. A top-level domain is
# all letters, so the label starts where they end.
_WITH_SUFFIX = re.compile(r"([^@]+@[\w.-]+\.[a-z]+)[_-][\w-]*", FLAGS)


@dataclass(slots=True)
class View:
    af: Af
    api: str
    subscribers: Subscribers
    scanner: Scanner
    links: Links
    base: str = ""
    """The backend-side path of the request, where relative links start."""
    takes_real_identifiers: bool = False
    """An AF with pseudonyms may name a UE by its real GPSI too."""
    named: Collection[str] = ()
    """The `outline` of each real identifier that a pseudonymous AF's request named."""
    echoes: Collection[str] = ()
    """Identifiers as the AF spelt them in the request, which policy has just allowed."""
    sent: Any = None
    """The body of the request that is being answered."""
    disclosed: set[str] = field(default_factory=set)
    """The real identifiers of those whom the AF has been shown a name for. The audit log wants them."""
    _last_link: tuple[str, str | None] = ("", None)
    _collections: Collections = field(default_factory=dict)
    _text_was_concealed: bool = False
    _waited: float = 0
    _pause_at: float = 0

    def link(self, url: str) -> str | None:
        """The AF's URL for a backend's. The last one is kept, as `Location` and `self` are usually equal."""
        if url != self._last_link[0]:
            public = self.links.public(self.af, self.scanner, url, self.base, self._collections)
            self._last_link = url, public
        return self._last_link[1]

    async def external_id_of(self, internal: str, form: str = "") -> str | None:
        """The AF's name for the subscriber or group with this internal identifier."""
        external = await self._look_up(self.subscribers.external_id(canonical(internal), form))
        if external:
            self.disclosed.add(canonical(internal))
        COUNTED["internal_id", "mapped" if external else "removed"].inc()
        if not external:
            events.info("an internal id in %s was left out: AF %s has no name for it", self.api, self.af.id)
        return external

    async def shown(self, external: str) -> str | None:
        """The external identifier as the AF may see it: unchanged, as a pseudonym, or None."""
        shown = await self._as_shown(external)
        # An external id may hold an IMSI, as in extid-001010000000001@iot.example. It passes only if a
        # resolver knows it, which proves that the operator issued it.
        if shown and self.scanner.has_identifier(shown) and not await self._is_known(shown):
            shown = None
        if shown:
            self.disclosed.add(external)
        if shown != external:
            COUNTED["external_id", "mapped" if shown else "removed"].inc()
        if not shown:
            events.info("an external id in %s was left out: AF %s may not know it", self.api, self.af.id)
        return shown

    def may_be_hidden_in(self, text: str) -> bool:
        """A quick check of a text as it is, without decoding. False means that the AF may read all of it."""
        if self.scanner.may_be_in(text):
            return True
        if not self.af.pseudonyms:
            return False
        if _SHORTEST_NUMBER in shape(text.encode()):
            return True
        # Most mail addresses are at domains that have none of the AF's UEs.
        return "@" in text and any(
            self.af.terms.ues.may_be_at(realm[1:]) for realm in set(_REALM.findall(text))
        )

    async def key_or_value(self, text: str, *, key: bool = False) -> str | None:
        """Conceal a key, or the value of an unknown member. None means that it must be left out.

        A string that is one whole identifier is mapped to the AF's name for it. Any other is free text.
        """
        if len(text) <= LONG_TEXT and INTERNAL.fullmatch(text) and self.scanner.has_identifier(text):
            return await self.external_id_of(text)
        if EXTERNAL.fullmatch(text) and not await self._is_readable_with_suffix(text):
            shown = await self.shown(external := _with_lower_case_prefix(text))
            # Inspection checks a request's keys, and values that are plainly a UE. An AF could send a real
            # GPSI in any other, and learn its pseudonym from the echo.
            may_be_unchecked_echo = not (key or self.takes_real_identifiers or plain_ues(text))
            if shown != external and may_be_unchecked_echo:
                return None
            return shown
        return await self.text(text)

    async def text(self, text: str, *, hosts: bool = True) -> str:
        """Replace everything secret in free text with `MARK`.

        A SUPI in text is never mapped to its GPSI: the backend may have joined it from pieces that the
        AF sent, such as "imsi-00101" and "0000000001".
        """
        if len(text) > LONG_TEXT:
            return await self._long_text(text, hosts)
        if "%" not in text and not self.may_be_hidden_in(text):
            return text
        clean = hidden = plain = text
        if "%" in text or self.scanner.may_be_in(text):
            clean = self.scanner.scrub(text, hosts=hosts)
            plain = decoded(clean)
            hidden = await self._hide(plain, EXTERNAL, self._is_unreadable)
        if self.af.pseudonyms:
            hidden = await self._hide(hidden, _BARE_EXTERNAL, self.is_bare_gpsi)
        if hidden != plain:
            clean = hidden
        if clean != text:
            COUNTED["text", "removed"].inc()
            if not self._text_was_concealed:
                events.info("text in a document of %s for AF %s was concealed", self.api, self.af.id)
            self._text_was_concealed = True
        return clean

    async def _long_text(self, text: str, hosts: bool) -> str:
        """Check a long text piece by piece. If any piece holds a secret, `MARK` replaces the whole text."""
        for piece in windows(text):
            await self.pause_if_due()
            if piece and await self.text(piece, hosts=hosts) != piece:
                return MARK
        return text

    async def is_imsi(self, number: float) -> bool:
        if not self.scanner.may_be_imsi(number):
            return False
        digits = str(abs(int(number)))
        if self.scanner.has_imsi(digits):
            return True
        # 1010000000001 may be a count of bytes, or an IMSI without its leading zeros, so ask a resolver.
        # An AF cannot test guesses this way: `guesses.py` refuses a request that holds such a number.
        return await self._may_be_subscriber(digits.zfill(15))

    async def is_cell(self, text: str) -> bool:
        """Whether a cell id that looks like an IMSI is safe to show, because no subscriber has that IMSI.

        An AF cannot test guesses this way: `guesses.py` refuses a request with such an id of 15 digits.
        """
        if not (_DECIMAL_CELL.fullmatch(text) and self.scanner.has_imsi(text)):
            return False
        return not await self._may_be_subscriber(text)

    async def is_bare_gpsi(self, text: str) -> bool:
        """Whether text without a prefix, such as 491700000001, may be a GPSI that a pseudonym hides."""
        gpsi = f"extid-{text}" if "@" in text else f"msisdn-{text}"
        if not self.af.may_know(gpsi):
            return False
        return outline(gpsi) in self.named or await self._is_known(gpsi, if_lookup_fails=True)

    async def pause_if_due(self) -> None:
        """Call for each piece of work, so that a long reply does not hold up other requests."""
        if (now := time.perf_counter()) > self._pause_at:
            if self._pause_at:
                await asyncio.sleep(0)
                now = time.perf_counter()
            self._pause_at = now + _SECONDS_BETWEEN_PAUSES

    async def _hide(
        self, text: str, pattern: re.Pattern[str], is_secret: Callable[[str], Awaitable[bool]]
    ) -> str:
        secrets = set()
        for name in set(pattern.findall(text)):
            await self.pause_if_due()
            if await is_secret(name):
                secrets.add(name)
        return pattern.sub(lambda name: MARK if name[0] in secrets else name[0], text) if secrets else text

    async def _is_unreadable(self, text: str) -> bool:
        return not (await self._is_readable(text) or await self._is_readable_with_suffix(text))

    async def _is_readable(self, text: str) -> bool:
        external = _with_lower_case_prefix(text)
        return await self._as_shown(external) == external

    async def _is_readable_with_suffix(self, text: str) -> bool:
        parts = _WITH_SUFFIX.fullmatch(text)
        return parts is not None and await self._is_readable(parts[1])

    async def _as_shown(self, external: str) -> str | None:
        af = self.af
        if af.pseudonyms or af.denies_ues:
            return await self._look_up(self.subscribers.shown(external))
        return external if af.may_know(external, self.api) else None

    async def _is_known(self, external: str, *, if_lookup_fails: bool = False) -> bool:
        fallback = _ASSUMED_TO_EXIST if if_lookup_fails else None
        return await self._look_up(self.subscribers.listed.internal_id(external), fallback) is not None

    async def _may_be_subscriber(self, imsi: str) -> bool:
        """True if a resolver knows the IMSI, and also if none could be asked."""
        return await self._look_up(self._first_external_id(f"imsi-{imsi}"), _ASSUMED_TO_EXIST) is not None

    async def _first_external_id(self, internal: str) -> str | None:
        return next(iter(await self.subscribers.listed.external_ids(internal)), None)

    async def _look_up(
        self, lookup: Coroutine[Any, Any, str | None], fallback: str | None = None
    ) -> str | None:
        """Run a lookup. Return `fallback` if it fails, or if this reply has used up `LOOKUP_SECONDS`.

        The backend has already acted, so the AF gets its reply without the identifier, not an error.
        """
        if self._waited >= LOOKUP_SECONDS:
            lookup.close()
            events.warning("look-ups failed or took too long, so identifiers in %s were left out", self.api)
            return fallback
        started = time.monotonic()
        try:
            return await lookup
        except Problem as problem:
            events.warning("an identifier in %s was left out: %s", self.api, problem.cause)
            self._waited = LOOKUP_SECONDS
            return fallback
        finally:
            self._waited += time.monotonic() - started


def outline(gpsi: str) -> str:
    """What a GPSI shares with its look-alikes: its domain, or a number's first two digits and length.

    The look-alikes of a request's UE are concealed with it. If only its own GPSI were, the AF could
    echo many guesses and see which one vanishes. If every number of that length were, one random
    hex id in a hundred would be damaged.
    """
    return gpsi.partition("@")[2] or f"{gpsi.removeprefix('msisdn-')[:2]} {len(gpsi)}"


def _with_lower_case_prefix(external: str) -> str:
    prefix, _, rest = external.partition("-")
    return f"{prefix.lower()}-{rest}"
