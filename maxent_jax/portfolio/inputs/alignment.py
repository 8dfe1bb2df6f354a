"""Putting several assets' returns on one index, each with its own dates."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Real
from ...core.errors import InputError, group_warnings, list_assets
from ...core.frames import to_pandas
from ...core.notes import Note, reworded, span_of
from ...core.wording import as_clause, as_sentence, count_text
from ...inputs import timeline
from ...inputs.continuation import restyle_labels
from ...inputs.data import floats
from ...model.columns import check_finite
from ...preparing.rows import open_rows
from ...reading.options import option
from ...report.tables import label
from . import periods

_COARSER = 1.9
"""Returns are of a longer period than others if they lie so many times as far apart."""


@dataclasses.dataclass(frozen=True)
class Alignment:
    """What was done to put the assets' returns on one index."""

    counts: Real
    """By asset, its returns of a shorter period than the portfolio's: how many lay before the first
    period, were merged into one, and lay after the last."""
    returns: pd.DataFrame
    """Those returns, by date and asset, with NaN where there is none."""
    finer: tuple[int, ...] = ()
    """The positions of the assets that have such returns."""
    matched: str | None = None
    """The trading date, week or month, if returns with different stamps were matched by that."""
    offsets: tuple[float, ...] | None = None
    """With trading dates, each asset's `day_offset`. A few new rows could not tell it."""
    repairs: tuple[Note, ...] = ()
    """What was done to each asset's own rows before that, in sentences."""

    @property
    def dropped(self) -> pd.Index:
        """The dates of those returns."""
        return self.returns.index

    @property
    def notes(self) -> list[Note]:
        """The same in words, if there are any such returns."""
        if not self.finer or not len(self.dropped):
            return []
        before, _, after = self.counts.sum(axis=0)
        finer = list_assets(self.returns.columns[list(self.finer)])
        text = f"the returns of {finer} are summed over the longer periods of the other assets"
        for count, when in ((before, "before the first"), (after, "after the last")):
            text += f"; left out {count_text(int(count), 'return')} {when}" if count else ""
        return [Note(text, "data", dates=span_of(timeline.moments(self.dropped), slice(None)))]


def asset_index(assets: Iterable[Hashable]) -> pd.Index:
    """Names as the labels of a portfolio's columns. A tuple stays one name."""
    return pd.Index(list(assets), name="asset", tupleize_cols=False)


class Joined(NamedTuple):
    """Columns over all their dates, with NaN where one has no return; and see `Alignment`."""

    frame: pd.DataFrame
    matched: str | None
    offsets: tuple[float, ...] | None
    repairs: tuple[Note, ...]


def join_columns(
    columns: Mapping[Hashable, Any], past: Alignment | None = None, fitted: pd.Index | None = None
) -> Joined:
    """The columns on one index. New returns are matched as those on the `fitted` dates were."""
    series, repairs = _repaired(columns)
    series, offsets = _on_trading_dates(series, past, fitted)
    first = next(iter(series.values())).index
    if all(column.index is first or column.index.equals(first) for column in series.values()):
        values = np.stack([column.to_numpy() for column in series.values()]).T
        frame = pd.DataFrame(values, first, asset_index(series))
    else:
        columns = _comparable_indexes(series)
        frame = pd.concat(columns.values(), axis=1, ignore_index=True, sort=False)
        frame = frame.sort_index().set_axis(asset_index(series), axis=1)
    matched = past.matched if past and past.matched else periods.TRADING_DATE if offsets else None
    if (present := frame.notna().to_numpy()).all():
        return Joined(frame, matched, offsets, repairs)
    period = (
        periods.period_of(frame.index, present) if fitted is None else periods.period_of(fitted)
    )
    moved = periods.by_period(frame, period)
    return Joined(moved, matched if moved is frame else period, offsets, repairs)


