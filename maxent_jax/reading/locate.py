"""Finding the table in a text file: its separator, its header, and its first and last rows.

A row that is left out is counted. One that may be damaged data is kept, and becomes an error.
"""

import dataclasses
import functools
import itertools
import re
from collections import Counter

import numpy as np

from ..core.errors import InputError
from .dates import is_date
from .grid import SPACES, Grid, Rows, split
from .numbers import is_missing, is_number, readings
from .vocabulary import Role, is_total, role

_LINES, _SAMPLE, _COLUMNS = 2000, 120, 12
"""How many lines are searched for the table, and how many rows and columns give it its shape."""
_ONE_COLUMN = "\x1f"


@functools.lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    """m for missing, d for a date, n for a number, t for text."""
    return "m" if is_missing(cell) else "d" if is_date(cell) else "n" if is_number(cell) else "t"


def _kinds(row: list[str]) -> str:
    return "".join(map(_kind, row))


@dataclasses.dataclass(frozen=True)
class _Shape:
    """What a row of data looks like."""

    width: int
    dates: int | None
    numbers: list[int]

    @classmethod
    def of(cls, rows: Rows) -> "_Shape":
        latest = [row for row in rows if any(row)][-_SAMPLE:]
        typical = [row for row in latest if set(_kinds(row[:_COLUMNS])) & {"n", "d"}]
        if not any("n" in _kinds(row) or len(row) > 1 for row in typical):
            raise InputError("it has no column of numbers")
        width = Counter(map(len, typical)).most_common(1)[0][0]
        columns = list(
            zip(*(_kinds(row[:_COLUMNS]) for row in typical if len(row) == width), strict=True)
        )
        dated = [i for i, kinds in enumerate(columns) if kinds.count("d") > 0.4 * len(kinds)]
        numbers = [
            i
            for i, kinds in enumerate(columns)
            if kinds.count("n") > kinds.count("t") and i not in dated
        ]
        return cls(width, dated[0] if dated else None, numbers)

    def fits(self, row: list[str]) -> bool:
        """Whether a row is data."""
        if self.dates is not None:
            return len(row) > max(self.dates, 1) and is_date(row[self.dates])
        kinds = [_kind(row[i]) for i in self.numbers if i < len(row)]
        return len(row) >= self.width and "n" in kinds and "t" not in kinds

    def nearly_fits(self, row: list[str], neighbour: list[str]) -> bool:
        """Whether a row just outside the table is too like data to pass for a title or a footer."""
        if self.dates is None:
            wordy = any(re.search(r"[^\W\d]{2}.*[ :]|^# |^\W+$|©", cell) for cell in row)
            plausible = "n" in _kinds(row) or not wordy
            return len(row) == self.width and plausible and not is_total(row[0])
        if len(row) < self.width:
            return False
        cell = row[self.dates]
        shared = [i for i in self.numbers if _kind(row[i]) == "n"]
        if sum(map(str.isdigit, cell)) > len(cell) / 2:
            return bool(shared)
        if is_total(cell) or not self.fits(neighbour):
            return False
        pairs = ((readings(row[i]), readings(neighbour[i])) for i in shared if i < len(neighbour))
        return any(
            abs(a - b) < 0.2 * abs(b)
            for ours, theirs in pairs
            for a, b in zip(ours, theirs, strict=True)
        )


