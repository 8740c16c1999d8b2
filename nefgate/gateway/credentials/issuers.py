"""An issuer of tokens and its current keys, read from a file or fetched."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from prometheus_client import Counter

from nefgate.capif.keys import Key, keys_from_jwks, keys_from_pem
from nefgate.capif.tokens import Rules
from nefgate.common.background import Background
from nefgate.files.errors import Fault, FileError
from nefgate.files.text import read_text
from nefgate.gateway.credentials.settings import TokenSettings
from nefgate.gateway.state.store import Store, StoreError

log = logging.getLogger(__name__)

FETCH_TIMEOUT = 4.0
FETCHES = Counter("nefgate_token_key_fetches_total", "Fetches of an issuer's token keys.", ["outcome"])
_FETCHED, _FAILED = map(FETCHES.labels, ("fetched", "failed"))

Fetch = Callable[[], Awaitable[tuple[Key, ...]]]


class FetchError(Exception):
    """The keys could not be fetched. The text is for the operator."""


def rules_of(settings: TokenSettings) -> Rules:
    return Rules(
        settings.issuer,
        settings.audience,
        settings.algorithms,
        settings.leeway,
        settings.scope_claim,
        settings.invoker_claim,
    )


class Issuer:
    def __init__(self, name: str, settings: TokenSettings, changed: Callable[[], None]) -> None:
        self.name = name
        self.settings = settings
        self.rules = rules_of(settings)
        self.keys: tuple[Key, ...] = ()
        self._changed = changed

    def use(self, keys: tuple[Key, ...]) -> None:
        if keys != self.keys:
            self.keys = keys
            self._changed()

    async def start(self, store: Store, background: Background) -> None:
        pass

    def look_again(self) -> asyncio.Task[None] | None:
        """A token was signed with a key that nobody knows. Returns the fetch of newer ones, if any."""
        return None

    def status(self) -> dict[str, Any]:
        return {"name": self.name, "keys": len(self.keys)}


class FileIssuer(Issuer):
    def __init__(self, path: Path, settings: TokenSettings, changed: Callable[[], None]) -> None:
        super().__init__(path.name, settings, changed)
        self.path = path
        self.keys = self.read()

    def read(self) -> tuple[Key, ...]:
        try:
            keys = keys_from_pem(read_text(self.path))
        except ValueError as error:
            raise FileError(Fault(self.path, None, str(error))) from None
        allowed = self.rules.algorithms
        if allowed and not any(name in allowed for key in keys for name in key.algorithms):
            raise FileError(Fault(self.path, None, f"no key here can verify {', '.join(allowed)}"))
        return keys


class RemoteIssuer(Issuer):
    """The last good keys are also kept in the store, so that they outlive a restart during an outage."""

    _store: Store
    _background: Background

    def __init__(self, name: str, settings: TokenSettings, changed: Callable[[], None], fetch: Fetch) -> None:
        super().__init__(name, settings, changed)
        self.fetch = fetch
        self._fetched = -math.inf
        self._tried = -math.inf
        self._asked = -math.inf
        self._running: asyncio.Task[None] | None = None
        self._error: str | None = None

    async def start(self, store: Store, background: Background) -> None:
        self._store, self._background = store, background
        saved = await store.get(f"token-keys/{self.name}")
        if saved and time.time() - saved["fetched"] < self.settings.max_stale:
            self._fetched = saved["fetched"]
            self.use(keys_from_jwks(saved))
        # An issuer that hangs must not hold up the start; a request without keys waits for the fetch.
        await asyncio.wait([self._refresh()], timeout=0.5)
        background.every(0.25, self._tend)

    def look_again(self) -> asyncio.Task[None] | None:
        if self._running is None and time.monotonic() - self._asked >= self.settings.cooldown:
            self._asked = time.monotonic()
            self._refresh()
        return self._running

    def status(self) -> dict[str, Any]:
        return super().status() | {"error": self._error}

    async def _tend(self) -> None:
        settings = self.settings
        if self.keys and time.time() - self._fetched >= settings.max_stale:
            log.error("the token keys of %s are older than max_stale; its tokens are refused", self.name)
            self.use(())
        pause = min(settings.refresh_interval, settings.max_stale / 2)
        if self._error:
            pause = min(pause, settings.cooldown)
        if time.monotonic() - self._tried >= pause:
            self._refresh()

    def _refresh(self) -> asyncio.Task[None]:
        if self._running is None:
            self._running = self._background.spawn(self._fetch_keys())
        return self._running

    async def _fetch_keys(self) -> None:
        try:
            async with asyncio.timeout(FETCH_TIMEOUT):
                keys = await self.fetch()
        except (FetchError, TimeoutError) as error:
            _FAILED.inc()
            reason = str(error) or "no answer in time"
            if reason != self._error:
                log.warning("cannot fetch the token keys of %s: %s", self.name, reason)
            self._error = reason
        else:
            _FETCHED.inc()
            # An empty set is the issuer's own word that its keys are withdrawn.
            self._error = None if keys else "it offers no usable signing key"
            self._fetched = time.time()
            self.use(keys)
            self._background.spawn(self._save())
        finally:
            self._tried = time.monotonic()
            self._running = None

    async def _save(self) -> None:
        saved = {"fetched": self._fetched, "keys": [key.jwk() for key in self.keys]}
        with suppress(StoreError):
            await self._store.put(f"token-keys/{self.name}", saved)
