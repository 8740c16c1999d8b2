"""Finding the key that a CAPIF core signs its tokens with."""

from nefgate.capif.errors import CcfError
from nefgate.capif.keys import Key, keys_from_pem
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.credentials.issuers import FetchError
from nefgate.gateway.credentials.jwks import NoJwks, fetch_jwks


class CcfKeys:
    def __init__(self, link: CcfLink) -> None:
        self._link = link
        self._has_jwks = False

    async def fetch(self) -> tuple[Key, ...]:
        try:
            client = self._link.client
            try:
                url = f"{client.url}/.well-known/jwks.json"
                keys = await fetch_jwks(url, client.trust, client.endpoint.proxy)
            except NoJwks:
                # A proxy's error page must not swap a JWK Set for the key of whatever ends TLS.
                if self._has_jwks or not client.url.startswith("https:"):
                    raise
                # OpenCAPIF has none, and signs with the key of its TLS certificate.
                return keys_from_pem(await client.server_certificate())
        except (CcfError, ValueError) as error:
            raise FetchError(f"{error}; capif.tokens can name the key") from None
        self._has_jwks = True
        return keys
