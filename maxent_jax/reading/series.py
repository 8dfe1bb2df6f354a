"""One column of a table in time order, and each period's true range from its highs and lows."""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import DataWarning, InputError, warn
from ..core.screening import find_codes
from ..core.wording import count_text, show
from ..preparing.rows import repeated_stamps
from .options import Reading, option
from .tables.price_table import PriceTable
from .tables.roles import Profiles
from .vocabulary import Role, extreme, qualifiers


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
    def of(cls, table: PriceTable, column: int, rows: Any) -> "Column":
        """The usable values on these rows of a loaded column."""
        name, faulty = table.grid.names[column], table.faults(column)[rows]
        values, done = np.where(faulty, np.nan, table.values(column).values[rows]), []
        dated = True if table.dates is None else ~table.dates.faults[rows]
        if blank := int(np.sum(np.isnan(values) & ~faulty & dated)):
            done.append(f"{count_text(blank)} with no value skipped")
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
            kept = kept[::-1] if backwards else kept[index[kept].argsort(kind="stable")]
        repeats = repeated_stamps(index[kept])
        if (keep := table.reading.keep) and len(repeats):
            done.append(f"{count_text(len(repeats))} dropped, to keep the {keep} of each time")
            kept, repeats = np.delete(kept, repeats - (keep == "last")), repeats[:0]
        differ = repeats[values[kept[repeats]] != values[kept[repeats - 1]]]
        rivals = dict(zip(kept[differ].tolist(), kept[differ - 1].tolist(), strict=True))
        if len(repeats) > len(differ):
            done.append(f"{count_text(len(repeats) - len(differ), 'duplicate row')} dropped")
        kept, faulty[list(rivals)] = np.delete(kept, repeats), True
        at = np.flatnonzero(faulty)

        def explain(fault: int) -> str:
            row = at[fault]
            if row not in rivals:
                return table.explain(column, rows[row])
            earlier, later = sorted((rivals[row], row))
            return (
                f"lines {lines[earlier]} and {lines[later]} give two values for "
                f"{show(index[row])}: {values[earlier]:g} and {values[later]:g}. "
                + _advice_on_repeats(index[dated], index[row], index[rivals[row]])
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
            last = end.normalize() if daily else end
            clear |= (earliest > end) | (undated & (earliest >= last))
        return ~clear

    def with_gaps(self) -> pd.Series:
        """The values, with NaN on each date whose value cannot be used."""
        if self.faults is None:
            return self.series
        dates = self.faults.earliest[self.faults.earliest == self.faults.latest].unique()
        whole = self.series.reindex(self.series.index.union(dates))
        return whole.mask(whole.index.isin(dates))


def _advice_on_repeats(times: pd.DatetimeIndex, time: pd.Timestamp, rival: pd.Timestamp) -> str:
    mend = (
        "delete the row that is wrong, or give the series a column of symbols if there are several"
    )
    if time != rival:
        return f"That day is stamped twice: {mend}"
    if time.tz is None and time.day_name() == "Sunday" and 1 <= time.hour <= 3:
        return f"If the clocks went back then, name their zone with {option('timezone')}"
    if _are_ticks(times):
        return f"These seem to be ticks: take the last of each time with {option('keep', 'last')}"
    return f"The file cannot say which is right: {mend}"


def _are_ticks(times: pd.DatetimeIndex) -> bool:
    """Whether times of day come unevenly, or with varying numbers of rows, as bars do not."""
    distinct, counts = np.unique(times.as_unit("ms").asi8, return_counts=True)
    if len(distinct) < 2:
        return not times.is_normalized
    gaps, repeats = np.unique(np.diff(distinct), return_counts=True)
    uneven = repeats.max() < 0.6 * repeats.sum() or gaps[repeats.argmax()] < 60_000
    crowded = np.bincount(counts).max() < 0.8 * len(counts)
    return bool(np.median(np.diff(distinct)) < 3_600_000 and (uneven or crowded))


def _bounds(index: pd.DatetimeIndex, undated: Any, at: Any) -> tuple[Any, Any]:
    """The dates of the rows `at`: their own or, in a file that is in order, their neighbours'."""
    dates = index.to_series().reset_index(drop=True).mask(undated)
    known = dates.dropna()
    if known.is_monotonic_increasing:
        ends = dates.ffill(), dates.bfill()
    else:
        ends = (dates.bfill(), dates.ffill()) if known.is_monotonic_decreasing else (dates, dates)
    return pd.DatetimeIndex(ends[0].iloc[at]), pd.DatetimeIndex(ends[1].iloc[at])


def _remove_codes(values: Any, table: PriceTable, column: int) -> list[str]:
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
    is_code = np.isin(written, codes)
    if not is_code.any():
        return []
    shown = " or ".join(f"{code:g}" for code in np.unique(written[is_code])[::-1])
    values[is_code] = np.nan
    return [f"{count_text(int(is_code.sum()))} with the missing-value code {shown} skipped"]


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


class Bars(NamedTuple):
    """The columns of the highs, the lows, and the closes that are on the same basis as those."""

    high: int
    low: int
    close: int


def find_bars(table: PriceTable, column: int) -> Bars | None:
    """The highs and lows of a column's own series, adjusted as it is if the file has those."""
    names, roles = table.grid.fields, table.grid.roles
    if not table.grid.header:
        return _unnamed_bars(table, column)
    if roles[column] > Role.PRICE:
        return None
    alongside = [
        i for i in table.numeric if table.date_column_for(i) == table.date_column_for(column)
    ]
    adjusted, rest = qualifiers(names[column])
    for basis in dict.fromkeys((adjusted, False)):
        alike = [i for i in alongside if qualifiers(names[i]) == (basis, rest)]
        if sum(roles[i] <= Role.PRICE for i in alongside if qualifiers(names[i])[0] == basis) <= 1:
            alike += [i for i in alongside if qualifiers(names[i]) == (basis, frozenset())]
        highs, lows = ([i for i in alike if extreme(names[i]) == side] for side in (1, -1))
        closes = [i for i in alike if roles[i] <= Role.PRICE]
        if highs and lows:
            return Bars(highs[0], lows[0], column if basis == adjusted or not closes else closes[0])
    return None


def _unnamed_bars(table: PriceTable, column: int) -> Bars | None:
    """With no header, the neighbouring columns that enclose this one most widely, row by row."""
    seen = Profiles(table.grid)
    near = [i for i in table.numeric if 0 < abs(i - column) <= 3 and seen.tracks(i, column)]
    near.sort(key=lambda i: np.subtract(*seen.values(i, column)).mean())
    if len(near) > 1 and seen.brackets(near[-1], near[0], column):
        return Bars(near[-1], near[0], column)
    return None


PARKINSON = 4 * math.log(2)
"""The ratio of the mean squared range to the variance."""


def true_width(high: Any, low: Any, x: Any) -> Any:
    """From a high and a low that are measured from their close, and the return to that close."""
    return np.maximum(high, np.maximum(-x, 0)) - np.minimum(low, np.minimum(-x, 0))


def true_ranges(
    table: PriceTable, bars: Bars, rows: Any, returns: pd.Series, kind: str
) -> tuple[pd.Series | None, str]:
    """Parkinson's variance from each true range, with NaN where there is none; and a remark.

    Everything is measured from the period's own close. The previous close then lies at minus the
    return, which adjusts it for a split or a dividend just as the return is.
    """
    high, low, close = (_on(table, i, rows, returns.index) for i in bars)
    written = high + low
    repeated = np.isclose(high, low, rtol=1e-9, atol=0)  # A feed that has only closes gives these.
    if repeated.any() and repeated[~np.isnan(written)].all():
        return None, "no range, as the highs and lows only repeat the closes"
    high, low = np.where(repeated, np.nan, [high, low])
    names, x = [table.grid.names[i] for i in bars], returns.to_numpy()
    if kind == "prices":
        with np.errstate(invalid="ignore", divide="ignore"):
            high, low, close = (np.where(v > 0, np.log(v), np.nan) for v in (high, low, close))
        high = _in_units_of(close, high, (names[0], names[2]), returns.index)
        low = _in_units_of(close, low, (names[1], names[2]), returns.index)
        if np.isnan(high + low).all() and not np.isnan(written).all():
            return None, "no range"
    crossed, known = high < low, ~np.isnan(high + low + close)
    if crossed.sum() > known.sum() / 2:
        raise InputError(
            f"column {names[0]!r} is below {names[1]!r} on most rows: their headers may be swapped"
        )
    beyond = np.fmax(close - high, low - close)
    outside = ~crossed & (beyond > np.fmax(high - low, np.median(np.abs(x))))
    if not known.any() or (~crossed & (beyond > 1e-9)).sum() > known.sum() / 4:
        cause = f"{names[2]!r} often lies outside them, as it does if only it is adjusted"
        said = f"no range was read from {names[0]!r} and {names[1]!r}"
        warn(f"{said}: {cause if known.any() else 'they are empty'}", DataWarning)
        return None, "no range"
    for faults, what in (
        (crossed, "the high is below the low"),
        (outside, "the close is far outside the high and the low"),
    ):
        for at in np.flatnonzero(faults)[:1]:
            warn(
                f"{what} on {count_text(int(faults.sum()))}, the first {show(returns.index[at])}, "
                "so the range is missing there",
                DataWarning,
            )
    width = true_width(high - close, low - close, x)
    wild = ~(crossed | outside) & (width > 25 * np.nanmedian(width) + 5 * np.abs(x))
    wild &= (width > 0.3) & (kind == "prices")
    for at in np.flatnonzero(wild)[:1]:
        warn(
            f"on {show(returns.index[at])} the high is {np.exp(high - low)[at]:.3g} times the low, "
            "though the close moved far less: one of them may be wrong, so the range is missing "
            "there",
            DataWarning,
        )
    values = np.where(crossed | outside | wild, np.nan, width**2 / PARKINSON)
    lacking = int(np.isnan(values).sum())
    gaps = f", missing on {count_text(lacking)}" if lacking else ""
    remark = f"range from {names[0]!r} and {names[1]!r}{gaps}"
    return pd.Series(values, returns.index), remark


def _in_units_of(close: Any, values: Any, names: tuple[str, str], index: pd.Index) -> Any:
    """Log highs or lows, with NaN and a warning where they are not in the units of the close."""
    gaps = (values - close)[known := ~np.isnan(values - close)]
    if not len(gaps):
        return values
    odd, usual = np.abs(values - close) > np.log(50), np.median(gaps)
    if abs(usual) > np.log(3) and np.median(np.abs(gaps - usual)) < 0.1:
        odd |= known & (np.abs(values - close - usual) < 0.5)
    if not odd.any():
        return values
    warn(
        f"column {names[0]!r} is about {np.exp(np.median((values - close)[odd])):.3g} times "
        f"{names[1]!r} on {count_text(int(odd.sum()))}, the first {show(index[odd][0])}, so the "
        "range is missing there: put both in the same units, as pence and pounds are not, and "
        "adjust both or neither",
        DataWarning,
    )
    return np.where(odd, np.nan, values)


def _on(table: PriceTable, column: int, rows: Any, index: pd.Index) -> Any:
    chosen = Column.of(table, column, rows)
    chosen.check(*moments(chosen.series.index, table.reading))
    return chosen.series.reindex(index).to_numpy()
