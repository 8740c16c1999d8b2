"""Verifying the credentials that callers present."""

import asyncio
from collections.abc import Sequence
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from nefgate.capif.keys import Key
from nefgate.capif.scope import parse_scope
from nefgate.capif.tokens import (
    BadSignature,
    Claims,
    NoScope,
    NotJwt,
    OtherIssuer,
    TokenError,
    UnknownKey,
    claimed_issuer,
    verify,
)
from nefgate.common.background import Background
from nefgate.common.events import Events
from nefgate.files.errors import SettingError
from nefgate.gateway.credentials import refusals
from nefgate.gateway.credentials.cache import Verified, token_cache
from nefgate.gateway.credentials.certificates import Holders
from nefgate.gateway.credentials.issuers import FileIssuer, Issuer, RemoteIssuer, rules_of
from nefgate.gateway.credentials.settings import IntrospectionSettings, IssuerSettings, TokenSettings
from nefgate.gateway.exchange import Caller
from nefgate.gateway.server.peer import Peer
from nefgate.gateway.server.proxies import source_of
from nefgate.gateway.service import Service
from nefgate.gateway.state.store import Store

if TYPE_CHECKING:  # httpx and Authlib take long to import, and an issuer's key file needs neither
    from nefgate.gateway.credentials.introspection import Introspector
    from nefgate.gateway.credentials.issuer_client import IssuerClient

events = Events(__name__)

