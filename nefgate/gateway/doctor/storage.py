"""The state store and Redis."""

import asyncio
import os
from collections.abc import Sequence
from enum import Enum, auto
from pathlib import Path

from sqlalchemy import Connection, exc, inspect

from nefgate.common import schemas
from nefgate.files.errors import Fault
from nefgate.gateway.aef.health import Finding
from nefgate.gateway.limits.counters import UnavailableError
from nefgate.gateway.limits.settings import LimiterSettings
from nefgate.gateway.state.schema import VERSIONS
from nefgate.gateway.state.store import Store, StoreError

STORE = "State store"


class Contents(Enum):
    READABLE = auto()
    NONE_YET = auto()
    UNKNOWN = auto()


async def examine_store(store: Store, damage: Sequence[Fault]) -> tuple[Finding, Contents]:
    """Never calls `store.open`, which would make or migrate it. `damage` is what `check` found."""
    if damage:
        remedy = "upgrade nefgate if a newer one wrote it, or else run `nefgate restore`"
        return Finding(STORE, False, "; ".join(map(str, damage)), remedy), Contents.UNKNOWN
    if store.postgresql:
        name, remedy = (
            "PostgreSQL",
            "check `state.url`, and that the server runs and has this database and user",
        )
    else:
        name, remedy = str(store.engine.url.database), "restore a backup with `nefgate restore`"
        if outcome := await asyncio.to_thread(_examine_file, Path(name)):
            return outcome
    try:
        is_new, is_current = await store.read(_schema)
    except schemas.NewerSchemaError as error:
        return Finding(
            STORE, False, f"{name} {error}", "upgrade nefgate, or restore a backup"
        ), Contents.UNKNOWN
    except (StoreError, exc.DBAPIError) as error:
        reason = error.reason if isinstance(error, StoreError) else str(error.orig).partition("\n")[0]
        return Finding(STORE, False, f"{name} cannot be read: {reason}", remedy), Contents.UNKNOWN
    if is_new:
        return Finding(STORE, True, f"{name} is empty; the first start makes the tables"), Contents.NONE_YET
    schema = "is up to date" if is_current else "has an older schema, which the next start migrates"
    return Finding(STORE, True, f"{name} {schema}"), Contents.READABLE


def _examine_file(path: Path) -> tuple[Finding, Contents] | None:
    """None if it is safe to connect. Connecting would write a SQLite file that is missing or empty."""
    nearest = next(place for place in (path, *path.parents) if os.path.exists(place))
    needed = (path, path.parent) if nearest == path else (nearest,)
    if closed := [place for place in needed if not os.access(place, os.R_OK | os.W_OK)]:
        remedy = "run this as the gateway's user, give that user the folder, or change `state.directory`"
        return Finding(STORE, False, f"this user cannot write {closed[0]}", remedy), Contents.UNKNOWN
    if nearest != path:
        return Finding(STORE, True, f"{path} does not exist; the first start makes it"), Contents.NONE_YET
    if path.stat().st_size == 0:
        remedy = "restore a backup, or move the folder aside to start again with new keys"
        return Finding(STORE, False, f"{path} is an empty file", remedy), Contents.UNKNOWN
    return None


def _schema(db: Connection) -> tuple[bool, bool]:
    return not inspect(db).has_table("alembic_version"), schemas.is_current(db, VERSIONS)


async def examine_redis(settings: LimiterSettings) -> list[Finding]:
    if settings.url is None:
        return []
    from nefgate.gateway.limits.connection import Connection as RedisConnection

    try:
        is_replica = await RedisConnection(settings, settings.url).is_replica()
    except UnavailableError as error:
        remedy = "check the address and password in `limiter.url`, `limiter.ca` for TLS, and that it runs"
        return [Finding("Redis", False, str(error), remedy)]
    if is_replica:
        remedy = "name the primary in `limiter.url`, or use redis+sentinel://"
        return [Finding("Redis", False, "it is a replica, which cannot count", remedy)]
    return [Finding("Redis", True, "it answers")]