def find_grid(text: str) -> Grid:
    """Locate the table."""
    lines = text[: 2**22].split("\n", _LINES)[:_LINES]
    filled = [line for line in lines if line.strip()]
    separator = _separator(filled[: _SAMPLE // 2] + filled[_SAMPLE // 2 :][-_SAMPLE // 2 :])
    rows = [split(line, separator) for line in lines]
    shape = _Shape.of(rows)
    start = _first_row(rows, shape)
    start = next((i for i in range(start) if _is_damaged_start(rows, i, start, shape)), start)
    body, footers = _without_footers(
        text[sum(len(line) + 1 for line in lines[:start]) :], separator, shape
    )
    above = [row for row in rows[:start] if any(row)]
    header, names = _header(above, shape, separator)
    if any(rows[start][len(names) :]):
        raise InputError(
            f"line {start + 1} has {len(rows[start])} fields, and the table has {len(names)}"
        )
    spare = [""] * (len(rows[start]) - len(names))  # Empty cells at the end of the first row.
    roles = (
        [role(name) for name in header + spare] if header else [Role.UNKNOWN] * len(names + spare)
    )
    skipped = len(above) - bool(header) + footers
    return Grid(
        names + spare,
        roles,
        shape.dates,
        body,
        separator,
        start + 1,
        skipped,
        header and header + spare,
    )


def _separator(lines: list[str]) -> str:
    """The separator under which most lines hold a date and a number or, failing that, a number."""

    def score(separator: str) -> float:
        rows = [split(line, separator) for line in lines]
        kinds = [
            _kinds(row[:_COLUMNS]) for row in rows if (len(row) > 1) != (separator == _ONE_COLUMN)
        ]
        return sum(("n" in k) * (1 + ("d" in k)) + 0.5 * ("d" in k and "m" in k) for k in kinds)

    best = max(("\t", ";", "|", _ONE_COLUMN, ",", SPACES), key=score)
    pairs = [row for row in (split(line, ",") for line in lines) if len(row) == 2]
    if best == _ONE_COLUMN and len(pairs) > len(lines) / 2:
        # Are "1,100" and "2,101" two columns, or one with decimal commas?
        firsts = [int(row[0]) for row in pairs if re.fullmatch(r"[0-9]{1,9}", row[0])]
        if pairs[0][1][:1].isalpha() or (len(firsts) > 2 and (np.diff(firsts) == 1).all()):
            return ","
    return best


def _is_header(row: list[str]) -> bool:
    return not set(_kinds(row)) & {"n", "d"} and any(role(cell) != Role.UNKNOWN for cell in row)


def _first_row(rows: Rows, shape: _Shape) -> int:
    """The first row of data. A title that looks like one is known by the header soon after it."""
    for i, row in enumerate(rows):
        if shape.fits(row):
            later = itertools.pairwise([r for r in rows[i + 1 : i + 12] if any(r)][:4])
            headed = any(_is_header(r) and len(r) >= len(row) for r in rows[:i])
            if headed or not any(
                _is_header(a) and len(a) >= len(row) and shape.fits(b) for a, b in later
            ):
                return i
    raise InputError(f"no table of numbers starts in its first {len(rows)} lines")


def _is_damaged_start(rows: Rows, at: int, start: int, shape: _Shape) -> bool:
    """Whether a row above the first good one belongs to the table, and not to its heading."""
    row = rows[at]
    if any(map(_is_header, rows[at:start])):
        return False
    if shape.dates is not None:
        return shape.nearly_fits(row, rows[at + 1])
    known = any(map(_is_header, rows[:at]))
    headed = known or any(_kinds(above) == "t" * shape.width for above in rows[:at])
    if len(row) != shape.width or not headed:
        return False
    if shape.width > 1:
        return "n" in _kinds(row)
    return known or sum(map(str.isdigit, row[0])) > len(row[0]) / 2


def _without_footers(text: str, separator: str, shape: _Shape) -> tuple[str, int]:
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


def _header(above: Rows, shape: _Shape, separator: str) -> tuple[list[str], list[str]]:
    """The header's own cells, if there is one, and a distinct name for every column."""
    rows = [_aligned(row, shape, separator) for row in above]
    ranked = [(rank, row) for at, row in enumerate(rows) if (rank := _rank(row, at, shape))]
    if not ranked:
        return [], [f"column {i + 1}" for i in range(shape.width)]
    header = max(ranked)[1]
    while len(header) > shape.width and not header[-1]:
        header = header[:-1]
    header = header + [""] * (shape.width - len(header))
    names = [name or f"column {i + 1}" for i, name in enumerate(header)]
    for (
        _,
        other,
    ) in ranked:  # Several tickers repeat each name: another header row tells them apart.
        joined = [f"{a} {b}".strip() for a, b in zip(names, other, strict=False)]
        if len(set(names)) < len(names) and len(set(joined)) == len(names):
            names = joined
    return header, [
        name + f" (column {i + 1})" * (names.count(name) > 1) for i, name in enumerate(names)
    ]


def _aligned(row: list[str], shape: _Shape, separator: str) -> list[str]:
    """A possible header, with each cell over its column."""
    if separator == SPACES:
        row = re.sub(r"(?i)\b(adj\.?)\0", r"\1 ", "\0".join(row)).split("\0")
    row = [row[0].lstrip("# "), *row[1:]]
    short = len(row) == shape.width - 1 and shape.dates == 0 and len(row[0]) < 25
    if short and role(row[0]) < (Role.DATE if shape.width > 2 else Role.UNKNOWN):
        return ["", *row]  # R leaves the column of dates unnamed.
    return row


def _rank(row: list[str], at: int, shape: _Shape) -> tuple[int, ...] | None:
    """How like a header a row is: known words, then names for most columns, then a date's name."""
    columns = [i for i in range(shape.width) if i != shape.dates]
    named = [row[i] for i in columns if i < len(row) and row[i]]
    if not named or any(map(is_date, named)):
        return None
    known = any(role(cell) != Role.UNKNOWN and len(cell) < 30 for cell in named)
    corner = row[shape.dates] if shape.dates is not None and shape.dates < len(row) else "?"
    most = len(named) > len(columns) / 2
    return known and most, len(named), role(corner) == Role.DATE, not corner, at if corner else -at
