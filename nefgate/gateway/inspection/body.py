"""An AF's request body: its media type, its declared length and its compression."""

from functools import partial

from starlette.types import Message, Receive

from nefgate.common import bodies
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Incoming
from nefgate.gateway.limits.memory import MemoryShare
from nefgate.gateway.server.settings import RequestSettings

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
        raise bodies.too_large(limit)


async def read_body(incoming: Incoming, limits: RequestSettings, memory: MemoryShare | None = None) -> bytes:
    """`memory` is charged for bytes as they come, since many slow uploads hold them too."""
    coding = incoming.headers.get("content-encoding", "").strip().lower() or "identity"
    if coding != "identity" and coding not in bodies.WINDOW_BITS:
        detail = "Send the body uncompressed, or compressed once with gzip or deflate."
        raise Problem(415, "UNSUPPORTED_ENCODING", detail, headers={"accept-encoding": "gzip, deflate"})
    check_declared_length(incoming, limits)
    seconds = None if "arrived" in incoming.scope["state"] else limits.body_timeout
    receive = partial(_charged, incoming.receive, memory) if memory and seconds else incoming.receive
    body = await bodies.read_body(receive, limits.max_body_bytes, seconds)
    return body if coding == "identity" else _inflate(body, coding, limits.max_body_bytes)


async def _charged(receive: Receive, memory: MemoryShare) -> Message:
    message = await receive()
    memory.take(len(message.get("body", b"")))
    return message


def _inflate(body: bytes, coding: str, limit: int) -> bytes:
    plain = bodies.inflate(body, coding, limit)
    if plain is None:
        raise Problem(
            400, "INVALID_ENCODING", "The body is not what its Content-Encoding says, or is cut off."
        )
    if len(plain) > limit:
        raise bodies.too_large(limit)
    return plain
