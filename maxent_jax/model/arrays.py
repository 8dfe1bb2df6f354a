"""Checking the returns and regressors that a model is applied to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import limits
from ..core.arrays import Real
from ..core.errors import InputError, check_count
from ..core.frames import to_pandas
from ..core.precision import as_float64, is_traced
from ..dynamics.sample import Row


def regressor_columns(names: Sequence[str], given: Any) -> dict[str, Any]:
    """The named columns as they were given, in a mapping, a frame, a Series or an array."""
    given = to_pandas(given)
    if hasattr(given, "name") and hasattr(given, "index") and given.ndim == 1:
        given = {names[0] if given.name is None else given.name: given}
    elif (
        given is not None
        and not hasattr(given, "keys")
        and not getattr(getattr(given, "dtype", None), "names", None)
    ):
        array = as_float64(given, "regressors")
        if array.ndim not in (1, 2) or array.size != len(array) * len(names):
            raise InputError(
                f"regressors need a column for each of {list(names)}; got shape {array.shape}"
            )
        given = dict(zip(names, array.reshape(len(array), -1).T, strict=True))
    columns = {}
    for name in names:
        try:
            columns[name] = to_pandas(given[name])
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"the model uses the regressor {name!r}: pass it in regressors="
            ) from None
        if np.ndim(columns[name]) != 1:
            raise InputError(f"the regressor {name!r} must be one column")
    return columns


def checked_rows(names: Sequence[str], given: Any, size: int, beside: Any = None) -> Row:
    """The named columns, each of `size` rows. Any labels must match those of `beside`."""
    rows = {}
    for name, column in regressor_columns(names, given).items() if names else ():
        labels: Any = [getattr(series, "index", None) for series in (column, beside)]
        if all(hasattr(index, "equals") for index in labels) and not labels[0].equals(labels[1]):
            zones = {str(getattr(index, "tz", None)) for index in labels}
            cause = ": their time zones differ" * (len(zones) > 1)
            raise InputError(
                f"the index of the regressor {name!r} is not that of the returns{cause}"
            )
        rows[name] = values = as_float64(column, f"values of the regressor {name!r}")
        if len(values) != size:
            raise InputError(f"the regressor {name!r} needs {size} rows; got {len(values)}")
        if not is_traced(values) and not np.isfinite(values).all():
            raise InputError(f"the regressor {name!r} has a missing or infinite value")
    return rows


def checked_series(returns: Any, names: Sequence[str], regressors: Any) -> tuple[Real, Row]:
    """Finite returns, which may be traced, and their regressors."""
    returns = to_pandas(returns)
    if hasattr(returns, "columns") and len(returns.columns) == 1:
        returns = returns.iloc[:, 0]
    x = as_float64(returns, "returns")
    if x.ndim != 1:
        raise InputError(f"returns must be one series; got an array of shape {x.shape}")
    check_count("the number of returns", len(x), 1, limits.OBSERVATIONS)
    if not is_traced(x) and not np.isfinite(x).all():
        raise InputError(f"returns must be finite; position {np.argmin(np.isfinite(x))} is not")
    return x, checked_rows(names, regressors, len(x), beside=returns)
