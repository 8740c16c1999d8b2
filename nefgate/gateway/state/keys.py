"""Keys that the operator can rotate: a list of which the first is used, and all are accepted."""

import hmac
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from prometheus_client import Counter
from pydantic import AfterValidator, Field, SecretStr

from nefgate.files.fields import Secret
from nefgate.files.secrets import Derived
from nefgate.gateway.state.store import Store

GENERATED = "generated"
"""In place of a key: the random one in the state store."""
MIN_KEY_CHARACTERS = 32

FALLBACKS = Counter(
    "nefgate_url_key_fallbacks_total",
    "URLs and resource ids that only a key other than the first of url_keys could open.",
)

Tool = TypeVar("Tool")
Value = TypeVar("Value")


def _long_enough(keys: list[SecretStr]) -> list[SecretStr]:
    for key in (key.get_secret_value() for key in keys):
        if key != GENERATED and len(key) < MIN_KEY_CHARACTERS:
            raise ValueError(
                f"a key needs {MIN_KEY_CHARACTERS} characters or more; try `openssl rand -hex 32`"
            )
    return keys


Keys = Annotated[list[Secret], Field(min_length=1, max_length=8), AfterValidator(_long_enough)]


def only_generated() -> list[SecretStr]:
    return [SecretStr(GENERATED)]


@dataclass(frozen=True, slots=True)
class UrlKeys:
    """`url_keys`, for one use."""

    use: str
    keys: Sequence[SecretStr]
    generated: bytes

    @classmethod
    async def load(cls, use: str, keys: Sequence[SecretStr], store: Store) -> "UrlKeys":
        return cls(use, keys, await store.secret(use))

    def derive(self, key: str) -> bytes:
        """What one use gives away, as the CAPIF events' URL does, says nothing about the others."""
        return self.generated if key == GENERATED else hmac.digest(key.encode(), self.use.encode(), "sha256")


class KeyRing(Generic[Tool]):
    """What `build` makes of each key, such as a cipher. It follows the keys' files."""

    def __init__(self, keys: UrlKeys, build: Callable[[bytes], Tool]) -> None:
        self._tools = Derived(keys.keys, lambda texts: [build(keys.derive(text)) for text in texts])

    @property
    def first(self) -> Tool:
        return self._tools.get()[0]

    def try_each(self, attempt: Callable[[Tool], Value | None]) -> Value | None:
        """The first result that is not None."""
        for place, tool in enumerate(self._tools.get()):
            if (value := attempt(tool)) is not None:
                if place:
                    FALLBACKS.inc()
                return value
        return None
