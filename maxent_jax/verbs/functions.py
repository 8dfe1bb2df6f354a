"""Estimates and forecasts as JAX functions, for `jit`, `grad` and `vmap`."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..core import limits
from ..core.arrays import Real
from ..core.errors import ConvergenceWarning, InputError, check_count, warn
from ..core.parameters import Layout, flatten
from ..core.precision import is_traced, run
from ..dynamics.sample import SCALE, WEIGHT, Sample
from ..estimation.implicit import estimated
from ..estimation.setups import arranged
from ..forecasting import traced
from ..forecasting.columns import check_levels, risk_columns
from ..forecasting.forecast import Request, has_no_later_moments
from ..model import Model
from ..model.arrays import checked_rows, checked_weights, with_sample
from ..model.columns import WALL, compiled_form, with_fields
from ..model.likelihood import evaluate
from ..model.stepping import planned


def estimate(
    model: Model,
    returns: Any,
    regressors: Any = None,
    *,
    weights: Any = None,
    prior: Any = None,
    fixed: Mapping[str, Any] | None = None,
    stationary: bool = True,
    dates: Any = None,
    return_status: bool = False,
) -> Any:
    """The fitted `Model`, as a function that works under `jit`, `grad` and `vmap`.

    It is differentiable in the returns, the regressors, the weights, the prior and the fixed
    values, with the constraints that bind held binding. It runs Newton's method from three
    starts. If it fails, every parameter is NaN.

    Args:
        model: What to fit. A season keeps the pattern that it has.
        returns: A one-dimensional array, oldest first.
        regressors: Columns by name.
        weights: As for `fit`.
        prior: In place of the model's own. The numbers in `{name: (mean, sd)}` may be traced.
        fixed: As for `fit`.
        stationary: As for `fit`.
        dates: As for `Model.log_likelihood`.
        return_status: Whether to return `(model, status)`: `Status.OK` or `Status.NOT_CONVERGED`.
    """
    _check_model(model)
    model, x, rows = with_sample(model, returns, regressors, dates)
    plain, rows = compiled_form(model, rows, len(x))
    if weights is not None:
        rows[WEIGHT] = checked_weights(weights, len(x), "position {}".format)
    theta, status = run(estimated, *arranged(plain, x, rows, fixed or {}, prior, stationary))
    if not (return_status or is_traced(status)) and status:
        warn(
            "the fit did not converge, so its parameters are NaN: mj.fit gives the cause",
            ConvergenceWarning,
        )
    fitted = Layout.of(model).build(theta)
    return (fitted, status) if return_status else fitted


def forecast(
    model: Model,
    returns: Any,
    horizon: int = 1,
    levels: Sequence[float] = (0.01, 0.05),
    seed: int = 0,
    *,
    cumulative: bool = False,
    paths: int = 4096,
    regressors: Any = None,
    regressors_ahead: Any = None,
    dates: Any = None,
) -> dict[str, Real]:
    """`Result.forecast`, as a function that is differentiable in the model and in the data.

    The random numbers are fixed by the seed, so later steps are smooth too.

    Args:
        model: With its parameters set.
        returns: A one-dimensional array, oldest first.
        horizon: As for `Result.forecast`.
        levels: As for `Result.forecast`.
        seed: As for `Result.forecast`, but it cannot be traced.
        cumulative: As for `Result.forecast`.
        paths: As for `Result.forecast`.
        regressors: Columns by name, beside the returns.
        regressors_ahead: Their values at the steps ahead.
        dates: As for `Model.log_likelihood`. The steps ahead are the usual bars after them.

    Returns:
        `mean`, `variance`, `var_0.01`, `es_0.01` and so on, each with a value for each step.
    """
    _check_model(model)
    horizon, tails = check_count("horizon", horizon, 1, limits.HORIZON), check_levels(levels)
    model, x, rows = with_sample(model, returns, regressors, dates)
    if model.regressors_ahead and regressors_ahead is None:
        raise InputError(
            f"a forecast needs the next values of {list(model.regressors_ahead)}: pass "
            "regressors_ahead="
        )
    later = checked_rows(model, model.regressors_ahead, regressors_ahead, horizon)
    if model.pattern is not None:
        later[SCALE] = model.pattern.ahead(float(rows[WALL][-1]), horizon)
    if not is_traced(model, x, rows):  # This names the cause, where a program would give NaN.
        evaluate(model, x, rows)
    plain, rows = compiled_form(with_fields(model, prior=None), rows, len(x))
    request = Request(
        horizon, tails, later, bool(cumulative), None, check_count("paths", paths), seed
    )
    random = (
        jax.tree.map(np.asarray, request.points(plain)) if horizon > 1 else traced.blank_points()
    )
    ahead = traced.Ahead(
        later,
        jax.tree.map(lambda v: v[None], random),
        request.cumulative,
        tails,
        request.cumulative,
    )
    plain, sample = planned(plain, {}), Sample(x, rows, len(x))
    mean, variance, var, es = run(
        traced.predictive, Layout.of(plain), flatten(plain)[None], sample, ahead
    )
    if horizon > 1 and model.variance.exponential:
        traces = is_traced(model)
        backend: Any = jnp if is_traced(variance) else np
        none = backend.isfinite(model.density.tail_index) if traces else has_no_later_moments(model)
        none = none & (np.arange(horizon) > 0)
        variance, es = (
            backend.where(none, np.inf, variance),
            backend.where(none[:, None], -np.inf, es),
        )
    return {"mean": mean, "variance": variance} | risk_columns(tails, var, es)


def _check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"the first argument must be a Model; got {type(model).__name__}")
