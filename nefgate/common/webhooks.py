"""Signatures by the Standard Webhooks scheme: HMAC-SHA256 over a message's id, its time and its body."""

import hmac
import secrets
import time
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping

PREFIX = "whsec_"
TOLERANCE_SECONDS = 300


def new_secret() -> str:
    return PREFIX + b64encode(secrets.token_bytes(32)).decode()


def key_of(secret: str) -> bytes:
    """Raises `ValueError` unless the text is a secret."""
    try:
        if key := b64decode(secret.strip().removeprefix(PREFIX), validate=True):
            return key
    except ValueError:
        pass
    raise ValueError(f"a webhook secret is {PREFIX} followed by base64")


def signed_headers(keys: Iterable[bytes], message_id: str, body: bytes) -> dict[str, str]:
    """One signature for each key, so that a receiver may hold any of them during a rotation."""
    timestamp = str(int(time.time()))
    signatures = " ".join(_signature(key, message_id, timestamp, body) for key in keys)
    return {"webhook-id": message_id, "webhook-timestamp": timestamp, "webhook-signature": signatures}


def verify(key: bytes, headers: Mapping[str, str], body: bytes) -> None:
    """Raises `ValueError` with what is wrong. `headers` has its names in lower case."""
    message_id, timestamp, offered = (
        headers.get(f"webhook-{name}", "") for name in ("id", "timestamp", "signature")
    )
    if not (message_id and offered and timestamp.isdecimal() and len(timestamp) < 20):
        raise ValueError("it is not signed")
    expected = _signature(key, message_id, timestamp, body).encode()
    if not any(hmac.compare_digest(expected, each.encode()) for each in offered.split()):
        raise ValueError("its signature does not match the secret")
    if abs(time.time() - int(timestamp)) > TOLERANCE_SECONDS:
        raise ValueError(f"its timestamp is more than {TOLERANCE_SECONDS} s from this machine's clock")


def _signature(key: bytes, message_id: str, timestamp: str, body: bytes) -> str:
    return (
        "v1," + b64encode(hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")).decode()
    )
