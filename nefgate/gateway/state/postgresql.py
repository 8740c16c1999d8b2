"""Connecting to PostgreSQL, directly or through a pooler such as PgBouncer."""

from collections.abc import Mapping
from typing import Any

import psycopg
from psycopg import sql
from pydantic import SecretStr
from sqlalchemy import Connection, Engine, create_engine, event
from sqlalchemy.exc import ArgumentError

from nefgate.gateway.state.postgresql_url import host_count, read_url


def postgresql_engine(secret: SecretStr, timeout: float, pool_size: int) -> Engine:
    """Raises `ValueError` for a URL that cannot be used."""
    url, wanted = read_url(secret.get_secret_value())
    known = {option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults()}
    if unknown := sorted(url.query.keys() - known):
        raise ValueError(f"PostgreSQL has no connection parameter {unknown[0]!r}")
    milliseconds = int(timeout * 1000)
    defaults = {
        "connect_timeout": max(2, round(timeout / host_count(url))),
        "tcp_user_timeout": 2 * milliseconds,
        "keepalives_idle": 10,
        "options": "",  # PgBouncer refuses a client that sends any, so settings are made by statements
    }
    settings = {
        "statement_timeout": str(milliseconds),
        # A node that freezes in a transaction loses its locks before those who wait for them give up.
        "idle_in_transaction_session_timeout": str(milliseconds * 2 // 3),
        # The queue's tables swing between empty and large, and a plan kept from one is bad for the other.
        "plan_cache_mode": "force_custom_plan",
        **wanted,
    }
    try:
        engine = create_engine(
            url,
            pool_size=pool_size,
            pool_timeout=timeout,
            pool_pre_ping=True,
            hide_parameters=True,
            connect_args={name: value for name, value in defaults.items() if name not in url.query},
        )
    except ArgumentError:
        raise ValueError("should have one port for each host") from None
    for_session, for_transaction = (_setting(settings, local=local) for local in (False, True))

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: Any, _record: Any, arguments: Any, options: Any) -> ImpatientConnection:
        connection = ImpatientConnection.connect(*arguments, **options | _login(secret))
        connection.patience = timeout + 1  # a server that is alive ends a slow statement itself
        try:
            connection.set_up(for_session)
        except psycopg.Error:
            connection.close()
            raise
        return connection

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        driver: Any = connection.connection.driver_connection
        if driver.pooled:
            connection.exec_driver_sql(for_transaction, execution_options={"no_parameters": True})

    return engine


def _login(secret: SecretStr) -> dict[str, str]:
    """Of a URL in a file that has changed, only these two apply without a restart."""
    try:
        url, _ = read_url(secret.get_secret_value())
    except ValueError as error:
        raise psycopg.OperationalError(f"state.url {error}") from None
    return {name: value for name, value in (("user", url.username), ("password", url.password)) if value}


def _setting(settings: Mapping[str, str], *, local: bool) -> str:
    calls = (sql.SQL("set_config({}, {}, {})").format(*setting, local) for setting in settings.items())
    return "SELECT " + sql.SQL(", ").join(calls).as_string()


class ImpatientConnection(psycopg.Connection[Any]):
    """A frozen server enforces no `statement_timeout`, and its kernel still answers TCP's probes.

    Its connections would hold the store's threads for ever, even once another server has its address.
    """

    patience: float | None = None
    """Seconds to wait for one answer."""

    pooled = False
    """Each transaction may run in another of the server's sessions, so nothing may be left in one."""

    def set_up(self, session_settings: str) -> None:
        # A pooler greets its client with a process id of its own making.
        self.pooled = self.execute("SELECT pg_backend_pid()").fetchone() != (self.info.backend_pid,)
        if self.pooled:
            self.prepare_threshold = None
        else:
            self.execute(session_settings.encode())
        self.commit()

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        try:
            return super().wait(gen, interval, timeout or self.patience)
        except psycopg.errors._WaitTimeout:
            self.pgconn.finish()
            raise psycopg.OperationalError("the server did not answer in time") from None