_LESS_TELLING = (UnknownKey, BadSignature, OtherIssuer)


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
        self.issuers: list[Issuer] = []
        self.introspectors: list[Introspector] = []
        self._clients: list[IssuerClient] = []

    def load(self) -> None:
        self.issuers, self.introspectors, self._clients = [], [], []
        for settings in self._settings:
            if not isinstance(settings, IssuerSettings) or settings.has_keys:
                self.issuers.append(self._issuer(settings))
            if isinstance(settings, IssuerSettings) and settings.introspection:
                self._add_introspector(settings, settings.introspection)

    def _issuer(self, settings: TokenSettings) -> Issuer:
        if settings.public_key:
            return FileIssuer(settings.public_key, settings, self._cache.clear)
        if not (settings.jwks_url or isinstance(settings, IssuerSettings)):
            assert self._capif is not None
            return RemoteIssuer("the CAPIF core", settings, self._cache.clear, self._capif.token_keys)
        name = _name(settings.jwks_url or settings.issuer or "")
        return RemoteIssuer(name, settings, self._cache.clear, self._client(settings).keys)

    def _add_introspector(self, issuer: IssuerSettings, settings: IntrospectionSettings) -> None:
        from nefgate.gateway.credentials.introspection import Introspector

        for other in self.introspectors:
            shorter, longer = sorted([settings.token_prefix, other.settings.token_prefix], key=len)
            if longer.startswith(shorter):
                message = "each `introspection` needs its own `token_prefix`, or one sees another's tokens"
                raise SettingError(message, "issuers")
        name = _name(settings.url or issuer.issuer or "")
        self.introspectors.append(
            Introspector(
                name,
                settings,
                rules_of(issuer),
                self._client(issuer),
                self._background,
                has_keys=issuer.has_keys,
            )
        )

    def _client(self, settings: TokenSettings) -> "IssuerClient":
        from nefgate.gateway.credentials.issuer_client import IssuerClient

        self._clients.append(IssuerClient(settings))
        return self._clients[-1]

    async def start(self) -> None:
        await asyncio.gather(*(issuer.start(self._store, self._background) for issuer in self.issuers))

    async def stop(self) -> None:
        await self._background.stop()
        for client in self._clients:
            await client.close()

    def watched(self) -> Sequence[Path]:
        keys = [issuer.path for issuer in self.issuers if isinstance(issuer, FileIssuer)]
        return [*keys, *(client.settings.ca for client in self._clients if client.settings.ca)]

    async def reload(self) -> None:
        files = [issuer for issuer in self.issuers if isinstance(issuer, FileIssuer)]
        fresh = await asyncio.to_thread(lambda: [issuer.read() for issuer in files])
        for issuer, keys in zip(files, fresh, strict=True):
            issuer.use(keys)
        for client in self._clients:
            if client.settings.ca:
                await client.reload()

    def status(self) -> dict[str, Any]:
        issuers = [each.status() for each in self.issuers] + [each.status() for each in self.introspectors]
        return {"issuers": issuers, "cached_tokens": len(self._cache)}

    @property
    def aef_id(self) -> str:
        capif = self._capif
        return self._aef_id if capif is None else capif.aef_id

    def forget_tokens(self) -> None:
        self._cache.clear()

    async def token(self, text: str, source: str) -> Verified:
        """`source` is the caller's address."""
        digest = sha256(text.encode()).digest()
        if verified := self._cache.get(digest):
            return verified
        try:
            if introspector := self._introspector_for(text):
                claims = await introspector.claims(text, digest, source_of(source))
            else:
                claims = await self._verify_with_fresh_keys(text)
        except TokenError as error:
            if isinstance(error, NoScope):
                events.warning("an issuer's token was refused: %s `scope_claim` can name another.", error)
            raise refusals.bad_token(error, self.aef_id) from None
        # Nothing is awaited between the check and the entry, so a key that has just gone leaves none.
        bound = claims.thumbprint is not None
        caller = Caller(claims.invoker, "OAUTH", certificate_bound=bound, certificate=claims.obtained_with)
        verified = Verified(caller, _granted(claims.scope, self.aef_id), claims.expires, claims.thumbprint)
        self._cache.put(digest, verified, verified.expires)
        return verified

    def _introspector_for(self, text: str) -> "Introspector | None":
        """None for a token that a key must verify."""
        for introspector in self.introspectors:
            if text.startswith(introspector.settings.token_prefix):
                try:
                    issuer = claimed_issuer(text)
                except NotJwt:
                    return introspector
                is_its_own = not self.issuers or (issuer is not None and issuer == introspector.rules.issuer)
                return introspector if is_its_own and not introspector.has_keys else None
        return None

    async def _verify_with_fresh_keys(self, text: str) -> Claims:
        try:
            return self._verify(text)
        except UnknownKey:
            if not await self._finds_other_keys():
                self._require_keys()
                raise
        try:
            return self._verify(text)
        except UnknownKey:
            self._require_keys()
            raise

    async def _finds_other_keys(self) -> bool:
        before = [issuer.keys for issuer in self.issuers]
        if fetches := [fetch for issuer in self.issuers if (fetch := issuer.look_again())]:
            await asyncio.wait(fetches)
        return before != [issuer.keys for issuer in self.issuers]

    def _require_keys(self) -> None:
        if not all(issuer.keys for issuer in self.issuers):
            raise refusals.no_keys() from None

    def _verify(self, text: str) -> Claims:
        failures: list[TokenError] = []
        for issuer in self.issuers:
            try:
                return verify(text, issuer.keys, issuer.rules)
            except NoScope:
                raise
            except TokenError as error:
                failures.append(error)
        # The issuer that signed the token knows best what is wrong with it.
        if len(failures) > 1:
            failures.sort(key=lambda error: [isinstance(error, kind) for kind in _LESS_TELLING])
        try:
            raise failures[0] if failures else UnknownKey("The token is not of a trusted issuer.")
        finally:
            failures.clear()  # or the error and this frame would keep the request alive in a cycle

    def connection(self, peer: Peer) -> Caller:
        """The caller that the TLS handshake alone proved."""
        if self._capif is not None:
            return self._capif.caller(peer)
        if peer.certificate is None or self._settings:
            # Where there are issuers, a certificate protects the connection and a token authorizes
            # (TS 29.522 clause 6); otherwise a bound token's holder could leave the token out.
            raise refusals.missing()
        if (invoker := self._holders.name(peer.certificate)) is None:
            raise refusals.bad_certificate()
        return Caller(invoker, "PKI")


def _name(url: str) -> str:
    """A query may hold a secret, and the name is logged."""
    return url.partition("?")[0] + (f"#{sha256(url.encode()).hexdigest()[:8]}" if "?" in url else "")


@lru_cache(256)
def _granted(scope: str, aef_id: str) -> frozenset[str]:
    """Cached so that tokens with the same scope share one set."""
    return parse_scope(scope).get(aef_id, frozenset())
