"""From whatever the user passes to checked float64 arrays on an index."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Real, Series
from ..core import limits
from ..core.errors import DataWarning, InputError, check_count, warn
from ..core.frames import RANGE, RETURN, to_pandas
from ..core.precision import as_float64, is_traced
from ..dynamics.sample import WALL, WEIGHT, Row
from ..model import Model
from ..model.columns import (
    check_column,
    check_finite,
    checked_weights,
    clock_rows,
    covariate_columns,
    daily_columns,
    regressor_columns,
    split_frame,
)
from ..model.covariates import covariate_tables
from ..model.pretrained_rules import with_missing_inputs
from ..report.tables import label
from ..season.calendar import as_times, days_since_epoch
from . import timeline


@dataclasses.dataclass(frozen=True)
class Data:
    """Finite returns and regressors, row for row."""

    x: Series
    rows: Row
    index: pd.Index
    name: Hashable
    positional: bool = False
    """Whether the index only numbers the rows from 0, and so says nothing of when they were."""

    def __getitem__(self, part: slice) -> "Data":
        rows = {name: column[part] for name, column in self.rows.items()}
        return Data(self.x[part], rows, self.index[part], self.name, self.positional)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def zone(self) -> Any:
        """The time zone of the index, if it has one."""
        return getattr(timeline.moments(self.index), "tz", None)

    def series(self, values: Real, name: Hashable) -> pd.Series:
        """Values on this index."""
        return pd.Series(values, self.index, name=name, copy=True)


def floats(values: Any, what: str) -> Real:
    """Numbers as float64, with NaN for any kind of missing value."""
    if isinstance(values, pd.Series | pd.Index):
        if not isinstance(values.dtype, np.dtype) or values.dtype == object:
            numeric = values.dtype.kind in "biuf"
            values = values.to_numpy(float if numeric else object, na_value=np.nan)
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    return as_float64(values, what)


def as_data(
    returns: Any,
    model: Model | None = None,
    regressors: Any = None,
    zone: Any = None,
    earlier: Row | None = None,
) -> Data:
    """Check a series and the columns that `model` uses. NaN at either end is dropped.

    A season's clock is read in `zone`, or else in that of the index. A covariate takes the lags
    that it lacks from any `earlier` rows.
    """
    if isinstance(returns, str | bytes) or hasattr(returns, "__fspath__"):
        raise InputError("returns must be numbers, not a path: read a file with read_returns")
    returns, regressors = split_frame(model, to_pandas(returns, dated=True), regressors)
    if not isinstance(returns, list | pd.Series | pd.DataFrame) and is_traced(returns):
        raise InputError(
            "this function cannot be traced: use model.log_likelihood under jit or grad"
        )
    if isinstance(returns, pd.DataFrame):
        if returns.shape[1] != 1:
            raise InputError(
                f"returns must be one column; got {returns.shape[1]}: pick one, or use fit_many"
            )
        returns = returns.iloc[:, 0]
    if hasattr(returns, "__len__") and getattr(returns, "ndim", 1) > 0:
        check_count("the number of returns", len(returns), 0, limits.OBSERVATIONS)
    x = floats(returns, "returns")
    if x.ndim not in (1, 2) or (x.ndim == 2 and 1 not in x.shape):
        raise InputError(f"returns must be one series; got an array of shape {x.shape}")
    labelled = isinstance(returns, pd.Series)
    index = returns.index if labelled else pd.RangeIndex(x.size)
    positional = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    data = Data(x.flatten(), {}, index, returns.name if labelled else None, positional)
    whole, data = data, _drop_outer_nans(data)
    if model is None:
        return data
    if daily_columns(model, regressors) or (regressors is not None and not model.covariates):
        data = _with_regressors(data, whole, labelled, model, regressors)
    if model.covariates:
        data = with_clock(data, zone)
        days, given_on = (
            days_since_epoch(one.rows[WALL]) for one in (data, with_clock(whole, zone))
        )
        if earlier and regressors is None:  # Most days bring no new value.
            regressors = {term.name: np.zeros(0) for term in model.covariates}
        columns = covariate_columns(model, to_pandas(regressors, dated=True))
        tables, short = covariate_tables(model, columns, days, earlier, given_on)
        return dataclasses.replace(data, rows=data.rows | tables)[short:]
    if not model.pretraining:
        return with_clock(data, zone) if model.needs_dates else data
    data = data if timeline.moments(data.index) is None else with_clock(data, zone)
    return dataclasses.replace(data, rows=with_missing_inputs(model, data.rows, len(data)))


def with_weights(data: Data, weights: Any) -> Data:
    """The data with a weight for each row. A Series is matched by its index."""
    if isinstance(weights, pd.Series) and not weights.index.equals(data.index):
        weights = weights.iloc[_positions(weights.index, data.index, "the weights", False)]
    values = floats(to_pandas(weights), "weights")
    values = checked_weights(values, len(data), lambda at: label(data.index[at]))
    return dataclasses.replace(data, rows=data.rows | {WEIGHT: values})


def with_clock(data: Data, zone: Any) -> Data:
    """The data with the rows that hold its times."""
    times = timeline.moments(data.index)
    if times is None:
        raise InputError(
            "the model needs the times of the returns: pass a Series with a DatetimeIndex"
        )
    return dataclasses.replace(data, rows=data.rows | clock_rows(as_times(times), zone))


def _drop_outer_nans(data: Data) -> Data:
    if len(data) and np.isfinite(data.x).all():
        return data
    present = np.flatnonzero(~np.isnan(data.x))
    if not len(present):
        state = "all NaN" if len(data) else "empty"
        raise InputError(f"too few observations: the series is {state}")
    data = data[present[0] : present[-1] + 1]
    advice = (
        "; if the market was shut, drop such rows from each series with dropna(), and pass many "
        "series as a dict"
    )
    check_finite(
        data.x,
        "the returns",
        lambda at: label(data.index[at]),
        advice if np.isnan(data.x).any() else "",
    )
    return data


def given_columns(names: Sequence[str], regressors: Any, dated: bool = False) -> dict[str, Any]:
    """A model's columns by name, as they were given."""
    if not names:
        raise InputError(
            "regressors were passed, but the model uses none: name them in it, as in "
            'Model(mean=ARMA(regressors=["vix"])), Model(variance=GARCH(regressors=["vix"])) or, '
            'for a weekly or monthly one, Model(variance=MIDAS(["housing"]))'
        )
    if isinstance(regressors, np.ma.MaskedArray):
        regressors = floats(regressors, "regressors")
    return regressor_columns(names, to_pandas(regressors, dated=dated))


