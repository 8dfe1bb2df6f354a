"""Fitting a model to one series, and comparing several models on it."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..core.errors import ConvergenceWarning, DataWarning, InputError, check_choice, warn
from ..estimation.covariance import KINDS
from ..estimation.devices import DeviceLike, devices_for, on_chosen
from ..estimation.estimate import Estimate, as_given
from ..estimation.problem import Options, Problem
from ..estimation.runner import run_one
from ..estimation.search import search
from ..inputs.data import Data, as_data, suspicions
from ..model import Model
from ..results.record import Record
from ..results.result import Result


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
) -> Result:
    """Estimate a model by maximum likelihood. A fit that does not converge warns, and says so.

    Args:
        model: What to fit. Its shape parameters are where the search starts.
        returns: A Series, array or list, oldest first, in any units. NaN at the ends is dropped.
        regressors: The columns that the model names, row t explaining return t.
        covariance: `"robust"` (the sandwich), `"hessian"` or `"opg"` (the outer product of scores).
        stationary: Whether to keep the persistence at or below 1.
        fixed: Parameters to hold at given values, in the units of the data.
        start: Values to start from, in the units of the data.
        device: `"cpu"`, `"gpu"`, `"gpu:1"` or a `jax.Device`. By default a short or
            sequential fit runs on the CPU, and any other on JAX's own choice.
    """
    check_choice("covariance", covariance, KINDS)
    options = Options.checked(model, stationary, fixed, start)
    data = as_data(returns, model, regressors)
    place = devices_for(model, len(data), device)[0]
    problem = Problem(model, data.x, data.rows, options, place.platform)
    doubts = doubts_about(data)
    for doubt in doubts:
        warn(doubt, DataWarning)
    if problem.free.any():
        estimate = run_one(search(problem, covariance), place)
    else:
        with on_chosen(device):
            estimate = as_given(model.with_params(options.fixed), data.x, data.rows)
    for warning in estimate.warnings:
        warn(warning, ConvergenceWarning)
    return result_of(estimate, covariance, data, doubts)


def doubts_about(data: Data) -> list[str]:
    """What to warn of before fitting a series."""
    short = [f"only {len(data)} observations: the estimates and their errors are unreliable"]
    return suspicions(data) + short * (len(data) < 100)


def result_of(estimate: Estimate, covariance: str, data: Data, doubts: list[str]) -> Result:
    """A result that keeps the doubts about its data among its notes."""
    estimate = dataclasses.replace(estimate, warnings=(*estimate.warnings, *doubts))
    return Result(Record(estimate, covariance, data))


def compare(
    models: Iterable[Model | str] | Mapping[str, Model | str],
    returns: Any,
    regressors: Any = None,
    *,
    stationary: bool = True,
    device: DeviceLike = None,
) -> pd.DataFrame:
    """Fit several models to one series.

    Args:
        models: Models, or names of densities, in a list or by the label to give each.
        returns: As for `fit`.
        regressors: As for `fit`. Every model is fitted to the rows that all of them can use.
        stationary: As for `fit`.
        device: As for `fit`.

    Returns:
        A row for each model, in the order given: `parameters`, `loglik`, `aic`, `bic`, `ks`,
        `chi2`, `lr_pvalue` and `converged`. The likelihood-ratio test is against the first
        model, and is NaN where it is not nested, or where the test has no standard distribution.
    """
    named = _label(models)
    shared = [as_data(returns, m, regressors) for m in named.values() if m.regressors]
    size = min(map(len, shared or [as_data(returns, next(iter(named.values())), regressors)]))
    rows, first = {}, None
    for name, model in named.items():
        data = as_data(returns, model, regressors if model.regressors else None)[-size:]
        result = fit(
            model,
            data.series(data.x, data.name),
            data.rows or None,
            stationary=stationary,
            device=device,
        )
        first, diagnostics = first or result, result.diagnostics()
        rows[name] = {
            "parameters": len(result.params),
            "loglik": result.loglik,
            "aic": result.aic,
            "bic": result.bic,
            "ks": diagnostics.ks,
            "chi2": diagnostics.chi2,
            "lr_pvalue": _pvalue(first, result),
            "converged": result.converged,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _label(models: Any) -> dict[Any, Model]:
    models = [models] if isinstance(models, Model | str) else models
    given = dict(models) if isinstance(models, Mapping) else dict(enumerate(models))
    built = {
        key: Model(density=model) if isinstance(model, str) else model
        for key, model in given.items()
    }
    if not built or not all(isinstance(model, Model) for model in built.values()):
        raise InputError("models must be one or more Models, or names of densities")
    if isinstance(models, Mapping):
        return built
    labels = [model.label for model in built.values()]
    return {m.label + f" [{i + 1}]" * (labels.count(m.label) > 1): m for i, m in built.items()}


def _pvalue(first: Result, result: Result) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        try:
            return result.lr_test(first).pvalue
        except (InputError, DataWarning):
            return math.nan
