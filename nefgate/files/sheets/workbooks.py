"""The tables in a file as CSV text: the file itself, or each sheet of a workbook."""

import csv
from collections.abc import Iterable
from io import StringIO
from pathlib import Path

from nefgate.files.errors import Fault, FileError
from nefgate.files.text import read_text

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_tables(path: Path) -> dict[str, str]:
    """By the sheet's name, which is "" for a text file. A row of a sheet is the line of that number."""
    try:
        with path.open("rb") as file:
            is_workbook = file.read(4) in (_ZIP, _OLE)
    except OSError as error:
        raise FileError(Fault(path, None, f"cannot be read: {error.strerror}")) from None
    return _read_workbook(path) if is_workbook else {"": read_text(path)}


def _read_workbook(path: Path) -> dict[str, str]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        # Opened here, or the library would go by the file's extension.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
            return {name: _as_csv(sheet.to_python(skip_empty_area=False)) for name, sheet in sheets.items()}
    except (CalamineError, OSError) as error:
        message = f"is no workbook that can be read ({error}); save it as .xlsx without a password, or as CSV"
        raise FileError(Fault(path, None, message)) from None


def _as_csv(rows: Iterable[Iterable[object]]) -> str:
    text = StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue()


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).splitlines())
