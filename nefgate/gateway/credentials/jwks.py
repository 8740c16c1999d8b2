"""Fetching a JWK Set."""

import ssl

import httpx
from pydantic import SecretStr

from nefgate.capif.keys import Key, keys_from_jwks
from nefgate.capif.provider.transport import Answer, Unreachable, exchange
from nefgate.common.httpx_transport import make_transport
from nefgate.gateway.credentials.issuers import FETCH_TIMEOUT, FetchError

MAX_BYTES = 256 * 1024


class NoJwks(FetchError):
    """The server answered, and has no JWK Set at this URL."""


async def fetch_jwks(url: str, trust: ssl.SSLContext, proxy: SecretStr | None) -> tuple[Key, ...]:
    try:
        transport = make_transport(trust, proxy, httpx.Limits())
        async with httpx.AsyncClient(transport=transport, trust_env=False, timeout=None) as client:
            answer = await exchange(client, client.build_request("GET", url), FETCH_TIMEOUT, MAX_BYTES)
    except Unreachable as error:
        raise FetchError(str(error)) from None
    return read_jwks(answer)


def read_jwks(answer: Answer) -> tuple[Key, ...]:
    if answer.status != 200:
        raise (NoJwks if 400 <= answer.status < 500 else FetchError)(f"the answer was {answer.status}")
    try:
        return keys_from_jwks(answer.json())
    except ValueError:
        raise NoJwks("the answer is not a JWK Set") from None
