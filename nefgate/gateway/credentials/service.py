"""Verifying the credentials that callers present."""

import asyncio
from collections.abc import Sequence
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Any, Protocol

from nefgate.capif.keys import Key
from nefgate.capif.scope import parse_scope
from nefgate.capif.tokens import BadSignature, Claims, NoScope, TokenError, UnknownKey, verify
from nefgate.common.background import Background
from nefgate.common.tls import capif_client_context
from nefgate.gateway.credentials import refusals
from nefgate.gateway.credentials.cache import Verified, token_cache
from nefgate.gateway.credentials.certificates import Holders, read_authorities
from nefgate.gateway.credentials.issuers import FileIssuer, Issuer, RemoteIssuer
from nefgate.gateway.credentials.settings import TokenSettings
from nefgate.gateway.exchange import Caller
from nefgate.gateway.server.peer import Peer
from nefgate.gateway.service import Service
from nefgate.gateway.state.store import Store


class CapifCredentials(Protocol):
    """What a CAPIF registration adds: the AEF id, an issuer, and certificates and keys as credentials."""

    @property
    def aef_id(self) -> str: ...

    @property
    def token_settings(self) -> TokenSettings: ...

    async def token_keys(self) -> tuple[Key, ...]: ...

    def caller(self, peer: Peer) -> Caller: ...


class Credentials(Service):
    def __init__(
        self,
        aef_id: str | None,
        issuers: Sequence[TokenSettings],
        store: Store,
        capif: CapifCredentials | None,
    ) -> None:
        self._aef_id = aef_id or ""
        self._settings = [capif.token_settings, *issuers] if capif else issuers
        self._store = store
        self._capif = capif
        self._cache = token_cache()
        self._background = Background()
        self._holders = Holders()
        self._issuers: list[Issuer] = []

    def load(self) -> None:
        self._issuers = [self._issuer(settings) for settings in self._settings]

    def _issuer(self, settings: TokenSettings) -> Issuer:
        if settings.public_key:
            return FileIssuer(settings.public_key, settings, self._cache.clear)
        if not (url := settings.jwks_url):
            assert self._capif is not None
            return RemoteIssuer("the CAPIF core", settings, self._cache.clear, self._capif.token_keys)
        from nefgate.gateway.credentials.jwks import fetch_jwks

        trust = capif_client_context(read_authorities(settings.ca)) if settings.ca else None

        async def fetch() -> tuple[Key, ...]:
            return await fetch_jwks(url, trust)

        # A query may hold a secret, and the name is logged.
        name = url.partition("?")[0] + (f"#{sha256(url.encode()).hexdigest()[:8]}" if "?" in url else "")
        return RemoteIssuer(name, settings, self._cache.clear, fetch)

    async def start(self) -> None:
        await asyncio.gather(*(issuer.start(self._store, self._background) for issuer in self._issuers))

    async def stop(self) -> None:
        await self._background.stop()

    def watched(self) -> Sequence[Path]:
        return [issuer.path for issuer in self._issuers if isinstance(issuer, FileIssuer)]

    async def reload(self) -> None:
        files = [issuer for issuer in self._issuers if isinstance(issuer, FileIssuer)]
        fresh = await asyncio.to_thread(lambda: [issuer.read() for issuer in files])
        for issuer, keys in zip(files, fresh, strict=True):
            issuer.use(keys)

    def status(self) -> dict[str, Any]:
        return {"issuers": [issuer.status() for issuer in self._issuers], "cached_tokens": len(self._cache)}

    @property
    def aef_id(self) -> str:
        capif = self._capif
        return self._aef_id if capif is None else capif.aef_id

    def forget_tokens(self) -> None:
        self._cache.clear()

    async def token(self, text: str) -> Verified:
        digest = sha256(text.encode()).digest()
        if verified := self._cache.get(digest):
            return verified
        try:
            try:
                claims = self._verify(text)
            except UnknownKey:
                await asyncio.gather(*(issuer.look_again() for issuer in self._issuers))
                claims = self._verify(text)
        except TokenError as error:
            if isinstance(error, UnknownKey) and not all(issuer.keys for issuer in self._issuers):
                raise refusals.no_keys() from None
            raise refusals.bad_token(error) from None
        # Nothing is awaited between the check and the entry, so a key that has just gone leaves none.
        bound = claims.thumbprint is not None
        caller = Caller(claims.invoker, "OAUTH", certificate_bound=bound, certificate=claims.obtained_with)
        verified = Verified(caller, _granted(claims.scope, self.aef_id), claims.expires, claims.thumbprint)
        self._cache.put(digest, verified, verified.expires)
        return verified

    def _verify(self, text: str) -> Claims:
        failures: list[TokenError] = []
        for issuer in self._issuers:
            try:
                return verify(text, issuer.keys, issuer.rules)
            except NoScope:
                raise
            except TokenError as error:
                failures.append(error)
        # The issuer that signed the token knows best what is wrong with it.
        failures.sort(key=lambda error: (isinstance(error, UnknownKey), isinstance(error, BadSignature)))
        raise failures[0] if failures else UnknownKey("This gateway accepts no tokens.")

    def connection(self, peer: Peer) -> Caller:
        """The caller that the TLS handshake alone proved."""
        if self._capif is not None:
            return self._capif.caller(peer)
        if peer.certificate is None or self._issuers:
            # Where there are issuers, a certificate protects the connection and a token authorizes
            # (TS 29.522 clause 6); otherwise a bound token's holder could leave the token out.
            raise refusals.missing()
        if (invoker := self._holders.name(peer.certificate)) is None:
            raise refusals.bad_certificate()
        return Caller(invoker, "PKI")


@lru_cache(256)
def _granted(scope: str, aef_id: str) -> frozenset[str]:
    """Cached so that tokens with the same scope share one set."""
    return parse_scope(scope).get(aef_id, frozenset())