def _on_trading_dates(
    series: dict[Hashable, pd.Series], past: Alignment | None, fitted: pd.Index | None
) -> tuple[dict[Hashable, pd.Series], tuple[float, ...] | None]:
    """Daily bars on plain dates, if their own stamps will not do; and the offsets that took."""
    offsets = None if past is None else past.offsets
    indexes: dict[int, Any] = {}
    for column in series.values():  # The columns of a frame share their index.
        if id(column.index) not in indexes:
            indexes[id(column.index)] = timeline.moments(column.index)
    if any(times is None or times.hasnans for times in indexes.values()):
        return series, offsets
    if all(times.tz is None and times.is_normalized for times in indexes.values()):
        return series, offsets
    stamped = {
        key: column.set_axis(indexes[id(column.index)]).dropna() for key, column in series.items()
    }
    known = None if fitted is None else timeline.moments(fitted)
    daily = known is not None and known.tz is None and known.is_normalized
    if offsets is None and (daily or fitted is None):
        offsets = periods.offsets_needed([column.index for column in stamped.values()], daily=daily)
    if offsets is None:
        return series, None
    return {
        key: column.set_axis(periods.trading_dates(column.index, offset))
        for (key, column), offset in zip(stamped.items(), offsets, strict=True)
    }, offsets


def _series(columns: Mapping[Hashable, Any]) -> dict[Hashable, pd.Series]:
    series = {}
    for key, given in columns.items():
        if isinstance(given, InputError):
            raise InputError(f"{key!r} could not be read: {given}")
        given = to_pandas(given, dated=True)
        values = floats(given, f"the returns of {key!r}")
        if values.ndim != 1:
            raise InputError(f"the returns of {key!r} must be one series; got shape {values.shape}")
        series[key] = pd.Series(values, given.index if isinstance(given, pd.Series) else None)
    return series


def _repaired(
    columns: Mapping[Hashable, Any],
) -> tuple[dict[Hashable, pd.Series], tuple[Note, ...]]:
    """Each series in time order, on the days that its market was open; and what that took.

    Halts stay, since the other assets trade on. Each margin leaves out its own.
    """
    ordered, notes, moments = {}, {}, {}
    for key, column in _series(columns).items():
        attrs = getattr(columns[key], "attrs", {})
        if id(column.index) not in moments:  # The columns of a frame share their index.
            moments[id(column.index)] = timeline.dates_for_order(column.index)
        try:
            rows, notes[key] = open_rows(column.to_numpy(), moments[id(column.index)], attrs)
        except InputError as error:
            raise InputError(f"for {key!r}, {error}") from None
        if rows is not None and moments[id(column.index)] is None:
            column = column.where(
                np.isin(np.arange(len(column)), rows)
            )  # Only its place matches a row.
        elif rows is not None:
            column = column.iloc[rows]
        ordered[key] = column
    clauses = {key: [reworded(note, as_clause(note)) for note in notes[key]] for key in notes}
    return ordered, tuple(reworded(note, as_sentence(note)) for note in group_warnings(clauses))


def _comparable_indexes(series: dict[Hashable, pd.Series]) -> dict[Hashable, pd.Series]:
    """Series with different indexes, as times or counts that can be compared."""
    first, dated = next(iter(series)), {}
    for key, column in series.items():
        lines = timeline.as_comparable(column.index, series[first].index)
        if lines is None or column.index.equals(pd.RangeIndex(len(column))):
            raise InputError(
                f"the columns' rows differ, and those of {key!r} have no dates to match them by: "
                "pass Series on dates, or one frame"
            )
        if timeline.zones_differ(*lines):
            raise InputError(
                f"only one of {first!r} and {key!r} has a time zone, so their times cannot be "
                "matched: give the other its own, with tz_localize. For files, "
                f"{option('timezone')} names the zone of those that have none"
            )
        if not lines[0].is_unique:
            repeated = label(lines[0][lines[0].duplicated()][0])
            raise InputError(f"{key!r} has more than one return on {repeated}")
        dated[key] = column.set_axis(timeline.in_zone_of(*lines)).sort_index()
    if len({str(getattr(column.index, "tz", None)) for column in dated.values()}) > 1:
        raise InputError("some columns are dated by day and others by time: give all the same kind")
    return dated


