"""Reads a workbook's cells in a process of its own, under a cap on memory.

The library holds every cell up to the last, and a copy of a shared text for each use. A small file
can so ask for any amount of memory, and the library then aborts its process. This file is run as a
script, and imports nothing of ours.
"""

import contextlib
import io
import pickle
import sys
from typing import Any


def read_pages(contents: bytes, sheet: str | None) -> tuple[list[str], dict[str, Any]] | str:
    """The sheets' names, and the rows of one sheet or of all. For a damaged file, the cause."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(contents))
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            sheet = {str(i): name for i, name in enumerate(names, 1)}.get(sheet, sheet)
        return names, {
            page.name: _rows(book.get_sheet_by_name(page.name))
            for page in book.sheets_metadata
            if page.typ == calamine.SheetTypeEnum.WorkSheet and sheet in (None, page.name)
        }
    except (calamine.CalamineError, OSError, ValueError) as error:
        return str(error)


def _rows(page: Any) -> list[list[Any]]:
    """The rows from the top of a sheet, with any narrow margin, so that positions hold."""
    if page.start is None:
        return []
    margin = [""] * page.start[1] if page.start[1] < 12 else []
    return [margin + row for row in page.iter_rows()]


def _main() -> None:
    contents, sheet, memory = pickle.load(sys.stdin.buffer)
    with contextlib.suppress(ImportError, ValueError, OSError):  # A lower cap stays as it is.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    pickle.dump(read_pages(contents, sheet), sys.stdout.buffer)


if __name__ == "__main__":
    _main()
