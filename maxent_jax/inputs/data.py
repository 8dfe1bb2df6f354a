"""From whatever the user passes to checked float64 arrays on an index."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..core import limits
from ..core.arrays import Real, Series
from ..core.errors import DataWarning, InputError, check_count, warn
from ..core.frames import to_pandas
from ..core.precision import as_float64, is_traced
from ..core.screening import LEVELS, find_codes, looks_like_levels
from ..dynamics.sample import Row
from ..model import Model
from ..model.arrays import regressor_columns
from ..report.tables import label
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

    def series(self, values: Real, name: Hashable) -> pd.Series:
        """Values on this index."""
        return pd.Series(values, self.index, name=name, copy=True)


def _floats(values: Any, what: str) -> Real:
    if isinstance(values, pd.Series | pd.Index):
        if not isinstance(values.dtype, np.dtype) or values.dtype == object:
            numeric = values.dtype.kind in "biuf"
            values = values.to_numpy(float if numeric else object, na_value=np.nan)
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    return as_float64(values, what)


def as_data(returns: Any, model: Model | None = None, regressors: Any = None) -> Data:
    """Check a series and the regressors that `model` uses. NaN at either end is dropped."""
    if isinstance(returns, str | bytes) or hasattr(returns, "__fspath__"):
        raise InputError("returns must be numbers, not a path: read a file with read_returns")
    returns = to_pandas(returns, dated=True)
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
    x = _floats(returns, "returns")
    if x.ndim not in (1, 2) or (x.ndim == 2 and 1 not in x.shape):
        raise InputError(f"returns must be one series; got an array of shape {x.shape}")
    labelled = isinstance(returns, pd.Series)
    index = returns.index if labelled else pd.RangeIndex(x.size)
    positional = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    data = Data(x.flatten(), {}, index, returns.name if labelled else None, positional)
    whole, data = data, _trimmed(data)
    if model is not None and (model.regressors or regressors is not None):
        data = _with_regressors(data, whole, labelled, model, regressors)
    return data


def _trimmed(data: Data) -> Data:
    if len(data) and np.isfinite(data.x).all():
        return data
    present = np.flatnonzero(~np.isnan(data.x))
    if not len(present):
        raise InputError(
            "too few observations: the series " + ("is all NaN" if len(data) else "is empty")
        )
    data = data[present[0] : present[-1] + 1]
    _check_finite(data.x, data.index, "the returns")
    return data


def _check_finite(values: Real, index: pd.Index, what: str) -> None:
    faults = np.flatnonzero(~np.isfinite(values))
    if len(faults):
        found = "NaN (a missing value)" if np.isnan(values[faults[0]]) else "an infinite value"
        more = f", and {len(faults) - 1:,} more that are not finite" * (len(faults) > 1)
        raise InputError(f"there is {found} in {what} at {label(index[faults[0]])}{more}")


def _columns(model: Model, regressors: Any, dated: bool = False) -> dict[str, Any]:
    """The model's regressors by name, as they were given."""
    if not model.regressors:
        raise InputError(
            "regressors were passed, but the model uses none: name them in it, as in "
            'Model(mean=ARMA(regressors=["vix"]))'
        )
    if isinstance(regressors, np.ma.MaskedArray):
        regressors = _floats(regressors, "regressors")
    return regressor_columns(model.regressors, to_pandas(regressors, dated=dated))


def _with_regressors(
    data: Data, whole: Data, labelled: bool, model: Model, regressors: Any
) -> Data:
    rows, skipped = {}, int(np.argmax(~np.isnan(whole.x)))
    dated = isinstance(whole.index, pd.DatetimeIndex)
    for name, column in _columns(model, regressors, dated).items():
        values, what = (
            _floats(column, f"values of the regressor {name!r}"),
            f"the regressor {name!r}",
        )
        if labelled and isinstance(column, pd.Series) and not column.index.equals(whole.index):
            rows[name] = values[_positions(column.index, data.index, what)]
        elif len(values) == len(whole):
            rows[name] = values[skipped : skipped + len(data)].copy()
        else:
            raise InputError(
                f"{what} has {len(values):,} rows, and the returns have {len(whole):,}"
            )
    data = dataclasses.replace(data, rows=rows)
    for name in rows:
        first = int(np.argmax(~np.isnan(data.rows[name])))
        if first:
            warn(
                f"the regressor {name!r} starts with NaN, so the first {first} rows are dropped",
                DataWarning,
            )
        data = data[first:]
        _check_finite(data.rows[name], data.index, f"the regressor {name!r}")
    return data


def _positions(index: pd.Index, wanted: pd.Index, what: str) -> Any:
    """The row of a regressor for each return."""
    if not index.is_unique:
        raise InputError(f"the index of {what} has repeated labels, and is not that of the returns")
    advice = timeline.zone_advice(what, index, wanted)
    if index.dtype != wanted.dtype and not advice:  # The same dates, spelled in two ways.
        lines = timeline.on_one_line(index, wanted)
        index, wanted = lines if lines and lines[0].is_unique else (index, wanted)
    found = index.get_indexer(wanted)
    if (found < 0).any():
        at = label(wanted[np.argmin(found)])
        raise InputError(
            advice or f"the index of {what} does not match the returns: it has no row for {at}"
        )
    return found


def future_rows(model: Model, regressors: Any, horizon: int, past: pd.Index) -> Row:
    """The regressors of the next `horizon` steps: those after `past`, or just that many."""
    if not model.regressors and regressors is None:
        return {}
    if regressors is None:
        raise InputError(
            f"a forecast needs the next {horizon} values of {list(model.regressors)}: pass "
            f"regressors="
        )
    rows = {}
    for name, column in _columns(model, regressors).items():
        if isinstance(column, pd.Series) and (
            column.index.dtype.kind != "i" or len(column) != horizon
        ):
            column = _after(column, past, f"the regressor {name!r}", horizon)
        rows[name] = _floats(column, f"values of the regressor {name!r}")
        if len(column) != horizon:
            raise InputError(
                f"the regressor {name!r} needs one row for each of the {horizon} steps after "
                f"{label(past[-1])}; got {len(column)}"
            )
        _check_finite(rows[name], pd.RangeIndex(1, horizon + 1), f"the regressor {name!r}")
    return rows


def _after(column: pd.Series, past: pd.Index, what: str, horizon: int) -> pd.Series:
    """The first rows after `past`. If that cannot be told, the column as it is."""
    lines = timeline.on_one_line(column.index, past)
    if lines is None:
        return column
    if timeline.zones_differ(*lines):
        if len(column) == horizon:
            return column
        raise InputError(str(timeline.zone_advice(what, column.index, past)))
    column = column.set_axis(lines[0])
    return column[lines[0] > lines[1][-1]].sort_index().iloc[:horizon]


def suspicions(data: Data) -> list[str]:
    """Signs that the series is not what a volatility model expects."""
    x = data.x
    found = [LEVELS] * looks_like_levels(x) + timeline.disorder(data.index)
    for code in [] if LEVELS in found else find_codes(x)[0]:
        found.append(
            f"{np.sum(x == code):,} of the returns are {code:g}, which looks like a code for a "
            "missing value, and is used as a return: drop those rows"
        )
    if len(x) > 2 and (zeros := 1 - np.count_nonzero(x) / len(x)) > 0.2:
        found.append(
            f"{zeros:.0%} of the returns are exactly zero, which no continuous density describes"
        )
    return found
