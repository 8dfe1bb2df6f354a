"""Putting several assets' returns on the dates that they all have, and checking the panel."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Real
from ..core.errors import InputError
from ..core.frames import to_pandas
from ..model.columns import check_finite
from ..reading.options import counted
from ..report.tables import label
from . import timeline
from .data import floats

HOLIDAY = 10
"""The most rows that a market's holiday may span."""


@dataclasses.dataclass(frozen=True)
class Alignment:
    """What became of the returns that are not on a common date."""

    counts: Real
    """By asset: how many lay before the common span, were merged within it, and lay after it."""
    returns: pd.DataFrame
    """Those returns, by date and asset, with NaN where there is none."""

    @property
    def dropped(self) -> pd.Index:
        """The dates that some asset has, and another lacks."""
        return self.returns.index

    @property
    def notes(self) -> list[str]:
        """The same in words, if anything was dropped."""
        before, merged, after = self.counts.T
        parts = []
        if count := int(merged.sum()):
            parts.append(f"merged {counted(count, 'return')} into the asset's next")
        for own, when in (
            (before, "before all had started"),
            (after, "after the last common date"),
        ):
            if count := int(own.sum()):
                absent = named(self.returns.columns[(own == own.min()) & (own < own.max())])
                whose = f", for want of {absent}" * bool(absent)
                parts.append(f"left out {counted(count, 'return')} {when}{whose}")
        dates = f"the calendars differ on {counted(len(self.dropped), 'date')}: "
        return [dates + "; ".join(parts)] * bool(parts)


def named(assets: Iterable[Hashable]) -> str:
    """A few names, for a message."""
    names = [repr(name) for name in assets]
    return ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)


def asset_index(assets: Iterable[Hashable]) -> pd.Index:
    """Names as the labels of a portfolio's columns. A tuple stays one name."""
    return pd.Index(list(assets), name="asset", tupleize_cols=False)


def on_one_index(columns: Mapping[Hashable, Any]) -> pd.DataFrame:
    """The columns over all their dates, with NaN where one has no return."""
    values, indexes = {}, []
    for key, given in columns.items():
        if isinstance(given, InputError):
            raise InputError(f"{key!r} could not be read: {given}")
        given = to_pandas(given, dated=True)
        values[key] = own = floats(given, f"the returns of {key!r}")
        if own.ndim != 1:
            raise InputError(f"the returns of {key!r} must be one series; got shape {own.shape}")
        indexes.append(given.index if isinstance(given, pd.Series) else pd.RangeIndex(len(own)))
    assets = asset_index(values)
    if all(index is indexes[0] or index.equals(indexes[0]) for index in indexes):
        return pd.DataFrame(np.stack(list(values.values())).T, indexes[0], assets)
    series = _dated({k: pd.Series(values[k], i) for k, i in zip(values, indexes, strict=True)})
    frame = pd.concat(series.values(), axis=1, ignore_index=True, sort=False)
    return frame.sort_index().set_axis(assets, axis=1)


def _dated(series: dict[Hashable, pd.Series]) -> dict[Hashable, pd.Series]:
    """Series with different indexes, as times or counts that can be compared."""
    first, dated = next(iter(series)), {}
    for key, one in series.items():
        lines = timeline.on_one_line(one.index, series[first].index)
        if lines is None or one.index.equals(pd.RangeIndex(len(one))):
            raise InputError(
                f"the columns' rows differ, and those of {key!r} have no dates to match them by: "
                "pass Series on dates, or one frame"
            )
        if timeline.zones_differ(*lines):
            raise InputError(str(timeline.zone_advice(repr(key), one.index, series[first].index)))
        if not lines[0].is_unique:
            repeated = label(lines[0][lines[0].duplicated()][0])
            raise InputError(f"{key!r} has more than one return on {repeated}")
        dated[key] = one.set_axis(timeline.in_zone_of(*lines)).sort_index()
    if len({str(getattr(one.index, "tz", None)) for one in dated.values()}) > 1:
        raise InputError("some columns are dated by day and others by time: give all the same kind")
    return dated


