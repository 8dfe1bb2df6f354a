"""Which of the lines above a table names its columns."""

import re

from .cells import SPACES, Rows, is_name_or_month, kind, split
from .shape import Shape
from .vocabulary import Role, role


def is_header(row: list[str]) -> bool:
    """Whether a row holds only names, and one of them is known."""
    names = all(kind(cell) in "tm" or is_name_or_month(cell) for cell in row)
    return names and any(role(cell) != Role.UNKNOWN for cell in row)


def find_header(lines: list[str], shape: Shape, separator: str) -> tuple[list[str], list[str]]:
    """The header's own cells, if there is one, and a distinct name for every column."""
    rows = [_aligned(_cells(line, shape, separator), shape, separator) for line in lines]
    if separator == SPACES:  # Any title splits into cells, so only its place marks the header.
        worded = [row for row in rows if any(map(str.isalpha, "".join(row)))]
        rows = [row for row in worded if role(row[0]) == Role.DATE or row is worded[-1]]
    ranked = [(rank, row) for at, row in enumerate(rows) if (rank := _rank(row, at, rows, shape))]
    if not ranked:
        return [], [f"column {i + 1}" for i in range(shape.width)]
    header = max(ranked)[1]
    while len(header) > shape.width and not header[-1]:
        header = header[:-1]
    header = header + [""] * (shape.width - len(header))
    names = [name or f"column {i + 1}" for i, name in enumerate(header)]
    for _, other in ranked:  # Several tickers repeat each name: another row tells them apart.
        joined = [f"{a} {b}".strip() for a, b in zip(names, other, strict=False)]
        if len(set(names)) < len(names) and len(set(joined)) == len(names):
            names = joined
    return header, [
        name + f" (column {i + 1})" * (names.count(name) > 1) for i, name in enumerate(names)
    ]


def _cells(line: str, shape: Shape, separator: str) -> list[str]:
    """A line's cells. In columns that are lined up with spaces, one space may be part of a name."""
    row = split(line, separator)
    if separator == SPACES and len(row) >= shape.width and '"' not in line:
        wide = re.split(r"\s{2,}|\t", line.strip())
        named = len(row) == shape.width and (shape.dates != 0 or role(row[0]) == Role.DATE)
        return wide if len(wide) in (shape.width - 1, shape.width) and not named else row
    return row


def _aligned(row: list[str], shape: Shape, separator: str) -> list[str]:
    """A possible header, with each cell over its column."""
    if separator == SPACES:
        row = re.sub(r"(?i)\b(adj\.?)\0", r"\1 ", "\0".join(row)).split("\0")
    row = [row[0].lstrip("# "), *row[1:]]
    if len(row) != shape.width - 1 or len(row[0]) >= 25:
        return row
    if separator == "," and _may_be_one_number(shape):
        return row
    if shape.dates == 0:  # R leaves the column of dates, or of row numbers, unnamed.
        unnamed = role(row[0]) < (Role.DATE if shape.width > 2 else Role.UNKNOWN)
    else:
        unnamed = shape.has_row_numbers and (shape.width > 2 or role(row[0]) < Role.UNKNOWN)
    return ["", *row] if unnamed else row


def _may_be_one_number(shape: Shape) -> bool:
    """Whether the two columns after the first could be the halves of numbers like 1,485."""
    halves = shape.columns[1:3]
    return len(halves) == 2 and all(c.lstrip("-").isdigit() for half in halves for c in half)


def _rank(row: list[str], at: int, rows: Rows, shape: Shape) -> tuple[int, ...] | None:
    """How like a header a row is: no prose, known words, names for most columns, a date's name."""
    columns = [i for i in range(shape.width) if i != shape.dates]
    named = [row[i] for i in columns if i < len(row) and row[i]]
    corner = row[shape.dates] if shape.dates is not None and shape.dates < len(row) else "?"
    dated = role(corner) == Role.DATE
    known = any(role(cell) != Role.UNKNOWN and len(cell) < 30 for cell in named)
    most = len(named) > len(columns) / 2
    if not named or not (known or most or dated or not corner):
        return None
    # A date beside a label is metadata, unless such names stand right over the columns.
    dates = any(kind(cell) == "d" and not is_name_or_month(cell) for cell in named)
    if dates and not (at == len(rows) - 1 and len(named) > 1 and (dated or not corner)):
        return None
    prose = len(row[0].split()) > 5
    return not prose, known and most, len(named), dated, not corner, at if corner else -at
