"""Reading an HTTP body within bounds on its size and time."""

import asyncio
import zlib
from collections.abc import AsyncIterable

from starlette.requests import ClientDisconnect, Request
from starlette.types import Receive

from nefgate.common.problems import Problem

WINDOW_BITS = {"gzip": 31, "x-gzip": 31, "deflate": 15}
"""The content codings that are understood, as zlib knows them."""


async def read_body(receive: Receive, max_bytes: int, seconds: float | None, advice: str = "") -> bytes:
    """Raises a 413 or 408 `Problem`, or `ClientDisconnect`. `advice` is added to the 413.

    Pass None for `seconds` only when the whole body has arrived, which saves a timer.
    """
    if seconds is None:
        return await _receive(receive, max_bytes, advice)
    try:
        # One deadline for the whole body, or a byte now and then would hold the request for ever.
        async with asyncio.timeout(seconds):
            return await _receive(receive, max_bytes, advice)
    except TimeoutError:
        raise Problem(408, "BODY_TIMEOUT", f"Send the whole body within {seconds:g} seconds.") from None


async def read_request(request: Request, max_bytes: int, seconds: float, advice: str = "") -> bytes:
    """`read_body` for a route that handles only `Problem`: a client that leaves is a 408 too."""
    try:
        return await read_body(request.receive, max_bytes, seconds, advice)
    except ClientDisconnect:
        raise Problem(408, "BODY_TIMEOUT", "The body did not arrive whole.") from None


async def read_reply(chunks: AsyncIterable[bytes], max_bytes: int) -> bytes | None:
    """The body of a reply to our own request, or None if it is too large. The caller bounds the time."""
    body = bytearray()
    async for chunk in chunks:
        body += chunk
        if len(body) > max_bytes:
            return None
    return bytes(body)


def inflate(body: bytes, coding: str, max_bytes: int) -> bytes | None:
    """None if the body is damaged. It stops one byte past `max_bytes`, so check the result's length."""
    inflater = zlib.decompressobj(WINDOW_BITS[coding])
    try:
        plain = inflater.decompress(body, max_bytes + 1)
    except zlib.error:
        return None
    return plain if len(plain) > max_bytes or (inflater.eof and not inflater.unused_data) else None


def too_large(max_bytes: int, advice: str = "") -> Problem:
    detail = f"Keep the body, uncompressed, within {max_bytes} bytes. {advice}"
    return Problem(413, "BODY_TOO_LARGE", detail.rstrip())


async def _receive(receive: Receive, max_bytes: int, advice: str) -> bytes:
    body = bytearray()
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise ClientDisconnect
        body += message.get("body", b"")
        if len(body) > max_bytes:
            raise too_large(max_bytes, advice)
        if not message.get("more_body"):
            return bytes(body)
