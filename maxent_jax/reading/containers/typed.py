"""A section of typed cells, as Parquet, workbooks, JSON and data frames hold them."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ..cells import as_cell, as_column, is_blank
from .delimited import TextSection
from .sections import Cells, Line, Record, Section


@dataclasses.dataclass(frozen=True)
class TypedSection(Section):
    """Rows of values of any type, and under those any whole columns."""

    rows: Sequence[Sequence[Any]]
    arrays: Sequence[Any] = ()

    @property
    def separator(self) -> str:
        return ""

    @property
    def end(self) -> int:
        return len(self.rows) + (len(self.arrays[0]) if self.arrays else 0)

    @property
    def length(self) -> int:
        return self.end

    def line_at(self, position: int) -> Line:
        at = position - len(self.rows)
        values = self.rows[position] if at < 0 else [array[at] for array in self.arrays]
        cells = [as_cell(value) for value in values] or [""]
        return Line(position, position + 1, cells, "\t".join(cells))

    def part(self, start: int, end: int, title: str | None = None) -> Self:
        within = slice(max(start - len(self.rows), 0), max(end - len(self.rows), 0))
        return dataclasses.replace(
            self,
            rows=self.rows[start:end],
            arrays=[array[within] for array in self.arrays],
            title=title or "",
            first_line=self.first_line + start,
        )

    def gaps(self) -> Iterator[tuple[int, int]]:
        edges = np.flatnonzero(np.diff(np.r_[True, self._filled, True])).tolist()
        return zip(edges[::2], edges[1::2], strict=True)

    def records(self, width: int, named: int) -> Iterator[Record]:
        return (Record(line.start, line.cells) for line in self.forwards())

    def columns(self, wanted: list[int], width: int, named: int) -> Cells | None:
        widest = max([len(self.arrays), *map(len, self.rows)])
        if not all(pd.isna(self._column(i)).all() for i in range(named, widest)):
            return None
        first = self._column(0)
        if first.dtype == object and any(isinstance(v, str) and "#" in v for v in first):
            return None
        kept = np.flatnonzero(self._filled)
        columns = {i: as_column(self._column(i)[kept]) for i in wanted}
        return Cells(columns, self.first_line + kept, {})

    def _column(self, column: int) -> Any:
        """A column's values, with None for a blank one."""
        if self.arrays and not self.rows:
            return self.arrays[column]
        values = [row[column] if column < len(row) else None for row in self.rows]
        values += list(self.arrays[column]) if self.arrays else []
        return np.fromiter((None if is_blank(value) else value for value in values), dtype=object)

    @functools.cached_property
    def _filled(self) -> Any:
        """Which rows hold anything."""
        above = np.array([not all(map(is_blank, row)) for row in self.rows], dtype=bool)
        if not self.arrays:
            return above
        return np.r_[above, ~np.all([pd.isna(array) for array in self.arrays], axis=0)]


def section_of_rows(rows: Sequence[Sequence[Any]], **details: Any) -> Section:
    """The section for rows of values. A lone column of text may hold the lines of a CSV file."""
    lines = []
    for row in rows:
        filled = [value for value in row if not is_blank(value)]
        if len(filled) > 1 or not all(isinstance(value, str) for value in filled):
            return TypedSection(rows, **details)
        lines.append(as_cell(filled[0]) if filled else "")
    return TextSection("\n".join(lines), **details)


def section_of_frame(frame: pd.DataFrame) -> Section:
    """The section for a frame, with its index unless that only counts the rows."""
    counted = frame.index.dtype.kind == "i" and frame.index.name is None
    levels = (
        [] if counted else [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    )
    header = _header(frame.columns, [level.name for level in levels])
    arrays = [_array(column) for column in (*levels, *(column for _, column in frame.items()))]
    return TypedSection(header, arrays, first_line=1 - len(header), unit="row")


def _header(columns: pd.Index, index_names: list[Any]) -> list[list[Any]]:
    """A row for each level of the columns' names, laid out as pandas writes them in a sheet."""
    if columns.nlevels == 1:
        return [[*index_names, *columns]]
    rows = []
    for i, name in enumerate(columns.names):
        corner = [name, *[None] * len(index_names)][: len(index_names)]
        rows.append([*corner, *columns.get_level_values(i)])
    return [*rows, index_names + [None] * len(columns)] if any(index_names) else rows


def _array(column: pd.Series | pd.Index) -> Any:
    """A column as numbers, days, timestamps or objects."""
    if column.dtype.kind == "M":
        times = pd.DatetimeIndex(column)
        are_days = times.tz is None and times.dropna().is_normalized
        return times.to_numpy().astype("M8[D]") if are_days else times
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return column.to_numpy()
    return column.to_numpy(dtype=object)
