"""SQLAlchemy engines set up so that a commit is durable and a stalled database ends in an error."""

from typing import Any

from sqlalchemy import Engine, create_engine, event, make_url

from nefgate.common.sqlite import durable_engine
from nefgate.files.errors import SettingError
from nefgate.gateway.state.settings import StateSettings

POOL_SIZE = 8
SQLITE_FILE = "nefgate.db"


def make_engine(settings: StateSettings) -> Engine:
    """Connects only when first used."""
    if settings.url:
        return _postgresql(settings.url.get_secret_value(), settings.timeout)
    return durable_engine(settings.directory / SQLITE_FILE, settings.timeout, pool_size=POOL_SIZE)


def _postgresql(url: str, timeout: float) -> Engine:
    milliseconds = int(timeout * 1000)
    try:
        engine = create_engine(
            make_url(url).set(drivername="postgresql+psycopg"),
            pool_size=POOL_SIZE,
            pool_timeout=timeout,
            pool_pre_ping=True,
            hide_parameters=True,
            connect_args={
                "connect_timeout": max(2, round(timeout)),
                "tcp_user_timeout": 2 * milliseconds,
                "keepalives_idle": 10,
                # A node that freezes in a transaction loses its locks before those who wait for them give up.
                "options": f"-c statement_timeout={milliseconds} "
                f"-c idle_in_transaction_session_timeout={milliseconds * 2 // 3}",
            },
        )
    except ImportError:
        raise SettingError("PostgreSQL needs a driver: install nefgate[postgresql]", "state", "url") from None
    except ValueError:
        raise SettingError("is not a valid URL", "state", "url") from None

    from nefgate.gateway.state.postgresql import ImpatientConnection

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: Any, _record: Any, arguments: Any, options: Any) -> ImpatientConnection:
        connection = ImpatientConnection.connect(*arguments, **options)
        connection.patience = timeout + 1  # a server that is alive ends a slow statement itself
        return connection

    return engine
