"""Finding the table in a text: the shape of its rows, and the first and last of them.

A row that is left out is counted. One that may be damaged data is kept, and becomes an error.
"""

import itertools
import re

from ..core.errors import InputError
from .cells import Rows, first_lines, kinds, split
from .grid import Grid
from .header import find_header, is_header
from .numbers import is_missing
from .sections import Section
from .shape import Shape
from .vocabulary import Role, roles


def find_grid(section: Section, separator: str) -> Grid:
    """Locate the table."""
    lines = first_lines(section.text)
    rows = [split(line, separator) for line in lines]
    shape = Shape.of(rows)
    start = _first_row(rows, shape)
    start = next((i for i in range(start) if _is_damaged_start(rows, i, start, shape)), start)
    offset = sum(len(line) + 1 for line in lines[:start])
    body, footers = _without_footers(section.text[offset:], separator, shape)
    above = [line for line, row in zip(lines[:start], rows, strict=False) if any(row)]
    header, names = find_header(above, shape, separator)
    named = max(i + 1 for i, name in enumerate(header) if name) if header else len(names)
    spare = [""] * (len(rows[start]) - len(names))  # Cells at the end of the first row.
    return Grid(
        names=names + spare,
        roles=roles(header + spare) if header else [Role.UNKNOWN] * len(names + spare),
        named=max(named, (shape.dates or 0) + 1),
        date_column=shape.dates,
        body=body,
        separator=separator,
        first_line=section.first_line + start,
        skipped=len(above) - bool(header) + footers,
        header=header and header + spare,
        heading="\n".join(lines[:start]),
    )


def _first_row(rows: Rows, shape: Shape) -> int:
    """The first row of data. A title that looks like one is known by the header soon after it."""
    for i, row in enumerate(rows):
        if shape.fits(row):
            later = itertools.pairwise([r for r in rows[i + 1 : i + 12] if any(r)][:4])
            headed = any(is_header(r) and len(r) >= len(row) for r in rows[:i])
            if headed or not any(
                is_header(a) and len(a) >= len(row) and shape.fits(b) for a, b in later
            ):
                return i
    raise InputError(f"no table of numbers starts in its first {len(rows)} lines")


def _is_damaged_start(rows: Rows, at: int, start: int, shape: Shape) -> bool:
    """Whether a row above the first good one belongs to the table, and not to its heading."""
    row = rows[at]
    if any(map(is_header, rows[at:start])):
        return False
    if shape.dates is not None:
        return shape.nearly_fits(row, rows[at + 1])
    known = any(map(is_header, rows[:at]))
    headed = known or any(kinds(above) == "t" * shape.width for above in rows[:at])
    if len(row) != shape.width or not headed:
        return False
    if shape.width > 1:
        return "n" in kinds(row)
    return known or sum(map(str.isdigit, row[0])) > len(row[0]) / 2


def _without_footers(text: str, separator: str, shape: Shape) -> tuple[str, int]:
    def line_before(end: int) -> tuple[int, list[str]]:
        start = text.rfind("\n", 0, max(end, 0)) + 1
        return start, split(text[start : max(end, 0)], separator)

    end, footers = len(text), 0
    while True:
        start, row = line_before(end)
        if any(row) or start == 0:
            if shape.dates is None:
                kept = all(map(is_missing, row))
            else:  # A download that was cut off in the middle of a date.
                kept = re.fullmatch(r"\d[\d\W]*", "".join(row[: shape.dates + 1][-1:])) is not None
            if (
                start == 0
                or kept
                or shape.fits(row)
                or shape.nearly_fits(row, line_before(start - 1)[1])
            ):
                return text[:end], footers
            footers += 1
        end = start - 1