def finer_assets(frame: pd.DataFrame) -> tuple[int, ...]:
    """The columns whose returns are of a shorter period than others', as days are beside weeks."""
    present, times = frame.notna().to_numpy(), timeline.moments(frame.index)
    if present.all():
        return ()
    line = np.arange(len(frame)) if times is None else times.asi8
    steps = [np.diff(line[column]) for column in present.T]
    shortest, usual = np.transpose(
        [np.quantile(gaps, [0.25, 0.5]) if len(gaps) else (0, np.inf) for gaps in steps]
    )
    return tuple(np.flatnonzero(_COARSER * usual <= shortest.max()).tolist())


def on_longest_period(
    frame: pd.DataFrame,
    finer: tuple[int, ...],
    summed: Callable[[Real, Real], Real],
    *,
    running: bool = False,
) -> tuple[pd.DataFrame, Alignment]:
    """The returns, with those of the `finer` assets summed up to each of the others' dates.

    If the assets are already `running`, no row comes before the first period.
    """
    values = frame.to_numpy()
    present, counts = ~np.isnan(values), np.zeros((values.shape[1], 3), int)
    for i in np.flatnonzero(np.isinf(values).any(axis=0)).tolist():
        what = f"the returns of {frame.columns[i]!r}"
        check_finite(
            np.where(present[:, i], values[:, i], 0), what, lambda at: label(frame.index[at])
        )
    is_date = np.delete(present, finer, axis=1).any(axis=1)
    ends, periodic = np.flatnonzero(is_date), values[is_date]
    first = 0 if running or not len(ends) else ends[0]
    for i in finer:
        rows = np.flatnonzero(present[:, i])
        places = np.where(rows < first, -1, np.searchsorted(ends, rows))
        inside = (places >= 0) & (places < len(ends))
        dates, starts = np.unique(places[inside], return_index=True)
        periodic[dates, i] = summed(values[rows[inside], i], starts)
        counts[i] = np.sum(places < 0), inside.sum() - len(dates), np.sum(places == len(ends))
    dropped = frame[present.any(axis=1) & ~is_date]
    index = frame.index if is_date.all() else frame.index[is_date]
    return pd.DataFrame(periodic, index, frame.columns), Alignment(counts, dropped, finer)


def own_returns(frame: pd.DataFrame) -> dict[Hashable, pd.Series]:
    """Each column on its own dates. One with no hole keeps any NaN at its ends, and so its rows."""
    present = frame.notna().to_numpy()
    has_holes = np.count_nonzero(np.diff(present, axis=0, prepend=False, append=False), axis=0) > 2
    return {
        asset: column.dropna() if holes else column
        for (asset, column), holes in zip(frame.items(), has_holes, strict=True)
    }


def with_waiting_returns(
    new: pd.DataFrame, dates: pd.Index, past: Alignment, period: str | None
) -> tuple[pd.DataFrame, bool]:
    """New returns, after any that no date before them took in; and whether there is such a date.

    The two are matched by any `period`.
    """
    passed = int(_before(dates, new.index, 0).sum())
    earlier = past.returns[_before(past.dropped, new.index, 0)]
    if not passed or earlier.empty:
        return new, passed > 0
    earlier = earlier[~_before(earlier.index, dates, passed - 1)]
    if lines := timeline.as_comparable_times(earlier.index, new.index):
        labels = restyle_labels(earlier.index, lines[0], new.index)
        new = pd.concat([earlier.set_axis(labels.set_names(new.index.names)), new])
    return periods.by_period(new, period), True


def _before(index: pd.Index, other: pd.Index, row: int) -> Real:
    """Which labels of a rising index are known to come before one row of another."""
    lines = timeline.as_comparable_times(index, other)
    if lines is None or not lines[0].is_monotonic_increasing:
        return np.zeros(len(index), dtype=bool)
    return np.asarray(lines[0] < lines[1][row])
