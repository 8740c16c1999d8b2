"""Reads a request's body within the limits on size and time."""

import asyncio
import zlib

from starlette.requests import ClientDisconnect

from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Incoming
from nefgate.gateway.server.settings import RequestSettings

_WINDOW_BITS = {"gzip": 31, "x-gzip": 31, "deflate": 15}
_CHARSETS = ("charset=utf-8", 'charset="utf-8"', "charset=utf8")


def media_type(incoming: Incoming, accepted: tuple[str, ...]) -> str:
    header = incoming.headers.get("content-type", "")
    if header in accepted:
        return header
    name, *parameters = (part.strip() for part in header.lower().split(";"))
    charsets = [parameter for parameter in parameters if parameter.startswith("charset")]
    if name in accepted and "," not in header and all(charset in _CHARSETS for charset in charsets):
        return name
    raise Problem(
        415,
        "UNSUPPORTED_MEDIA_TYPE",
        f"Send the body in UTF-8, with one Content-Type header: {' or '.join(accepted)}.",
        headers={"accept-patch" if incoming.method == "PATCH" else "accept": ", ".join(accepted)},
    )


def check_declared_length(incoming: Incoming, limits: RequestSettings) -> None:
    limit = limits.max_body_bytes
    length = incoming.headers.get("content-length", "")
    if length.isdecimal() and (len(length) > 20 or int(length) > limit):
        raise _too_large(limit)


async def read_body(incoming: Incoming, limits: RequestSettings) -> bytes:
    coding = incoming.headers.get("content-encoding", "").strip().lower() or "identity"
    if coding != "identity" and coding not in _WINDOW_BITS:
        detail = "Send the body uncompressed, or compressed once with gzip or deflate."
        raise Problem(415, "UNSUPPORTED_ENCODING", detail, headers={"accept-encoding": "gzip, deflate"})
    check_declared_length(incoming, limits)
    if "arrived" in incoming.scope["state"]:
        body = await _receive(incoming, limits.max_body_bytes)
    else:
        try:
            # One deadline for the whole body, or a byte now and then would hold the request for ever.
            async with asyncio.timeout(limits.body_timeout):
                body = await _receive(incoming, limits.max_body_bytes)
        except TimeoutError:
            detail = f"Send the whole body within {limits.body_timeout:g} seconds."
            raise Problem(408, "BODY_TIMEOUT", detail) from None
    return bytes(body) if coding == "identity" else _inflate(body, coding, limits.max_body_bytes)


async def _receive(incoming: Incoming, limit: int) -> bytearray:
    body = bytearray()
    while True:
        message = await incoming.receive()
        if message["type"] != "http.request":
            raise ClientDisconnect
        body += message.get("body", b"")
        if len(body) > limit:
            raise _too_large(limit)
        if not message.get("more_body"):
            return body


def _inflate(body: bytearray, coding: str, limit: int) -> bytes:
    inflater = zlib.decompressobj(_WINDOW_BITS[coding])
    try:
        plain = inflater.decompress(body, limit + 1)
    except zlib.error:
        plain = b""
    if len(plain) > limit:
        raise _too_large(limit)
    if not inflater.eof or inflater.unused_data:
        raise Problem(
            400, "INVALID_ENCODING", "The body is not what its Content-Encoding says, or is cut off."
        )
    return plain


def _too_large(limit: int) -> Problem:
    return Problem(413, "BODY_TOO_LARGE", f"Keep the body, uncompressed, within {limit} bytes.")
