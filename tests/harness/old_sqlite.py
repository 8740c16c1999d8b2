"""Makes every test refuse a statement that SQLite 3.34, the oldest supported, could not run."""

import re

from sqlalchemy import event
from sqlalchemy.dialects.sqlite.base import SQLiteDialect
from sqlalchemy.engine import Engine

LATER_FUNCTIONS = (
    "acos|asin|atan2?|ceil|ceiling|concat|concat_ws|cos|degrees|exp|format|if|json_error_position|"
    r"json_pretty|jsonb\w*|ln|log|log10|log2|mod|octet_length|pi|pow|power|radians|sign|sin|sqrt|"
    "string_agg|tan|timediff|trunc|unhex|unistr|unixepoch"
)
LATER = re.compile(
    r"\bRETURNING\b|->|\bDROP\s+COLUMN\b|\bMATERIALIZED\b|\b(RIGHT|FULL)\s+(OUTER\s+)?JOIN\b"
    r"|\bDISTINCT\s+FROM\b|\)\s*STRICT\b|\bON\s+CONFLICT\s+DO\s+UPDATE\b|\bON\s+CONFLICT\b.*\bON\s+CONFLICT\b"
    rf"|\bALTER\s+COLUMN\b|\bPRAGMA\s+(\w+\.)?table_list\b|\b({LATER_FUNCTIONS})\(",
    re.IGNORECASE | re.DOTALL,
)


def install():
    @event.listens_for(Engine, "engine_connect")
    def as_on_the_old_version(connection):
        # What SQLAlchemy itself turns off when it finds that version.
        if isinstance(dialect := connection.dialect, SQLiteDialect):
            dialect.insert_returning = dialect.update_returning = dialect.delete_returning = False

    @event.listens_for(Engine, "before_cursor_execute")
    def refuse(connection, _cursor, statement, *_):
        if connection.dialect.name == "sqlite" and LATER.search(statement):
            raise AssertionError(f"SQLite 3.34 cannot run this: {statement}")
