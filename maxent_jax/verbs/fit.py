"""Fitting a model to one series."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

from ..core.errors import ConvergenceWarning, DataWarning, InputError, check_choice, warn
from ..core.programs import meanwhile
from ..estimation import training
from ..estimation.covariance import KINDS
from ..estimation.devices import DeviceLike, devices_for, on_chosen
from ..estimation.estimate import Estimate
from ..estimation.problem import Options, Problem
from ..estimation.runner import run_one
from ..estimation.search import search
from ..inputs.data import Data, as_data, with_weights
from ..inputs.doubts import of_fit, suspicions
from ..model import Model
from ..model.columns import with_fields
from ..model.likelihood import prepare
from ..results.record import Record
from ..results.result import Result
from .progress import progress_bar


def fit(
    model: Model,
    returns: Any,
    regressors: Any = None,
    *,
    covariance: str = "robust",
    stationary: bool = True,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    device: DeviceLike = None,
    weights: Any = None,
    optimizer: Any = None,
    steps: int | None = None,
    loss: Callable[..., Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate a model by maximum likelihood or, if it has a prior, at the posterior mode.

    A fit that does not converge warns, and says so.

    Args:
        model: What to fit. Its shape parameters are where the search starts.
        returns: A Series, array or list, oldest first, in any units. NaN at the ends is dropped.
            A frame from `read_frame` gives the returns and the regressors at once.
        regressors: The columns that the model names, row t explaining return t.
        covariance: `"robust"` (the sandwich), `"hessian"` or `"opg"` (the outer product of scores).
        stationary: Whether to keep the persistence at or below 1.
        fixed: Parameters to hold at given values, in the units of the data.
        start: Values to start from, in the units of the data.
        device: `"cpu"`, `"gpu"`, `"gpu:1"` or a `jax.Device`. By default a short or
            sequential fit runs on the CPU, and any other on JAX's own choice.
        weights: How much each observation counts. Only their relative sizes matter.
        optimizer: Any optax optimiser, or `"adam"` or `"lbfgs"`, in place of Newton's method.
        steps: The most steps that it takes; 2,000 by default.
        loss: A function `loss(model, returns)` to minimise in place of the likelihood, which gives
            one number, or one for each return. It also gets `regressors=` and `dates=` if the model
            needs them. The optimiser is then Adam by default.
        progress: Whether an optimiser shows a bar. By default, in a terminal or a notebook.
    """
    check_choice("covariance", covariance, KINDS)
    options = Options.checked(model, stationary, fixed, start)
    data = as_data(returns, model, regressors)
    data = data if weights is None else with_weights(data, weights)
    if optimizer is None and loss is None:
        if steps is not None:
            raise InputError("steps= is for an optax optimiser: pass optimizer= too")
        return fit_data(model, data, options, covariance, device)
    method = training.Method.checked(optimizer, steps)
    place = devices_for(model, len(data), device)[0]
    problem = Problem(model, data.x, data.rows, options, place.platform, newton=False)
    if not problem.free.any():
        raise InputError("every parameter is fixed, so an optimiser has nothing to do")
    if loss is not None or len(problem.free) > training.MOST_WITH_ERRORS:
        covariance = "none"
    doubts = _warned(data, model)
    with on_chosen(place), progress_bar("Fitting", method.steps, progress) as advance:
        method = dataclasses.replace(method, advance=advance)
        if loss is None:
            estimate = training.by_likelihood(problem, method, covariance, place)
        else:
            estimate = training.by_loss(problem, method, _given_its_data(loss, model, data))
    return _reported(estimate, covariance, data, doubts)


def _given_its_data(loss: Any, model: Model, data: Data) -> Callable[..., Any]:
    if not callable(loss):
        raise InputError(f"loss must be a function, such as QuantileLoss(0.01); got {loss!r:.60}")
    if model.prior:
        raise InputError("a prior belongs with the likelihood: add a penalty to the loss instead")
    given: dict[str, Any] = {"dates": data.index} if model.season else {}
    if model.regressors:
        given["regressors"] = {name: data.rows[name] for name in model.regressors}
    return functools.partial(loss, **given) if given else loss


def fit_data(
    model: Model, data: Data, options: Options, covariance: str, device: DeviceLike
) -> Result:
    """`fit`, once its arguments are checked."""
    place = devices_for(model, len(data), device)[0]
    problem = Problem(model, data.x, data.rows, options, place.platform)
    model, doubts = problem.model, _warned(data, model)
    with meanwhile(lambda: prepare(model, data.x, data.rows)):
        estimate = run_one(search(problem, covariance), place)
    return _reported(estimate, covariance, data, doubts)


def _warned(data: Data, model: Model) -> list[str]:
    doubts = doubts_about(data, model)
    for doubt in doubts:
        warn(doubt, DataWarning)
    return doubts


def _reported(estimate: Estimate, covariance: str, data: Data, doubts: list[str]) -> Result:
    for warning in estimate.warnings:
        warn(warning, ConvergenceWarning)
    return result_of(estimate, covariance, data, doubts)


def doubts_about(data: Data, model: Model) -> list[str]:
    """What to warn of before fitting a series."""
    short = [f"only {len(data)} observations: the estimates and their errors are unreliable"]
    return suspicions(data, model) + of_fit(data, model) + short * (len(data) < 100)


def result_of(estimate: Estimate, covariance: str, data: Data, doubts: list[str]) -> Result:
    """A result that keeps the doubts about its data among its notes."""
    model = estimate.model
    if model.pattern is not None:
        model = with_fields(model, pattern=dataclasses.replace(model.pattern, zone=data.zone))
    estimate = dataclasses.replace(estimate, model=model, warnings=(*estimate.warnings, *doubts))
    return Result(Record(estimate, covariance, data, model.held_back))
