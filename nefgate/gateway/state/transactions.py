"""Carrying out a batch of uses on a thread, so that one which fails does not harm the others."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from sqlalchemy import Connection, exc

from nefgate.gateway.state.threads import TOO_LATE, Group, UnansweredError, fail

Begin = Callable[[], AbstractContextManager[Connection]]


def carry_out(begin: Begin, groups: list[Group]) -> None:
    """Several groups share one transaction, which only SQLite's writer asks for.

    On PostgreSQL unrelated writes would then hold each other's locks, in an order that can deadlock. That
    server flushes concurrent commits together by itself.
    """
    suspects = _alone(begin, groups[0]) if len(groups) == 1 else _sharing(begin, groups)
    for use in suspects:
        _alone(begin, [use])


def _alone(begin: Begin, group: Group) -> Group:
    """Returns the uses to try again one by one."""
    try:
        with begin() as db:
            _work(db, group)
    except Exception as error:
        return _failed(group, error)
    return []


def _sharing(begin: Begin, groups: list[Group]) -> Group:
    suspects = []
    try:
        with begin() as db:
            driver: Any = db.connection.driver_connection
            for group in groups:
                db.exec_driver_sql("SAVEPOINT one_group")  # the commit releases them all
                try:
                    _work(db, group)
                except Exception as error:
                    if not driver.in_transaction:  # SQLite gave up all of it, as when the disk is full
                        raise
                    db.exec_driver_sql("ROLLBACK TO one_group")
                    suspects += _failed(group, error)
    except Exception as error:
        fail(groups, error)
        return []
    return suspects


def _work(db: Connection, group: Group) -> None:
    # Past its deadline a caller has moved on, and may have written since. The first use is the oldest.
    if time.monotonic() > group[0].deadline:
        raise UnansweredError(TOO_LATE)
    outcomes = group[0].work(db, [use.item for use in group])
    if time.monotonic() > group[0].deadline:
        raise UnansweredError(TOO_LATE)
    for use, outcome in zip(group, outcomes, strict=True):
        use.outcome = outcome


def _failed(group: Group, error: Exception) -> Group:
    fail([group], error)
    if len(group) == 1 or _is_outage(error):
        return []
    now = time.monotonic()
    fail([[use for use in group if use.deadline < now]], UnansweredError(TOO_LATE))
    return [use for use in group if use.deadline >= now]


def _is_outage(error: Exception) -> bool:
    """No one use is to blame, and a commit may have been made, so nothing is tried again."""
    code = getattr(getattr(error, "orig", None), "sqlstate", None) or ""
    if code.startswith(("40", "54")):  # PostgreSQL ended a deadlock, or a value is too large for an index
        return False
    return isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError | OSError)
