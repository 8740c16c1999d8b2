"""The files that `ues_from` names."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from pathlib import Path

from nefgate.files.errors import Fault, FileError
from nefgate.files.sheets.index import Index
from nefgate.files.sheets.lists import folded
from nefgate.files.sheets.loading import Version, read_index, version_of
from nefgate.files.sheets.rows import MAX_FAULTS
from nefgate.policies.matching.ue_patterns import ue_pattern


@dataclass(frozen=True, eq=False)
class UeList:
    path: Path
    version: Version
    index: Index
    patterns: tuple[str, ...]
    """Its entries with a `*`, and its addresses, as `ue_pattern` spells them."""

    @cached_property
    def digest(self) -> str:
        """Equal for lists with the same entries in the same order."""
        digest = sha256(self.index.records)
        digest.update(" ".join(self.patterns).encode())
        return digest.hexdigest()

    @property
    def size(self) -> int:
        return self.index.rows + len(self.patterns)

    def has(self, name: str) -> bool:
        """Letter for letter, except in the domain."""
        local, _, domain = name.partition("@")
        wanted = (local, domain.lower())
        return any(
            (row[-1].partition("@")[0], folded(row[-1].partition("@")[2])) == wanted
            for row in self.index.rows_with(folded(name))
        )

    def may_have(self, name: str) -> bool:
        return bool(self.index.rows_with(folded(name)))

    def names(self) -> Iterator[str]:
        for key, spelt in self.index.entries():
            yield spelt[0] if spelt else key

    def first(self, prefix: str) -> str | None:
        """A name that starts with `prefix`, found without going through the rows one by one."""
        records = self.index.records
        if (start := records.find(f"\n{prefix}".encode())) < 0:
            return None
        return records[start : records.index(b"\n", start + 1)].decode().split()[-1]

    def same_as(self, other: "UeList") -> bool:
        return self.digest == other.digest


def read_list(path: Path, earlier: UeList | None, *, denies: bool) -> UeList:
    """`earlier` is the list in force from that path. It is reused if the file has not changed.

    Raises `FileError`, also for a file that looks cut short beside `earlier`. No message quotes an entry,
    as they reach the log.
    """
    if earlier and version_of(path) == earlier.version:
        listed = earlier
    else:
        index, version = read_index(path, "ues")
        listed = UeList(path, version, index, _patterns(path, index))
    if earlier and (fault := _cut_short(earlier, listed, denies)):
        raise FileError(fault)
    return listed


def _patterns(path: Path, index: Index) -> tuple[str, ...]:
    patterns, faults = [], []
    for line, text in index.patterns:
        try:
            patterns.append(ue_pattern(text))
        except ValueError:
            faults.append(Fault(path, line, "is no UE, pattern or address; write it as in `ues`"))
    if faults:
        raise FileError(*faults[:MAX_FAULTS])
    return tuple(patterns)


def _cut_short(old: UeList, new: UeList, denies: bool) -> Fault | None:
    if old.index.closed and not new.index.closed:
        message = "looks half-written: the list in force ends with a `...` line and this one does not"
        return Fault(new.path, None, message)
    if denies and old.size and not new.size and not new.index.closed:
        message = "lists nobody, which would lift a deny rule; if that is meant, end it with a `...` line"
        return Fault(new.path, None, message)
    if new.index.open_row:
        # A number cut short is still a number, but the old file tells how it went on.
        line, (last, *_) = new.index.open_row
        if not old.may_have(last) and f"\n{last}".encode() in old.index.records:
            message = (
                "is shorter than before and has no line break, as if half-written; if it is whole, add one"
            )
            return Fault(new.path, line, message)
    return None
