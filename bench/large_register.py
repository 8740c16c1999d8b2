"""Filling a stopped gateway's register by SQL, with copies of an entry that the gateway wrote itself."""

import sqlite3
from contextlib import closing
from pathlib import Path


def multiply(database: Path, count: int) -> None:
    """The copies' keys are spread evenly, so that a new random key falls anywhere in the index."""
    name = f"printf('%08x%024x', n * {2**32 // count}, n)"
    own = {
        "id": "printf('%s.%07d', id, n)",
        "path": f"substr(path, 1, length(path) - 32) || {name}",
        "key": f"substr(key, 1, length(key) - 32) || {name}",
    }
    with closing(sqlite3.connect(database, isolation_level=None)) as db:
        columns = [row[1] for row in db.execute("PRAGMA table_info(resources)")]
        db.executescript(
            f"""
            PRAGMA journal_mode = OFF;
            PRAGMA cache_size = -200000;
            CREATE TEMP TABLE first AS SELECT * FROM resources LIMIT 1;
            WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})
            INSERT INTO resources SELECT {", ".join(own.get(each, each) for each in columns)}
            FROM first, numbers;
            PRAGMA journal_mode = WAL;
            """
        )
        (stored,) = db.execute("SELECT count(*) FROM resources").fetchone()
    if stored < count:
        raise RuntimeError(f"the register holds {stored} entries, not {count}")
