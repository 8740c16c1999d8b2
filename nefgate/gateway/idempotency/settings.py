"""The `idempotency:` section."""

from pydantic import Field

from nefgate.files.fields import Seconds, Section


class IdempotencySettings(Section):
    keep: Seconds = 86400
    """Seconds for which a key and its first answer are kept."""
    max_keys_per_af: int = Field(100_000, gt=0, strict=True)
    """Keys kept for each AF. A request with one more is refused with 429."""
    max_reply_bytes: int = Field(65536, gt=0, strict=True)
    """The largest answer that is kept. After a larger one, a repeat is refused with 409."""
