"""SQLAlchemy engines set up so that a commit is durable and a stalled database ends in an error."""

from pydantic import SecretStr
from sqlalchemy import Engine

from nefgate.common.sqlite import durable_engine
from nefgate.files.errors import SettingError
from nefgate.gateway.state.settings import StateSettings

POOL_SIZE = 8
SQLITE_FILE = "nefgate.db"


def make_engine(settings: StateSettings) -> Engine:
    """Connects only when first used."""
    if settings.url:
        return _postgresql(settings.url, settings.timeout)
    return durable_engine(settings.directory / SQLITE_FILE, settings.timeout, pool_size=POOL_SIZE)


def _postgresql(url: SecretStr, timeout: float) -> Engine:
    try:
        from nefgate.gateway.state.postgresql import postgresql_engine

        return postgresql_engine(url, timeout, POOL_SIZE)
    except ImportError:
        raise SettingError("PostgreSQL needs a driver: install nefgate[postgresql]", "state", "url") from None
    except ValueError as error:
        raise SettingError(str(error), "state", "url") from None
