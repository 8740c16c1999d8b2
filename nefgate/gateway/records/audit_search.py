"""Reading the audit log back, with the files that rotation has made of it."""

import gzip
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime
from glob import escape
from pathlib import Path
from typing import Any

import orjson

from nefgate.files.errors import Fault, FileError

_BY_VERB = {"create": "created", "list": "listed", "replace": "changed", "patch": "changed"}
_BY_METHOD = {"GET": "read", "PUT": "changed", "PATCH": "changed", "DELETE": "deleted"}


def with_rotated(log: Path) -> list[Path]:
    """`audit.jsonl` and such as `audit.jsonl.1` or `audit.jsonl-20300131.gz`, oldest first."""
    rotated = log.parent.glob(f"{escape(log.name)}[.-]*")
    return [*sorted(rotated, key=lambda path: path.stat().st_mtime), log]


def lines_of(log: Path) -> Iterator[tuple[int, bytes]]:
    """Each line that is not blank, with its number."""
    try:
        with gzip.open(log) if log.suffix == ".gz" else log.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                if line.strip():
                    yield number, line.removeprefix(b"\xef\xbb\xbf")
    except (OSError, EOFError) as error:
        reason = getattr(error, "strerror", "") or error
        raise FileError(Fault(log, None, f"cannot be read: {reason}")) from None


@dataclass
class Search:
    hashes: Collection[str] = ()
    """Of one subscriber's names. Empty for anyone."""
    af: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    damaged: int = 0
    """How many lines might have matched, but were no whole audit lines."""

    def through(self, log: Path) -> Iterator[dict[str, Any]]:
        """Each matching line, with its `type` (release 0.1 wrote none) and an `action` added."""
        wanted = [hashed.encode() for hashed in self.hashes]
        for _, line in lines_of(log):
            # Most lines are about others, and need no parsing.
            if wanted and line.rstrip().endswith(b"}") and not any(hashed in line for hashed in wanted):
                continue
            try:
                entry = {"type": "request", **orjson.loads(line)}
                if self._matches(entry):
                    yield entry | {"action": _action(entry)}
            except (ValueError, KeyError, TypeError):
                self.damaged += 1

    def _matches(self, entry: dict[str, Any]) -> bool:
        time = datetime.fromisoformat(entry["time"])
        in_time = (self.since is None or time >= self.since) and (self.until is None or time < self.until)
        return in_time and self.af in (None, entry.get("af"))


def _action(entry: dict[str, Any]) -> str:
    if entry["type"] == "notification":
        return "notified" if entry["outcome"] == "delivered" else f"notification {entry['outcome']}"
    if entry["type"] != "request":
        return "ended" if entry["type"] == "ending" else str(entry.get("command"))
    verb = str(entry["operation"]).rpartition(".")[2]
    done = _BY_VERB.get(verb) or _BY_METHOD.get(entry["method"], "called")
    if entry["verdict"] == "allow" and entry["status"] < 400:
        return done
    return "refused" if entry["verdict"] == "deny" else "failed"
