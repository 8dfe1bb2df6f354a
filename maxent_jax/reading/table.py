"""The columns of a price file, by name and in time order."""

import functools
import re
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from .dates import from_numbers, is_iso, parse_dates
from .grid import Grid
from .numbers import is_missing, is_number, parse_numbers
from .vocabulary import Role, plain


class Table:
    """Finds the dates and the candidate columns of a grid, and reads them."""

    def __init__(self, grid: Grid, dayfirst: bool | None, decimal: str | None):
        self.grid, self._dayfirst, self._decimal = grid, dayfirst, decimal

    def _sampled(self, column: int) -> list[str]:
        return [row[column] for row in self.grid.sample if not is_missing(row[column])]

    @functools.cached_property
    def _date_columns(self) -> list[int]:
        """The column of dates and that of times, or those of year, month and day."""
        grid = self.grid
        names = [plain(name) for name in grid.names]
        if grid.date_column is None:
            if {"year", "month", "day"} <= set(names):
                return [names.index(part) for part in ("year", "month", "day")]
            named = [
                i for i, role in enumerate(grid.roles) if role == Role.DATE and self._sampled(i)
            ]
            # A spreadsheet's count of days, under no name, beside the prices.
            serial = all(re.fullmatch(r"[2-5]\d{4}", cell) for cell in self._sampled(0) or [""])
            return named[:1] or [0] * (serial and len(names) > 1 and names[0] == "column 1")
        for i in range(len(names)):
            spelling = r"\d{4,6}" if names[i] == "time" else r"\d\d?:\d\d.*"
            cells = self._sampled(i)
            if (
                i != grid.date_column
                and cells
                and all(re.fullmatch(rf"{spelling}|\d\d?:\d\d.*", c) for c in cells)
            ):
                return [grid.date_column, i]
        return [grid.date_column]

    @functools.cached_property
    def numeric(self) -> list[int]:
        """The columns of numbers, leaving out dates and any that only counts the rows."""
        found = []
        for i in range(len(self.grid.names)):
            cells = self._sampled(i)
            if i not in self._date_columns and sum(map(is_number, cells)) > len(cells) / 2:
                found.append(i)
        if len(found) > 1 and found[0] == 0:
            first = [
                line.split(self.grid.separator)[0].strip('" ')
                for line in self.grid.body[:20000].split("\n")[:5]
            ]
            if (
                all(cell.isascii() and cell.isdigit() for cell in first)
                and (np.diff(list(map(int, first))) == 1).all()
            ):
                return found[1:]
        return found

    def listing(self, columns: list[int]) -> str:
        """Some names, for a message."""
        names = [repr(self.grid.names[i]) for i in columns]
        return ", ".join(names[:20]) + f" and {len(names) - 20} more" * (len(names) > 20)

    def find(self, column: str | int) -> int:
        """The column with this name, in any letter case, or at this position counting from 1."""
        names = self.grid.names
        for same in (str, str.casefold, plain):
            matches = [i for i, name in enumerate(names) if same(name) == same(str(column).strip())]
            if len(matches) == 1:
                return matches[0]
        if str(column).isdecimal() and 1 <= int(column) <= len(names):
            return int(column) - 1
        within = [i for i in self.numeric if plain(str(column)) in plain(names[i]).split()]
        if within and len(best := self.preferred(within)) == 1:
            return best[0]
        raise InputError(
            f"it has no column {column!r}; its columns of numbers are {self.listing(self.numeric)}"
        )

    def preferred(self, among: list[int]) -> list[int]:
        """The columns that their headers recommend most: adjusted closes first."""
        if not among:
            raise InputError("it has no column of numbers")
        best = min(self.grid.roles[i] for i in among)
        return [i for i in among if self.grid.roles[i] == best]

    def load(self, columns: list[int]) -> None:
        """Read the dates, and the text of these columns."""
        dates, found = self._date_columns, None
        simple = (
            len(dates) == 1
            and dates[0] not in columns
            and all(map(is_iso, self._sampled(dates[0])))
        )
        if self._decimal != "," and (simple or not dates):
            found = self.grid.read_plain(columns, dates[0] if dates else None)
        self._cells, self.lines = found or self.grid.read(list(dict.fromkeys(dates + columns)))
        self.dates = self._read_dates() if self._date_columns else None

    def _read_dates(self) -> pd.DatetimeIndex | None:
        parts = [self._cells[i] for i in self._date_columns]
        cells = parts[0]
        if len(parts) == 3:
            cells = parts[0] + "-" + parts[1] + "-" + parts[2]
        elif len(parts) == 2:
            times = (
                t if ":" in t else ":".join(re.findall("..", t.zfill(len(t) + len(t) % 2)))
                for t in parts[1]
            )
            cells = np.array(
                [f"{d.removesuffix(' 00:00:00')} {t}" for d, t in zip(cells, times, strict=True)],
                dtype=object,
            )
        elif self.grid.date_column is None and all(
            map(is_number, self._sampled(self._date_columns[0]))
        ):
            counted = self.values(self._date_columns[0])
            if np.isnan(counted).any():
                raise InputError(
                    f"line {self.lines[np.argmax(np.isnan(counted))]}: the date is missing"
                )
            dates = from_numbers(counted)
            if dates is None and (np.diff(counted) < 0).all():  # Periods by number, newest first.
                self._cells, self.lines = (
                    {i: c[::-1] for i, c in self._cells.items()},
                    self.lines[::-1],
                )
            return dates
        return parse_dates(cells, self.lines, self._dayfirst)

    def values(self, column: int) -> Any:
        """A loaded column's numbers in the file's order, with NaN where they are missing."""
        return parse_numbers(
            self._cells[column], self.lines, self.grid.names[column], self._decimal
        )

    def has_percent_signs(self, column: int) -> bool:
        """Whether the column is written in percent."""
        return any("%" in cell for cell in self._sampled(column))
