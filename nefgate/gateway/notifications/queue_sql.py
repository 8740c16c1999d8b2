"""The statements of `queue.Queue`. Each that locks several lanes takes them in the order of their names."""

from nefgate.gateway.state.statements import Statement

GROW_LANES = Statement(
    """INSERT INTO notification_lanes (subscription, af, depth, due)
    SELECT * FROM {rows} WHERE true ORDER BY subscription
    ON CONFLICT (subscription) DO UPDATE SET depth = notification_lanes.depth + excluded.depth""",
    subscription="text",
    af="text",
    depth="int8",
    due="float8",
)
APPEND = Statement(
    """INSERT INTO notification_queue
        (id, subscription, callback, body, accepted, awaited, first_accepted, attempts)
    SELECT batch.*, 0 FROM {rows}""",
    id="text",
    subscription="text",
    callback="json",
    body="bytea",
    accepted="float8",
    awaited="bool",
    first_accepted="float8",
)
WAITING = Statement(
    """SELECT subscription FROM notification_lanes
    WHERE subscription {keys} AND holder IS NULL AND due >= :due""",
    key="text",
)

_REACHABLE = "(socket IS NULL OR socket_until <= :now OR socket {keys})"
READY = Statement(
    f"""SELECT subscription, af FROM notification_lanes WHERE due <= :now AND {_REACHABLE}
    ORDER BY due LIMIT :most""",
    key="text",
)
READY_OF_AF = Statement(
    f"""SELECT subscription, af FROM notification_lanes WHERE af = :af AND due <= :now AND {_REACHABLE}
    ORDER BY due LIMIT :most""",
    key="text",
)
AFS_DUE = Statement(
    """SELECT af FROM (
        SELECT af, (SELECT min(due) FROM notification_lanes AS lanes WHERE lanes.af = depths.af) AS due
        FROM notification_depths AS depths WHERE depth > 0
    ) AS afs WHERE due <= :now ORDER BY due"""
)
CLAIM = Statement(
    """UPDATE notification_lanes SET holder = :holder, due = :until, socket = NULL, socket_until = NULL
    WHERE subscription IN (
        SELECT subscription FROM notification_lanes WHERE subscription {keys} AND due + 0 <= :now {try_lock}
    )""",
    key="text",
)
"""`due + 0` keeps a planner from going through all that are due, in place of the few that are named."""
CLAIMED = Statement(
    """SELECT subscription FROM notification_lanes
    WHERE subscription {keys} AND holder = :holder AND due = :until""",
    key="text",
)
HELD = Statement(
    """SELECT subscription, af, depth, receiver FROM notification_lanes
    WHERE subscription {keys} AND holder = :holder ORDER BY subscription {lock}""",
    key="text",
)
RENEW = Statement("UPDATE notification_lanes SET due = :until WHERE subscription {keys}", key="text")
LET_GO = Statement(
    "UPDATE notification_lanes SET holder = NULL, due = :now WHERE subscription {keys}", key="text"
)

HEADS = Statement(
    """SELECT CAST(callback AS TEXT), body, awaited, id, accepted, attempts, position, first_accepted, failure
    FROM notification_queue WHERE position IN (
        SELECT (
            SELECT position FROM notification_queue WHERE subscription = batch.lane ORDER BY position LIMIT 1
        ) FROM {rows}
    )""",
    lane="text",
)
REMOVE = Statement("DELETE FROM notification_queue WHERE position {keys}", key="int8")
REMOVE_LANES = Statement("DELETE FROM notification_lanes WHERE subscription {keys}", key="text")
SHRINK_LANES = Statement(
    """UPDATE notification_lanes SET depth = depth - 1, receiver = NULL, retry_at = NULL
    WHERE subscription {keys}""",
    key="text",
)
PAUSE = Statement(
    """UPDATE notification_lanes SET holder = NULL, due = batch.due, socket = batch.socket,
        socket_until = batch.socket_until, receiver = batch.receiver, retry_at = batch.retry_at
    FROM {rows} WHERE subscription = batch.lane""",
    lane="text",
    due="float8",
    socket="text",
    socket_until="float8",
    receiver="text",
    retry_at="float8",
)
NOTE_FAILURES = Statement(
    """UPDATE notification_queue SET attempts = batch.attempts, failure = batch.failure
    FROM {rows} WHERE position = batch.head""",
    head="int8",
    attempts="int8",
    failure="text",
)
