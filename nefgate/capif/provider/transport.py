"""One bounded HTTP exchange with a CAPIF core or an issuer."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import httpx
import orjson

from nefgate.common.bodies import read_reply

# A policy list of 10,000 invokers takes about 3 MB.
MAX_BYTES = 32 * 1024 * 1024
MAX_CONNECT_SECONDS = 10


class Unreachable(Exception):
    """No answer came. `sent` says whether the request may have arrived."""

    def __init__(self, reason: str, *, sent: bool) -> None:
        super().__init__(reason)
        self.sent = sent


@dataclass(frozen=True, slots=True)
class Answer:
    status: int
    body: bytes
    location: str

    def json(self) -> Any:
        """None if the body is not JSON. The content type is ignored, as cores mislabel errors."""
        try:
            return orjson.loads(self.body)
        except ValueError:
            return None

    def explanation(self, secrets: Iterable[str] = ()) -> str:
        """What an error body says, on one short line and without `secrets`."""
        document = self.json()
        if not isinstance(document, dict):
            return ""
        text = "; ".join(str(document[key]) for key in ("detail", "cause", "message") if document.get(key))
        for secret in filter(None, secrets):
            text = text.replace(secret, "<secret>")
        return "".join(letter if letter.isprintable() else " " for letter in text[:300])


async def exchange(
    client: httpx.AsyncClient, request: httpx.Request, timeout: float, max_bytes: int = MAX_BYTES
) -> Answer:
    request.headers["accept-encoding"] = "identity"
    request.extensions["timeout"] = httpx.Timeout(
        None, connect=min(timeout * 0.8, MAX_CONNECT_SECONDS)
    ).as_dict()
    try:
        async with asyncio.timeout(timeout):
            response = await client.send(request, stream=True)
            try:
                body = await read_reply(response.aiter_raw(), max_bytes)
            finally:
                await response.aclose()
    except (httpx.ConnectError, httpx.ConnectTimeout) as error:
        raise Unreachable(f"cannot connect ({str(error) or 'timed out'})", sent=False) from None
    except TimeoutError:
        raise Unreachable(f"no answer within {timeout:g} s", sent=True) from None
    except (httpx.HTTPError, OSError) as error:
        raise Unreachable(
            f"the connection failed ({str(error) or type(error).__name__})", sent=True
        ) from None
    if body is None:
        raise Unreachable(f"the answer is over {max_bytes} bytes", sent=True)
    return Answer(response.status_code, body, response.headers.get("location", ""))
