"""A file's identifiers, searchable both ways, in two flat buffers.

Dictionaries of a million subscribers take five times the memory, and growing or freeing them
holds the interpreter's lock for long enough to stall requests. Buffers also pass between
processes as they are.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from io import BytesIO
from itertools import accumulate, chain, count, islice
from operator import add
from pathlib import Path
from zlib import crc32

from nefgate.files.errors import FileError
from nefgate.files.sheets.lists import UeSheet
from nefgate.files.sheets.rows import Row, Sheet

MAX_ROWS_OF_ONE = 100
_ENDS = b"\t\n"


@dataclass(frozen=True, slots=True)
class Index:
    records: bytes | bytearray
    """A line for each row, the internal identifier first, with tabs between identifiers."""
    slots: memoryview
    """An open-addressing hash table of the identifiers' offsets in `records`. Zero is a free slot."""
    rows: int
    networks: frozenset[str]
    open_row: tuple[int, list[str]] | None
    """The line and identifiers of a last row that no line break ends."""
    patterns: Sequence[tuple[int, str]] = ()
    """In a list of UEs, the entries that are not one name, each with its line."""
    closed: bool = False
    """A list of UEs ends with a `...` line, so it is known to be whole."""
    summary: str = ""
    """Which columns were used, and which ignored."""
    doubts: Sequence[str] = ()
    """What may be a mistake, in words that follow the file's name."""

    def internal_id(self, external: str) -> str | None:
        for row in self.rows_with(external):
            if row[0] != external:
                return row[0]
        return None

    def external_ids(self, internal: str) -> list[str]:
        names: list[str] = []
        for row in self.rows_with(internal):
            if row[0] == internal:
                names += row[1:]
        return list(dict.fromkeys(names)) if len(names) > 1 else names

    def entries(self) -> Iterator[tuple[str, list[str]]]:
        for line in islice(BytesIO(self.records), 1, None):
            internal, *externals = line.decode().split()
            yield internal, externals

    def rows_with(self, identifier: str) -> list[list[str]]:
        if not (identifier and identifier.isascii() and identifier.isprintable()):
            return []
        key = identifier.encode()
        records, slots, mask = self.records, self.slots, len(self.slots) - 1
        slot = crc32(key) & mask
        rows = []
        while offset := slots[slot]:
            if records.startswith(key, offset) and records[offset + len(key)] in _ENDS:
                rows.append(_row_at(records, offset))
            slot = (slot + 1) & mask
        return rows


def build_index(path: Path, layout: str) -> Index:
    """`layout` is `subscribers`, `groups` or `ues`. Takes seconds for a million rows; see `loading.py`."""
    sheet = UeSheet(path) if layout == "ues" else Sheet(path, layout)
    batches = sheet.batches()
    first = list(islice(batches, 1))
    builder = _Builder(sheet)
    for batch in chain(first, batches):
        builder.add(batch)
    if sheet.faults:
        raise FileError(*sorted(sheet.faults, key=lambda fault: fault.line or 0))
    open_row = None
    if builder.lines and builder.lines[-1] == sheet.open_line:
        open_row = builder.lines[-1], _row_at(builder.records, len(builder.records) - 1)
    networks = frozenset(builder.networks if layout == "subscribers" else ())
    rows, slots = len(builder.lines), memoryview(builder.slots)
    index = Index(
        builder.records, slots, rows, networks, open_row, summary=sheet.summary, doubts=sheet.doubts
    )
    if isinstance(sheet, UeSheet):
        return replace(index, patterns=sheet.patterns, closed=sheet.closed)
    if not rows:
        sheet.doubts.append(f"lists no {layout}, so none is found in it")
    elif not builder.has_external:
        sheet.doubts.append("has nothing but internal identifiers: its other columns are empty")
    return index


class _Builder:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.records = bytearray(b"\n")
        self.mask = (1 << (2 * sheet.most_names).bit_length()) - 1
        self.slots = array("I", [0]) * (self.mask + 1)
        self.lines = array("I")
        self.networks: set[str] = set()
        self.has_external = False

    def add(self, batch: Iterable[Row]) -> None:
        """All but the last loop runs in C, for the sake of large files."""
        if not (batch := list(batch)):
            return
        lines, rows = zip(*batch, strict=True)
        self.lines.extend(lines)
        self.has_external = self.has_external or any(any(row[1:]) for row in rows)
        self.networks.update(row[0][5:10] if row[0][0] == "i" else _realm(row[0]) for row in rows)
        data = "\n".join(map("\t".join, rows)).encode()
        keys = data.replace(b"\n", b"\t").split(b"\t")
        records, slots, mask = self.records, self.slots, self.mask
        offsets = map(add, accumulate(map(len, keys), initial=len(records)), count())
        records += data + b"\n"
        for key, slot, offset in zip(keys, map(mask.__and__, map(crc32, keys)), offsets, strict=False):
            if not key:
                continue
            repeats = 0
            while other := slots[slot]:
                if records.startswith(key, other) and records[other + len(key)] in _ENDS:
                    repeats += 1
                    if not self._may_repeat(offset, other, repeats):
                        break
                slot = (slot + 1) & mask
            else:
                slots[slot] = offset

    def _may_repeat(self, offset: int, earlier: int, repeats: int) -> bool:
        """An internal identifier may have several rows. An external one is indexed once."""
        records, columns = self.records, self.sheet.columns
        if records[offset - 1] == ord("\n"):
            if repeats < MAX_ROWS_OF_ONE:
                return True
            message = f"this {columns[0].name} is on over {MAX_ROWS_OF_ONE} rows; was it filled down?"
        elif _row_at(records, offset)[0] == _row_at(records, earlier)[0]:
            return False
        else:
            name = columns[1 if records.startswith(b"msisdn-", offset) else -1].name
            message = f"this {name} is also on line {self._line(earlier)}, with another {columns[0].name}"
        self.sheet.fault(self._line(offset), message)
        return False

    def _line(self, offset: int) -> int:
        return self.lines[self.records.count(b"\n", 0, offset) - 1]


def _realm(supi: str) -> str:
    return supi[supi.rfind("@") :].lower()


def _row_at(records: bytes | bytearray, offset: int) -> list[str]:
    return records[records.rfind(b"\n", 0, offset) + 1 : records.find(b"\n", offset)].decode().split()
