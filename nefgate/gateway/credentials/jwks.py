"""Fetching a JWK Set."""

import asyncio
import ssl

import httpx
import orjson

from nefgate.capif.keys import Key, keys_from_jwks
from nefgate.capif.provider.transport import Unreachable, exchange
from nefgate.common.tls import capif_client_context
from nefgate.gateway.credentials.issuers import FETCH_TIMEOUT, FetchError

MAX_BYTES = 256 * 1024


class NoJwks(FetchError):
    """The server answered, and has no JWK Set at this URL."""


async def fetch_jwks(url: str, trust: ssl.SSLContext | None) -> tuple[Key, ...]:
    context = trust if trust is not None else await asyncio.to_thread(capif_client_context, None)
    try:
        async with httpx.AsyncClient(verify=context, trust_env=False, timeout=None) as client:
            answer = await exchange(client, client.build_request("GET", url), FETCH_TIMEOUT, MAX_BYTES)
    except Unreachable as error:
        raise FetchError(str(error)) from None
    if answer.status != 200:
        raise (NoJwks if 400 <= answer.status < 500 else FetchError)(f"the answer was {answer.status}")
    try:
        return keys_from_jwks(orjson.loads(answer.body))
    except ValueError:
        raise NoJwks("the answer is not a JWK Set") from None
