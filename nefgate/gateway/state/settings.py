"""The `state:` section."""

from pathlib import Path

from pydantic import Field, SecretStr, field_validator

from nefgate.files.fields import LocalPath, Seconds, Secret, Section

LIMITS_FOLDER = "limits"


class StateSettings(Section):
    directory: LocalPath = Field(Path("state"), validate_default=True)
    """A private folder on this node. It holds the SQLite store unless `url` is set."""
    url: Secret | None = None
    """A PostgreSQL database that several nodes share: `postgresql://user:password@host/name`. It may name
    PgBouncer, list several `host:port`, and have libpq's parameters, `options` among them."""
    timeout: Seconds = 5
    """Seconds that one use of the store may take before the request is answered with 503."""

    @property
    def limits_directory(self) -> Path:
        return self.directory / LIMITS_FOLDER

    @field_validator("url")
    @classmethod
    def _postgresql(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("postgresql://", "postgres://")):
            raise ValueError("should start with postgresql://; for SQLite, set `directory` instead")
        return url
