"""Reading the `Idempotency-Key` header."""

import re
from collections.abc import Mapping
from hashlib import sha256

from nefgate.common.problems import Problem

HEADER = "idempotency-key"
# The draft has a quoted string (RFC 8941). Most clients send it bare, and both mean the same key.
# A bare key has no space, so two headers never pass as one.
_KEY = re.compile(r'"((?:[ !#-\[\]-~]|\\["\\]){1,255})"|([!#-~]{1,255})')


def hashed_key(headers: Mapping[str, str]) -> str | None:
    """None without the header. It is hashed because an AF may build a key from a subscriber's number."""
    if HEADER not in headers:
        return None
    if (match := _KEY.fullmatch(headers[HEADER].strip(" \t"))) is None:
        detail = "Send one Idempotency-Key of 1 to 255 visible ASCII characters, such as a UUID."
        raise Problem(400, "IDEMPOTENCY_KEY_INVALID", detail)
    return sha256((match[2] or re.sub(r"\\(.)", r"\1", match[1])).encode()).hexdigest()
