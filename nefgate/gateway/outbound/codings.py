"""Replies that come compressed although we asked for none, and headers that are not ASCII."""

from functools import partial
from string import punctuation
from urllib.parse import quote

from nefgate.common.bodies import WINDOW_BITS, inflate
from nefgate.common.messages import Reply
from nefgate.common.offload import by_size
from nefgate.gateway.outbound.errors import OutboundError, ReplyTooLarge

_BEST_RATIO = 1032  # of deflate


async def decompress(reply: Reply, max_bytes: int) -> None:
    coding = reply.headers.pop("content-encoding").strip().lower()
    if not reply.body or coding in ("", "identity"):
        return
    if coding not in WINDOW_BITS:
        raise OutboundError("nonsense", "the reply is compressed, and not with gzip or deflate")
    plain = await by_size(len(reply.body) * _BEST_RATIO, partial(inflate, reply.body, coding, max_bytes))
    if plain is None:
        raise OutboundError("nonsense", f"the reply is not the {coding} that its Content-Encoding says")
    if len(plain) > max_bytes:
        raise ReplyTooLarge(max_bytes)
    reply.body = plain


def escape_header(value: bytes) -> str:
    """RFC 9110 5.5 allows any byte above 127. Percent-encoding one keeps a link's meaning."""
    return quote(value, safe=f"{punctuation} \t")
