"""What one AF may read of one reply or notification: its identifiers and its texts."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine
from dataclasses import dataclass
from typing import Any

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.identifiers import (
    FLAGS,
    INTERNAL,
    LONG_TEXT,
    REALM,
    canonical,
    decoded,
    windows,
)
from nefgate.gateway.concealment.links import Links
from nefgate.gateway.concealment.scanner import CONCEALED, EXTERNAL, MARK, Scanner
from nefgate.gateway.identities.service import Identities
from nefgate.policies.model import Af

LOOKUP_SECONDS = 5
_SECONDS_BETWEEN_PAUSES = 0.002

_DECIMAL_CELL = re.compile(r"[0-9]{14,15}")
# Neither the fraction of a second in a time, nor a bit rate.
_BARE_NUMBER = r"(?<!\d)(?<!:\d\d\.)\d{8,15}(?!\d| [KMGT]?bps)"
_BARE_EXTERNAL = re.compile(rf"(?<![\w.+-])[\w.+-]{{1,128}}+{REALM}|{_BARE_NUMBER}", FLAGS)
# A top-level domain is all letters, so what follows it is a label that an AF has added.
_WITH_SUFFIX = re.compile(r"([^@]+@[\w.-]+\.[a-z]+)[_-][\w-]*", FLAGS)


@dataclass(slots=True)
class View:
    af: Af
    api: str
    identities: Identities
    scanner: Scanner
    links: Links
    base: str = ""
    """The backend-side path of the request, where relative links start."""
    named: Collection[str] = ()
    """The `outline` of each real identifier that a pseudonymous AF's request named."""
    echoes: Collection[str] = ()
    """Identifiers as the AF spelt them in the request, which policy has just allowed."""
    _link: tuple[str, str | None] = ("", None)
    _waited: float = 0
    _pause_at: float = 0

    def link(self, url: str) -> str | None:
        """Remembers the last, as `Location` and `self` are usually the same."""
        if url != self._link[0]:
            self._link = url, self.links.public(self.af, self.scanner, url, self.base)
        return self._link[1]

    async def mapped(self, internal: str, form: str = "") -> str | None:
        """The AF's name for the subscriber or group with this internal identifier."""
        external = await self._ask(self.identities.external_id(self.af, canonical(internal), self.api, form))
        CONCEALED.labels("internal_id", "mapped" if external else "removed").inc()
        return external

    async def shown(self, external: str) -> str | None:
        shown = await self._as_shown(external)
        # An operator may build external ids from IMSIs, but only its own tables can say that it did.
        if shown and self.scanner.has_identifier(shown) and not await self._is_known(shown):
            shown = None
        if shown != external:
            CONCEALED.labels("external_id", "mapped" if shown else "removed").inc()
        return shown

    async def word(self, text: str, *, key: bool = False) -> str | None:
        """A string in no member that we know. None if it is an identifier and nothing stands for it."""
        if len(text) <= LONG_TEXT and INTERNAL.fullmatch(text):
            return await self.mapped(text)
        if EXTERNAL.fullmatch(text) and not await self._is_readable_with_suffix(text):
            shown = await self.shown(external := _spelt(text))
            # Inspection sees keys but not such values, so this may be the echo of a real GPSI.
            if shown != external and not key and not self.identities.takes_real_identifiers:
                return None
            return shown
        return await self.text(text)

    async def text(self, text: str, *, hosts: bool = True) -> str:
        """Nothing is mapped back inside text: a backend may have joined it from pieces that the AF chose."""
        if len(text) > LONG_TEXT:
            return await self._long_text(text, hosts)
        clean = self.scanner.scrub(text, hosts=hosts)
        plain = decoded(clean)
        hidden = await self._hide(plain, EXTERNAL, self._is_unreadable)
        if self.af.pseudonyms:
            hidden = await self._hide(hidden, _BARE_EXTERNAL, self.is_bare_gpsi)
        if hidden != plain:
            clean = hidden
        if clean != text:
            CONCEALED.labels("text", "removed").inc()
        return clean

    async def _long_text(self, text: str, hosts: bool) -> str:
        """Read in pieces, with pauses. The pieces overlap, so the text goes or stays whole."""
        for piece in windows(text):
            await self.step()
            if piece and await self.text(piece, hosts=hosts) != piece:
                return MARK
        return text

    async def is_imsi(self, number: float) -> bool:
        if not self.scanner.may_be_imsi(number):
            return False
        digits = str(abs(int(number)))
        if self.scanner.has_imsi(digits):
            return True
        # Without its zeros, it could as well be a count of bytes. No AF can send one to have it looked up.
        return await self._ask(self._first_name(f"imsi-{digits.zfill(15)}"), "") is not None

    async def is_cell(self, text: str) -> bool:
        """Only a resolver can rule out an IMSI. No AF can send one of 15 digits to have it looked up."""
        if not (_DECIMAL_CELL.fullmatch(text) and self.scanner.has_imsi(text)):
            return False
        return await self._ask(self._first_name(f"imsi-{text}"), "") is None

    async def is_bare_gpsi(self, text: str) -> bool:
        gpsi = f"extid-{text}" if "@" in text else f"msisdn-{text}"
        return self.af.may_know(gpsi) and (outline(gpsi) in self.named or await self._is_known(gpsi, ""))

    async def step(self) -> None:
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
            await self.step()
            if await is_secret(name):
                secrets.add(name)
        return pattern.sub(lambda name: MARK if name[0] in secrets else name[0], text) if secrets else text

    async def _is_unreadable(self, text: str) -> bool:
        return not (await self._is_readable(text) or await self._is_readable_with_suffix(text))

    async def _is_readable(self, text: str) -> bool:
        external = _spelt(text)
        return await self._as_shown(external) == external

    async def _is_readable_with_suffix(self, text: str) -> bool:
        parts = _WITH_SUFFIX.fullmatch(text)
        return parts is not None and await self._is_readable(parts[1])

    async def _as_shown(self, external: str) -> str | None:
        af = self.af
        if af.pseudonyms or af.denies_ues:
            return await self._ask(self.identities.shown(af, external, self.api))
        return external if af.may_know(external, self.api) else None

    async def _is_known(self, external: str, in_doubt: str | None = None) -> bool:
        return await self._ask(self.identities.internal_id(external), in_doubt) is not None

    async def _first_name(self, internal: str) -> str | None:
        return next(iter(await self.identities.chain.external_ids(internal)), None)

    async def _ask(self, lookup: Coroutine[Any, Any, str | None], in_doubt: str | None = None) -> str | None:
        """The backend has acted, so a resolver that fails or dawdles costs an identifier, not the reply."""
        if self._waited >= LOOKUP_SECONDS:
            lookup.close()
            return in_doubt
        started = time.monotonic()
        try:
            return await lookup
        except Problem:
            self._waited = LOOKUP_SECONDS
            return in_doubt
        finally:
            self._waited += time.monotonic() - started


def outline(gpsi: str) -> str:
    """A domain, or a number's first two digits and length.

    Were only the one GPSI concealed, an echo of guesses would find it. Were every number of that
    length, one random hex id in a hundred would be.
    """
    return gpsi.partition("@")[2] or f"{gpsi.removeprefix('msisdn-')[:2]} {len(gpsi)}"


def _spelt(external: str) -> str:
    prefix, _, rest = external.partition("-")
    return f"{prefix.lower()}-{rest}"