def aligned(
    frame: pd.DataFrame, summed: Callable[[Real, Real], Real], *, running: bool = False
) -> tuple[pd.DataFrame, Alignment]:
    """The returns on the common dates. Any other joins its asset's next, so no price move is lost.

    If the assets are already `running`, no row comes before their start.
    """
    values = frame.to_numpy()
    present = ~np.isnan(values)
    for i in np.flatnonzero(np.isinf(values).any(axis=0)):
        what, own = f"the returns of {frame.columns[i]!r}", np.where(present[:, i], values[:, i], 0)
        check_finite(own, what, lambda at: label(frame.index[at]))
    if not present.any(axis=0).all():
        raise InputError(f"there are no returns for {named(frame.columns[~present.any(axis=0)])}")
    common = np.flatnonzero(everywhere := present.all(axis=1))
    if not len(common):
        raise InputError(
            "no date has a return for every asset: check that their periods overlap, and that "
            "their dates have the same time of day"
        )
    dropped = frame[present.any(axis=1) & ~everywhere]
    if len(dropped) and (faults := timeline.disorder(frame.index)):
        raise InputError(
            f"the calendars differ, and cannot be aligned while {faults[0].split(', and ')[0]}"
        )
    start, end = 0 if running else present.argmax(axis=0).max(), common[-1] + 1
    counts = [part.sum(axis=0) for part in np.split(present, [start, end])]
    found = Alignment(np.stack([counts[0], counts[1] - len(common), counts[2]], axis=1), dropped)
    if len(common) == end - start:
        return frame.iloc[start:end], found
    filled, starts = np.nan_to_num(values[start:end]), np.r_[start, common[:-1] + 1] - start
    merged = np.column_stack([summed(column, starts) for column in filled.T])
    return pd.DataFrame(merged, frame.index[common], frame.columns), found


def long_holes(frame: pd.DataFrame, common: pd.Index) -> list[str]:
    """A warning if one asset's absence makes the others' returns span far more than a holiday."""
    if len(common) == len(frame):
        return []
    present = frame.notna().to_numpy()
    ends, seen = np.flatnonzero(present.all(axis=1)), np.cumsum(present, axis=0)
    spans = np.diff(seen[ends], axis=0)
    at = int(spans.max(axis=1).argmax())
    if (longest := spans[at].max()) <= HOLIDAY:
        return []
    absent = named(frame.columns[spans[at] < longest / 2])
    return [
        f"the common return of {label(frame.index[ends[at + 1]])} spans {longest:,} rows"
        + f", for want of {absent}" * bool(absent)
        + ". The margins take it for one step's shock, which distorts them: start after it, or "
        "leave out what is missing"
    ]


def lost_moves(frame: pd.DataFrame) -> list[str]:
    """A warning if the gaps look like those that `diff` leaves in a frame of prices."""
    present = frame.notna().to_numpy()
    gaps = np.concatenate([np.diff(np.flatnonzero(column)) - 1 for column in present.T])
    return [
        "every gap in the returns is of two rows or more, as when prices with holidays are "
        "differenced in one frame, which loses the move over each holiday: drop each column's "
        "missing prices before differencing it"
    ] * bool(np.sum(gaps == 2) >= 3 and not np.any(gaps == 1))


def check_distinct(frame: pd.DataFrame) -> None:
    """Raise unless the columns can have a correlation matrix of full rank."""
    values, assets = frame.to_numpy(), frame.columns
    if len(values) <= len(assets):
        raise InputError(
            f"there are {len(assets):,} assets and only {len(values):,} common observations: a "
            "portfolio needs more observations than assets"
        )
    if (constant := np.ptp(values, axis=0) <= 1e-10 * np.abs(values).max(axis=0)).any():
        raise InputError(f"the returns of {named(assets[constant])} are constant: leave them out")
    x = (values - values.mean(axis=0)) / values.std(axis=0)
    # A small product is not worth waking BLAS's threads, which then spin beside the fits.
    correlations = np.einsum("ti,tj->ij", x, x, optimize=len(assets) > 100) / len(x)
    try:
        np.linalg.cholesky(correlations - 1e-10 * np.eye(len(assets)))
    except np.linalg.LinAlgError:
        sizes, vectors = np.linalg.eigh(correlations)
        involved = np.abs(vectors[:, sizes < 2e-10]).max(axis=1) > 1e-4
        raise InputError(
            f"the returns of {named(assets[involved])} are duplicates, or follow exactly from each "
            "other: leave one out"
        ) from None


def for_assets(given: Any, assets: pd.Index, what: str, advice: str = "") -> list[Any]:
    """One value for each asset, from a mapping by name or a sequence in the columns' order."""
    if not hasattr(given, "keys"):
        if (
            not hasattr(given, "__len__")
            or isinstance(given, str)
            or getattr(given, "ndim", 1) != 1
        ):
            raise InputError(f"{what} must be a mapping by column, or a list; got {given!r:.60}")
        if len(given) != len(assets):
            raise InputError(f"there are {len(given):,} {what} for {len(assets):,} columns")
        return list(given)
    keys = list(given.keys())
    unknown, missing = [k for k in keys if k not in assets], assets[~assets.isin(keys)]
    faults = [f"there is no column {named(unknown)}"] * bool(unknown)
    faults += [f"none is given for {named(missing)}{advice}"] * bool(len(missing))
    faults += ["a column is named twice"] * (len(set(keys)) < len(keys))
    if faults:
        raise InputError(f"the {what} do not match the columns: {'; '.join(faults)}")
    return [given[asset] for asset in assets]
