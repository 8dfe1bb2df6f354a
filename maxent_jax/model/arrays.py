"""Checking the returns and regressors that a model is applied to."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from ..core import limits
from ..core.arrays import Real
from ..core.errors import InputError, check_count
from ..core.frames import RETURN, to_pandas
from ..core.precision import as_float64, is_traced
from ..dynamics.sample import Row
from ..season.clock import as_times
from .columns import check_column, check_finite, clock_rows, compiled_form, settled

if TYPE_CHECKING:
    from .model import Model


def unframed(model: "Model | None", returns: Any, regressors: Any) -> tuple[Any, Any]:
    """The returns and regressors, either of which may be a whole frame from `read_frame`."""
    wanted, regressors = model.regressors if model else (), to_pandas(regressors)
    if RETURN in getattr(returns, "columns", ()) and not returns.columns.has_duplicates:
        regressors = returns if regressors is None else regressors
        returns = returns[RETURN].rename(returns.attrs.get("name", RETURN))
    if RETURN in getattr(regressors, "columns", ()) and not wanted:
        return returns, None
    if model and wanted == (model.variance.measure,) and regressors is not None:
        regressors = _only_column(wanted[0], regressors)
    if model and model.variance.measure and regressors is None:
        raise InputError(
            f"{model.variance.label} needs a range or a realised variance: pass a frame from "
            "read_frame, or pass it in regressors="
        )
    return returns, regressors


def _only_column(name: str, given: Any) -> Any:
    """A lone column is the measure whatever it is called, if the model did not name one."""
    if name != "measure" or not hasattr(given, "keys"):
        return given
    if getattr(given, "ndim", 2) == 1:
        return {name: given}
    others = [key for key in given if key != RETURN]
    return {name: given[others[0]]} if len(others) == 1 else given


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
                f"the model uses the regressor {name!r}: pass it in regressors={_among(given)}"
            ) from None
        if np.ndim(columns[name]) != 1:
            raise InputError(f"the regressor {name!r} must be one column")
    return columns


def _among(given: Any) -> str:
    names = list(given) if hasattr(given, "keys") else []
    return f", or name one of those given: {', '.join(map(repr, names[:12]))}" * bool(names)


def checked_rows(
    model: "Model", names: Sequence[str], given: Any, size: int, beside: Any = None
) -> Row:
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
        if not is_traced(values):
            check_column(model, name, values, "position {}".format)
    return rows


def applied(model: "Model", returns: Any, regressors: Any, dates: Any) -> tuple["Model", Real, Row]:
    """As `with_sample`, with the model and its rows in their compiled form."""
    model, x, rows = with_sample(model, returns, regressors, dates)
    model, rows = compiled_form(model, rows, len(x))
    return model, x, rows


def checked_weights(weights: Any, size: int, where: Callable[..., Any]) -> Real:
    """Weights with a mean of 1. Traced ones that are negative become NaN. `where` names a row."""
    values = as_float64(to_pandas(weights), "weights")
    if values.shape != (size,):
        raise InputError(f"weights need one value for each of {size:,} returns; got {values.shape}")
    if not is_traced(values):
        check_finite(values, "the weights", where)
        if values.min() < 0 or not values.any():
            raise InputError("weights must not be negative, nor all zero")
        return values / values.mean()
    return jnp.where(values < 0, jnp.nan, values) / values.mean()


def with_sample(
    model: "Model", returns: Any, regressors: Any, dates: Any
) -> tuple["Model", Real, Row]:
    """The `settled` model, finite returns, which may be traced, and their rows."""
    returns, regressors = unframed(model, to_pandas(returns), regressors)
    if hasattr(returns, "columns") and len(returns.columns) == 1:
        returns = returns.iloc[:, 0]
    x = as_float64(returns, "returns")
    if x.ndim != 1:
        raise InputError(f"returns must be one series; got an array of shape {x.shape}")
    check_count("the number of returns", len(x), 1 + model.held_back, limits.OBSERVATIONS)
    if not is_traced(x) and not np.isfinite(x).all():
        raise InputError(f"returns must be finite; position {np.argmin(np.isfinite(x))} is not")
    rows = checked_rows(model, model.regressors, regressors, len(x), beside=returns)
    if model.season:
        given = getattr(returns, "index", None) if dates is None else dates
        if given is None or callable(given):
            raise InputError("a season needs the times of the returns: pass a Series, or dates=")
        times = as_times(given, len(x))
        rows |= clock_rows(times, model.pattern and model.pattern.zone)
    return settled(model, x, rows), x, rows
