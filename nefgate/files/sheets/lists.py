"""A list of UEs, such as an opt-out list: a table with a header row, or one UE on each line."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from nefgate.files.sheets import cells
from nefgate.files.sheets.rows import Row, Sheet, is_filler

MAX_PATTERNS = 100_000
_END_MARK = re.compile(r'(?:^|\n)"?\.\.\."?[,;\t| ]*$')


def folded(name: str) -> str:
    """What a name shares with the spellings that a backend might take for it."""
    return name.lower().rstrip(".")


class UeSheet(Sheet):
    """Each row that it gives is one UE: its `folded` name, then its own spelling if that differs."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "ues")
        self.closed = _END_MARK.search(self._text[-200:].rstrip()) is not None
        self.patterns: list[tuple[int, str]] = []
        """Entries with a `*`, and addresses, each with its line. The policy reads those."""

    @property
    def most_names(self) -> int:
        # Numbers have one spelling, and other names may have two.
        return self.most_rows * len(self._places) + self._text.count("@")

    def batches(self) -> Iterator[Iterable[Row]]:
        for batch in super().batches():
            yield list(self._names(batch))

    def _names(self, batch: Iterable[Row]) -> Iterator[Row]:
        for line, names in batch:
            for name in filter(None, names):
                if name.startswith("msisdn-0"):
                    self.fault(line, "an MSISDN starts with its country code, not with 0")
                elif "*" in name or not name.startswith(cells.UE_PREFIXES):
                    self.patterns.append((line, name))
                    if len(self.patterns) == MAX_PATTERNS + 1:
                        self.fault(line, f"a list may hold {MAX_PATTERNS} patterns and addresses; use ranges")
                else:
                    yield line, (name,) if (key := folded(name)) == name else (key, name)

    def _header(self) -> tuple[int, str, list[str]]:
        first = next((line for line in self._lines() if not is_filler([line])), "")
        try:
            has_no_header = cells.ue(first).lower().startswith(cells.UE_PREFIXES) or first[:1].isdigit()
        except cells.CellError:
            has_no_header = False
        if has_no_header or (self.closed and not first):
            return 0, ",", [self.columns[0].spellings[0]]
        return super()._header()

    def _is_header(self, present: Sequence[bool]) -> bool:
        return any(present)

    def _are_whole(self, columns: Sequence[Sequence[str]]) -> bool:
        return all(map(any, zip(*columns, strict=True)))

    def _is_whole(self, line: int, row: list[str], found: Sequence[str]) -> bool:
        if not any(found) and not is_filler(row):
            self.fault(line, "names no UE; give its MSISDN or external id, or remove the row")
        return any(found)
