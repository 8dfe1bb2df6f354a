"""The sheet of a workbook that holds the data: xlsx, xls or ods."""

import datetime
import io
import re
import zipfile
from typing import Any

from ..core import limits
from ..core.errors import InputError
from .compressed import ZIP, open_zip, pieces, unpacking
from .options import listing, option
from .sections import Section

_OLE = b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br=["\']([A-Za-z]+)(\d+)["\'][^>]*(?<!/)>(?!</)')


def is_workbook(contents: bytes) -> bool:
    """Whether unpacked contents are a workbook, by their first bytes."""
    return contents.startswith((ZIP, _OLE))


def read_workbook(contents: bytes, sheet: str | int | None) -> tuple[list[Section], list[str]]:
    """The sheet as text, a line for each row, and its name if there are others."""
    import python_calamine as calamine

    with unpacking():
        if contents.startswith(ZIP):
            archive = open_zip(contents)
            for name in archive.namelist():
                if name.startswith("xl/") and name.endswith(".xml"):
                    _check_extent(archive, name)
        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(contents))
            if sheet is not None:
                numbered = {str(i): name for i, name in enumerate(book.sheet_names, 1)}
                sheet = (
                    str(sheet)
                    if str(sheet) in book.sheet_names
                    else numbered.get(str(sheet), sheet)
                )
            if sheet is not None and sheet not in book.sheet_names:
                names = listing(book.sheet_names)
                raise InputError(f"it has no sheet {sheet!r}; its sheets are {names}")
            pages = {
                page.name: _rows(book.get_sheet_by_name(page.name))
                for page in book.sheets_metadata
                if page.typ == calamine.SheetTypeEnum.WorkSheet and sheet in (None, page.name)
            }
        except calamine.CalamineError as error:
            raise InputError(
                f"it is truncated or damaged, has a password, or is no workbook ({error}): save "
                "it as xlsx or CSV"
            ) from None
    sizes = {name: sum(map(_has_number, rows)) or len(rows) / 1e6 for name, rows in pages.items()}
    long = [name for name, size in sizes.items() if size >= 25]
    if len(long) > 1:
        raise InputError(
            f"several sheets hold data: choose one of {listing(long)} with {option('sheet')}"
        )
    if not any(sizes.values()):
        raise InputError("it is empty")
    name = max(sizes, key=sizes.__getitem__)
    remarks = [f"sheet {name!r}"] * (sum(map(bool, sizes.values())) > 1)
    return [Section.of_rows(pages[name])], remarks


def _rows(page: Any) -> list[list[Any]]:
    """The rows from the top of a sheet, with any narrow margin, so that positions hold."""
    if page.start is None:
        return []
    margin = [""] * page.start[1] if page.start[1] < 12 else []
    return [margin + row for row in page.iter_rows()]


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float | datetime.date) for cell in row)


def _check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """Raise if a stray value makes a sheet vast. The library holds every cell up to the last."""
    rows, letters, filled, rest = 0, b"A", 0, b""
    for piece in pieces(archive.open(name)):
        found = _FILLED_CELL.findall(rest + piece)
        rest, filled = piece[-200:], filled + len(found)
        rows = max(rows, *(int(row) for _, row in found), 0)
        letters = max(
            {letters, *(column.upper() for column, _ in found)}, key=lambda c: (len(c), c)
        )
    columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
    if rows * columns > min(limits.CELLS, max(limits.CELLS // 20, 20 * filled)):
        raise InputError(
            f"a sheet has values as far as column {letters.decode()} and row {rows:,}, which is "
            "over the limit on its area: delete any stray cells, or save the table as CSV"
        )
