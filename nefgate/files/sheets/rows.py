"""Finding the table in a file, and reading its rows as identifiers."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from io import StringIO
from itertools import islice
from pathlib import Path

from nefgate.files.errors import Fault, FileError
from nefgate.files.sheets import cells, remarks
from nefgate.files.sheets.columns import LAYOUTS, Column
from nefgate.files.sheets.workbooks import read_tables

MAX_FAULTS = 20
_HEADER_LINES = 50
_BATCH = 500
_CHUNK = 1 << 20


Row = tuple[int, Sequence[str]]
"""A line, and its identifiers with the internal one first and "" for an empty cell."""


class Sheet:
    """Faults are gathered, so that one run shows them all."""

    def __init__(self, path: Path, layout: str) -> None:
        self.path = path
        self.columns = LAYOUTS[layout]
        self.faults: list[Fault] = []
        self.summary = ""
        """Which columns are used. This and `doubts` are known once the first batch has been read."""
        self.doubts: list[str] = []
        self._name, self._text = self._choose_table()
        self.most_rows = self._text.count("\n") + 1
        self.open_line = None if self._text.endswith("\n") else self.most_rows
        """The last line, if no line break ends it: the file may have been cut there."""

    @property
    def most_names(self) -> int:
        """How many identifiers there can be. It is known once the first batch has been read."""
        return self.most_rows * len(self._places)

    def fault(self, line: int, message: str) -> None:
        self.faults.append(Fault(self.path, line, message))
        if len(self.faults) == MAX_FAULTS:
            raise FileError(*self.faults, Fault(self.path, None, f"not read past line {line}"))

    def batches(self) -> Iterator[Iterable[Row]]:
        line, self._delimiter, headings = self._header()
        self._width, self._places = len(headings), self._find_columns(line, list(map(_heading, headings)))
        used = {place: column for column, place in self._places}
        self.summary = remarks.columns_used(headings, used) + (
            self._name and f"; reads the sheet {self._name!r}"
        )
        if line == self.open_line:
            self.fault(line, "ends in its header row; is the file half-written?")
        start = line
        rows = csv.reader(
            islice(self._lines(), start, None), delimiter=self._delimiter, skipinitialspace=True
        )
        try:
            while batch := list(islice(rows, _BATCH)):
                first, line = line + 1, start + rows.line_num
                if first == start + 1:
                    self.doubts += remarks.doubts(headings, used, batch)
                one_line_each = line - first + 1 == len(batch)
                yield (one_line_each and self._at_once(first, batch)) or self._one_by_one(first, batch)
        except csv.Error:
            self.fault(start + rows.line_num, "a quotation mark above this line is never closed")

    def _at_once(self, first: int, batch: list[list[str]]) -> Iterable[Row] | None:
        """None if any row needs a closer look."""
        if set(map(len, batch)) != {self._width}:
            return None
        table = list(zip(*batch, strict=True))
        try:
            columns = [column.read_all(table[place]) for column, place in self._places]
        except cells.CellError:
            return None
        return enumerate(zip(*columns, strict=True), first) if self._are_whole(columns) else None

    def _are_whole(self, columns: Sequence[Sequence[str]]) -> bool:
        return all(columns[0])

    def _is_whole(self, line: int, row: list[str], found: Sequence[str]) -> bool:
        if not found[0] and any(found):
            self.fault(line, f"{self.columns[0].name} is empty")
        return bool(found[0])

    def _is_header(self, present: Sequence[bool]) -> bool:
        return present[0] and any(present[1:])

    def _one_by_one(self, line: int, batch: list[list[str]]) -> Iterator[Row]:
        for row in batch:
            if breaks := "".join(row).count("\n"):
                self._check_quotes(line, row)
            if len(row) == self._width or self._fit(line, row):
                try:
                    found = [column.read(row[place]) for column, place in self._places]
                except cells.CellError:
                    self._explain(line, row)
                else:
                    if self._is_whole(line, row, found):
                        yield line, found
            line += 1 + breaks

    def _lines(self) -> Iterator[str]:
        """In pieces, as a list of a million lines would triple the memory needed."""
        text, position = self._text, 0
        while position < len(text):
            stop = text.find("\n", position + _CHUNK) + 1 or len(text)
            yield from StringIO(text[position:stop])
            position = stop

    def _choose_table(self) -> tuple[str, str]:
        """Of a workbook's sheets, the one that has our header."""
        tables = {name: text for name, text in read_tables(self.path).items() if text.strip()}
        found = [name for name, text in tables.items() if self._find_header(StringIO(text[:_CHUNK]))]
        if len(names := found or list(tables)) > 1:
            sheets = " and ".join(map(repr, names))
            raise FileError(
                Fault(self.path, None, f"has the sheets {sheets}; put all rows on one, under a header")
            )
        return (names[0], tables[names[0]]) if names else ("", "")

    def _header(self) -> tuple[int, str, list[str]]:
        if header := self._find_header(self._lines()):
            return header
        expected = ", ".join(column.name for column in self.columns)
        cause = "has no header row that names its columns" if self._text else "is empty"
        raise FileError(Fault(self.path, 1, f"{cause}; the headings that are read are {expected}"))

    def _find_header(self, lines: Iterable[str]) -> tuple[int, str, list[str]] | None:
        for number, line in enumerate(islice(lines, _HEADER_LINES), 1):
            for delimiter in ",;\t|":
                row = next(csv.reader([line[:10000]], delimiter=delimiter, skipinitialspace=True))
                headings = [_heading(cell) for cell in row]
                if self._is_header([any(map(column.is_headed, headings)) for column in self.columns]):
                    return number, delimiter, row
        return None

    def _find_columns(self, line: int, headings: list[str]) -> list[tuple[Column, int]]:
        unknown = [name for name in headings if not any(column.is_headed(name) for column in self.columns)]
        has_numbers = any(re.search("msisdn|mdn|gpsi", name) for name in headings if name not in unknown)
        places = []
        for column in self.columns:
            found = [place for place, name in enumerate(headings) if name == column.spellings[0]]
            found = found or [place for place, name in enumerate(headings) if name in column.spellings]
            if len(found) > 1:
                raise FileError(Fault(self.path, line, f"two columns are headed {column.name}; keep one"))
            for place, name in enumerate(headings):
                if place not in found and (
                    column.is_further(name) or (name in column.vague and not has_numbers)
                ):
                    found.append(place)
            places += [(column, place) for place in found]
            # A column may be left out, but a misspelt one must not pass for an extra. A short name
            # resembles too many words.
            if not found and len(column.name) > 4:
                for name in get_close_matches(column.spellings[0], unknown, 1, 0.75):
                    message = f"the heading {name!r} resembles {column.name}; correct or rename it"
                    raise FileError(Fault(self.path, line, message))
        return places

    def _fit(self, line: int, row: list[str]) -> bool:
        width = self._width
        if is_filler(row):
            return False
        if any(cell.strip() for cell in row[width:]):
            self.fault(
                line, f"has {len(row)} cells under {width} headings; quote a cell that holds the separator"
            )
            return False
        if len(row) < width and line == self.open_line:
            self.fault(line, "ends in the middle of a row; is the file half-written?")
            return False
        row += [""] * (width - len(row))
        return True

    def _check_quotes(self, line: int, row: list[str]) -> None:
        """A note may span lines, but a stray quotation mark would swallow the rows after it."""
        for cell in row:
            for part in cell.split("\n")[1:]:
                if part.count(self._delimiter) >= self._width - 1 and re.search(r"\d{5}|@", part):
                    return self.fault(line, "a quotation mark opens here and takes in the rows below")
        return None

    def _explain(self, line: int, row: list[str]) -> None:
        places = self._places
        # Exports that were joined together repeat their header.
        if is_filler(row) or all(column.is_headed(_heading(row[place])) for column, place in places):
            return
        for column, place in places:
            try:
                column.read(row[place])
            except cells.CellError as error:
                self.fault(line, f"{column.name} {error}")


def _heading(cell: str) -> str:
    return re.sub(r"[^a-z0-9]", "", cells.tidy(cell).lower())


def is_filler(row: list[str]) -> bool:
    """An empty row, a comment, the end mark `...`, or the end-of-file mark of DOS."""
    text = cells.tidy("".join(row).strip("\x1a\n"))
    return text in ("", "#", "...") or text.startswith("# ") or (text.startswith("#") and len(row) == 1)
