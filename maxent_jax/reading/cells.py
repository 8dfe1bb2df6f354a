"""Cutting a line into cells, and what kind of thing each holds."""

import csv
import functools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .dates import is_date
from .numbers import is_missing, is_number

SPACES = " "
"""As a separator, any run of spaces and tabs."""
ONE_COLUMN = "\x1f"
LINES, SAMPLE, COLUMNS = 2000, 120, 12
"""How many lines are searched for the table, and how many rows and columns give it its shape."""
Rows = list[list[str]]


def reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> Any:
    """A `csv.reader` that passes over padding."""
    lines = (
        (line.strip().replace("\t", " ") for line in lines)
        if separator == SPACES
        else (line.rstrip(" ") for line in lines)
    )
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    return [cell.strip() for cell in next(reader([line[:100_000]], separator), [])]


@functools.lru_cache(maxsize=4096)
def kind(cell: str) -> str:
    """m for missing, d for a date, n for a number, t for text."""
    return "m" if is_missing(cell) else "d" if is_date(cell) else "n" if is_number(cell) else "t"


def kinds(row: Iterable[str]) -> str:
    """The kind of each cell."""
    return "".join(map(kind, row))


def is_name_or_month(cell: str) -> bool:
    """Whether a cell, like `dec1` or `Mar24`, may be a column's name though it reads as a date."""
    return re.fullmatch(r"[^\W\d_]+[-_' ]?\d{1,4}", cell) is not None


def first_lines(text: str) -> list[str]:
    """The lines in which the table is looked for."""
    return text[: 2**22].split("\n", LINES)[:LINES]


def find_separator(text: str) -> str:
    """The separator under which most lines hold a date and a number or, failing that, a number."""
    filled = [line for line in first_lines(text) if line.strip()]
    lines = filled[: SAMPLE // 2] + filled[SAMPLE // 2 :][-SAMPLE // 2 :]

    def score(separator: str) -> float:
        rows = [split(line, separator) for line in lines]
        rows = [row for row in rows if (len(row) > 1) != (separator == ONE_COLUMN)]
        if separator == SPACES:  # Any sentence with a number in it has spaces too.
            rows = [row for row in rows if _is_spaced_data(row)]
        found = [kinds(row[:COLUMNS]) for row in rows]
        total = sum(("n" in k) * (1 + ("d" in k)) + 0.5 * ("d" in k and "m" in k) for k in found)
        return total * (0.7 if separator == SPACES else 1)  # Spaces also stand inside cells.

    best = max(("\t", ";", "|", ONE_COLUMN, ",", SPACES), key=score)
    pairs = [row for row in (split(line, ",") for line in lines) if len(row) == 2]
    if best == ONE_COLUMN and len(pairs) > len(lines) / 2:
        # Are "1,100" and "2,101" two columns, or one with decimal commas?
        firsts = [int(row[0]) for row in pairs if re.fullmatch(r"[0-9]{1,19}", row[0])]
        steps = np.diff(np.array(firsts, dtype=float))
        counts = len(firsts) > 2 and np.mean(np.abs(steps) == 1) > 0.8 and _one_way(steps)
        stamps = len(firsts) > 2 and min(firsts) > 1e8 and _one_way(steps)
        if pairs[0][1][:1].isalpha() or counts or stamps:
            return ","
    return best


def _is_spaced_data(row: list[str]) -> bool:
    found = kinds(row[:COLUMNS])
    padded = any(cell[-1:] in ",;|" or re.fullmatch(r"\d\.", cell) for cell in row[:-1] if cell)
    return not padded and ("d" in found or found.count("t") <= len(found) / 2)


def _one_way(steps: Any) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())