def _with_regressors(
    data: Data, whole: Data, labelled: bool, model: Model, regressors: Any
) -> Data:
    rows: Row = {}
    skipped = int(np.argmax(~np.isnan(whole.x)))
    dated = isinstance(whole.index, pd.DatetimeIndex)
    for name, column in given_columns(daily_columns(model, regressors), regressors, dated).items():
        what = f"the regressor {name!r}"
        values = floats(column, f"values of {what}")
        if labelled and isinstance(column, pd.Series) and not column.index.equals(whole.index):
            found = _positions(column.index, data.index, what, name in model.observed)
            rows[name] = np.where(found < 0, np.nan, values[found])
        elif len(values) == len(whole):
            rows[name] = values[skipped : skipped + len(data)].copy()
        else:
            raise InputError(
                f"{what} has {len(values):,} rows, and the returns have {len(whole):,}"
            )
    data = dataclasses.replace(data, rows=rows)
    for name in rows:
        first = int(np.argmax(~np.isnan(data.rows[name]))) * (name not in model.observed)
        if first:
            warn(
                f"the regressor {name!r} starts with NaN, so the first {first} rows are dropped",
                DataWarning,
            )
        data = data[first:]
        check_column(model, name, data.rows[name], lambda at, index=data.index: label(index[at]))
    return data


def _positions(index: pd.Index, wanted: pd.Index, what: str, may_lack: bool) -> Any:
    """The row of a column for each return. If it `may_lack` some, those get -1."""
    if not index.is_unique:
        raise InputError(f"the index of {what} has repeated labels, and is not that of the returns")
    advice = timeline.zone_advice(what, index, wanted)
    if index.dtype != wanted.dtype and not advice:  # The same dates, spelled in two ways.
        lines = timeline.as_comparable(index, wanted)
        index, wanted = lines if lines and lines[0].is_unique else (index, wanted)
    found = index.get_indexer(wanted)
    if (found < 0).mean() > 0.5 * may_lack:
        at = label(wanted[np.argmin(found)])
        raise InputError(
            advice or f"the index of {what} does not match the returns: it has no row for {at}"
        )
    return found


def own_regressors(regressors: Any, key: Hashable) -> Any:
    """The regressors of one column."""
    if not isinstance(regressors, Mapping):
        return regressors
    own = {}
    for name, given in regressors.items():
        given = to_pandas(given, dated=True)
        several = isinstance(given, pd.DataFrame | Mapping)
        if several and key not in given:
            raise InputError(f"the frame of {name!r} has no column {key!r}")
        own[name] = given[key] if several else given
    return own


def split_frames(models: Iterable[Any], returns: Any, regressors: Any) -> tuple[Any, Any]:
    """A mapping of frames from `read_frame` as returns, and as ranges if a model reads those."""
    given = returns if isinstance(returns, Mapping) else {}
    frames = {key: one for key, one in given.items() if RETURN in getattr(one, "columns", ())}
    if not frames:
        return returns, regressors
    series = {**given, **{key: frame[RETURN] for key, frame in frames.items()}}
    if regressors is None and any(RANGE in getattr(one, "observed", ()) for one in models):
        ranges = {key: frames.get(key, {}).get(RANGE, one * np.nan) for key, one in series.items()}
        regressors = {RANGE: ranges}
    return series, regressors


def columns_of(returns: Any) -> dict[Hashable, Any]:
    """Each series of a panel, by its name."""
    returns = to_pandas(returns, dated=True)
    if isinstance(returns, pd.DataFrame) and not returns.columns.is_unique:
        twice = returns.columns[returns.columns.duplicated()][0]
        raise InputError(f"two columns are named {twice!r}")
    if isinstance(returns, pd.DataFrame | Mapping):
        columns = dict(returns.items())
    elif isinstance(returns, list | tuple) and all(np.ndim(one) == 1 for one in returns):
        columns = dict(enumerate(returns))
    elif getattr(returns, "ndim", 0) == 2:
        columns = dict(enumerate(np.asarray(returns).T))
    else:
        raise InputError("returns must be a DataFrame, a mapping or list of series, or a 2-D array")
    if not columns:
        raise InputError("there are no columns to fit")
    return columns
