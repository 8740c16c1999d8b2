"""Values sealed into URLs, which nobody but the gateway can read, guess or alter."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from functools import partial
from typing import Any

import orjson
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from nefgate.gateway.state.keys import KeyRing, UrlKeys


class Seal:
    """Deterministic, so that an update which changes nothing gives the backend the URL it already has."""

    def __init__(self, keys: UrlKeys, purpose: str) -> None:
        self._ciphers = KeyRing(keys, AESSIV)
        self._purpose = [purpose.encode()]

    def close(self, fields: list[Any]) -> str:
        sealed = self._ciphers.first.encrypt(orjson.dumps(fields), self._purpose)
        return urlsafe_b64encode(sealed).rstrip(b"=").decode()

    def open(self, token: str) -> list[Any] | None:
        try:
            sealed = urlsafe_b64decode(token + "==")
        except ValueError:
            return None
        # Base64 decoding forgives stray characters and spare bits; one value has one spelling.
        if urlsafe_b64encode(sealed).rstrip(b"=").decode() != token:
            return None
        return self._ciphers.try_each(partial(self._decrypt, sealed))

    def _decrypt(self, sealed: bytes, cipher: AESSIV) -> list[Any] | None:
        try:
            fields: list[Any] = orjson.loads(cipher.decrypt(sealed, self._purpose))
        except (ValueError, InvalidTag):
            return None
        return fields
