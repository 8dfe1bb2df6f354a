"""One column of a table in time order, and the part of it between two dates."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import DataWarning, InputError, warn
from ..core.screening import find_codes
from .options import Reading, counted, option, show
from .table import Table


class _Faults(NamedTuple):
    """Rows that cannot be used, in the file's order, and when each may have been."""

    earliest: Any
    latest: Any
    """NaT where there is no bound. A row with no date lies strictly between its neighbours."""
    explain: Callable[[int], str]


@dataclasses.dataclass(frozen=True)
class Column:
    """A column's values in time order and once each."""

    series: pd.Series
    lines: Any
    done: list[str]
    """What was done to get them, in words."""
    faults: _Faults | None

    @classmethod
    def of(cls, table: Table, column: int, rows: Any) -> "Column":
        """The usable values on these rows of a loaded column."""
        name, faulty = table.grid.names[column], table.faults(column)[rows]
        values, done = np.where(faulty, np.nan, table.values(column).values[rows]), []
        dated = True if table.dates is None else ~table.dates.faults[rows]
        if blank := int(np.sum(np.isnan(values) & ~faulty & dated)):
            done.append(f"{counted(blank)} with no value skipped")
        done += _remove_codes(values, table, column)
        kept = np.flatnonzero(~np.isnan(values))
        if table.dates is None:
            for row in rows[faulty][:1]:
                raise InputError(table.explain(column, row))
            series = pd.Series(values[kept], pd.RangeIndex(len(rows))[kept], name=name)
            return cls(series, table.cells.lines[rows[kept]], done, None)

        index, lines = table.dates.values[rows].rename("date"), table.cells.lines[rows]
        if not index[kept].is_monotonic_increasing:
            backwards = index[kept].is_monotonic_decreasing
            done.append("newest first, so reversed" if backwards else "sorted by date")
            kept = kept[index[kept].argsort(kind="stable")]
        repeats = np.flatnonzero(np.diff(index.asi8[kept]) == 0) + 1
        differ = repeats[values[kept[repeats]] != values[kept[repeats - 1]]]
        rivals = dict(zip(kept[differ].tolist(), kept[differ - 1].tolist(), strict=True))
        if len(repeats) > len(differ):
            done.append(f"{counted(len(repeats) - len(differ), 'duplicate row')} dropped")
        kept, faulty[list(rivals)] = np.delete(kept, repeats), True
        at = np.flatnonzero(faulty)

        def explain(fault: int) -> str:
            row = at[fault]
            if row not in rivals:
                return table.explain(column, rows[row])
            return (
                f"lines {lines[rivals[row]]} and {lines[row]} give two values for "
                f"{show(index[row])}: {values[rivals[row]]:g} and {values[row]:g}"
            )

        faults = (
            _Faults(*_bounds(index, table.dates.faults[rows], at), explain) if len(at) else None
        )
        return cls(pd.Series(values[kept], index[kept], name=name), lines[kept], done, faults)

    def check(self, start: Any, end: Any) -> int:
        """Raise if a fault may lie from `start` to `end`. Returns how many others there are."""
        if self.faults is None:
            return 0
        for fault in np.flatnonzero(self._touching(start, end))[:1]:
            raise InputError(self.faults.explain(fault))
        return len(self.faults.earliest)

    def is_sound(self, start: Any, end: Any) -> bool:
        """Whether no fault can lie from `start` to `end`."""
        return self.faults is None or not self._touching(start, end).any()

    def _touching(self, start: Any, end: Any) -> Any:
        assert self.faults is not None
        earliest, latest = self.faults[:2]
        undated, clear = earliest != latest, np.zeros(len(earliest), dtype=bool)
        if start is not None:
            clear |= (latest < start) | (undated & (latest == start))
        if end is not None:
            daily = self.series.index.is_normalized
            clear |= (earliest > end) | (
                undated & (earliest >= (end.normalize() if daily else end))
            )
        return ~clear

    def with_gaps(self) -> pd.Series:
        """The values, with NaN on each date whose value cannot be used."""
        if self.faults is None:
            return self.series
        dates = self.faults.earliest[self.faults.earliest == self.faults.latest].unique()
        whole = self.series.reindex(self.series.index.union(dates))
        return whole.mask(whole.index.isin(dates))


def _bounds(index: pd.DatetimeIndex, undated: Any, at: Any) -> tuple[Any, Any]:
    """The dates of the rows `at`: their own or, in a file that is in order, their neighbours'."""
    dates = index.to_series().reset_index(drop=True).mask(undated)
    known = dates.dropna()
    if known.is_monotonic_increasing:
        ends = dates.ffill(), dates.bfill()
    else:
        ends = (dates.bfill(), dates.ffill()) if known.is_monotonic_decreasing else (dates, dates)
    return pd.DatetimeIndex(ends[0].iloc[at]), pd.DatetimeIndex(ends[1].iloc[at])


def _remove_codes(values: Any, table: Table, column: int) -> list[str]:
    """Put NaN in place of missing-value codes, and say which they were."""
    scale = 100 if table.has_percent_signs(column) else 1
    written = np.round(values * scale, 9) if scale > 1 else values
    codes = [float(m) for m in table.reading.markers if re.fullmatch(r"[-+]?\d*\.?\d+", m)]
    if table.reading.knows_codes:
        said = re.findall(r"(?im)^.*\bmissing\b.*$", table.heading)
        codes += map(float, re.findall(r"(?<![\w.])-\d\d+(?:\.\d+)?", " ".join(said)))
        sure, doubtful = find_codes(written[~np.isnan(written) & ~np.isin(written, codes)])
        codes += sure
        for code in doubtful:
            warn(
                f"column {table.grid.names[column]!r} holds {code:g}, which was kept as a value: "
                f"if it stands for a missing one, say so with {option('missing', f'{code:g}')}",
                DataWarning,
            )
    found = np.isin(written, codes)
    if not found.any():
        return []
    shown = " or ".join(f"{code:g}" for code in np.unique(written[found])[::-1])
    values[found] = np.nan
    return [f"{counted(int(found.sum()))} with the missing-value code {shown} skipped"]


def moments(index: pd.Index, reading: Reading) -> list[Any]:
    """The first and the last moment that were asked for, in the index's zone. None if open."""
    ends = [None, None]
    for side, given in enumerate((reading.start, reading.end)):
        if given is None:
            continue
        if not isinstance(index, pd.DatetimeIndex):
            raise InputError("it has no dates, so a range of dates cannot be chosen")
        text = re.sub(r"^(\d{4})(0[1-9]|1[0-2])$", r"\1-\2", str(given))
        try:
            if not text[:4].isdigit():
                raise ValueError
            timed = ":" in text and not text.endswith(" 00:00:00")
            # A day, a month or a year reaches to its own end.
            moment = pd.Timestamp(text) if timed or not side else pd.Period(show(text)).end_time
        except ValueError:
            raise InputError(f"cannot read {given!r} as a date: write it as 2020-01-31") from None
        ends[side] = moment.tz_localize(index.tz) if None in (moment.tz, index.tz) else moment
    return ends
