"""authenticate: a token, certificate or pre-shared key becomes an invoker id (TS 29.522 7.2)."""

from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.credentials import refusals
from nefgate.gateway.credentials.certificates import cached_thumbprint
from nefgate.gateway.credentials.service import Credentials
from nefgate.gateway.exchange import Caller, Incoming


class Authenticate:
    def __init__(self, credentials: Credentials, capif: CapifProvider | None) -> None:
        self._credentials = credentials
        self._capif = capif

    async def for_api(self, incoming: Incoming, api: str) -> Caller:
        """The credential must be one for this API: by a token's scope, and by the CAPIF security context."""
        caller, scope = await self._prove(incoming)
        incoming.caller = caller
        if scope is not None and api not in scope:
            raise refusals.out_of_scope(self._credentials.aef_id, api)
        if self._capif is not None:
            await self._capif.check_context(caller, incoming.peer, api)
        return caller

    async def for_any_api(self, incoming: Incoming, *, needs_context: bool = True) -> Caller:
        """For a request that names no API: a current credential for any API of this gateway will do.

        Without `needs_context`, an invoker that CAPIF has revoked passes. So then show it nothing.
        """
        caller, scope = await self._prove(incoming)
        incoming.caller = caller
        if scope is not None and not scope:
            raise refusals.out_of_scope(self._credentials.aef_id)
        if self._capif is not None and needs_context:
            await self._capif.check_context(caller, incoming.peer, None)
        elif self._capif is not None:
            await self._capif.check_not_replaced(caller, incoming.peer)
        return caller

    async def _prove(self, incoming: Incoming) -> tuple[Caller, frozenset[str] | None]:
        """The caller, and the APIs in its token's scope. None if the connection is the credential."""
        if self._capif is not None:
            self._capif.require_registration()
        header = incoming.headers.get("authorization")
        if header is None:
            return self._credentials.connection(incoming.peer), None
        scheme, _, text = header.partition(" ")
        if scheme.lower() != "bearer":
            raise refusals.missing()
        token = await self._credentials.token(text.strip(" "), incoming.source)
        if token.thumbprint is not None:
            certificate = incoming.peer.certificate
            if certificate is None or cached_thumbprint(certificate) != token.thumbprint:
                raise refusals.wrong_certificate()
        return token.caller, token.apis
