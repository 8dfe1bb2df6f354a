"""Comparing several models on one series, in sample or out of it."""

import math
import numbers
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..core.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    check_choice,
    check_count,
    warn,
)
from ..diagnostics.risk import diebold_mariano
from ..estimation.batch import cores, estimate_each, in_threads
from ..estimation.devices import DeviceLike
from ..estimation.estimate import Estimate
from ..estimation.problem import Options
from ..inputs.data import Data, as_data
from ..inputs.doubts import NO_SEASON
from ..model import Model
from ..results.result import Result, carried_over
from .fit import doubts_about, result_of
from .progress import progress_bar

RANKS = ("bic", "aic", "log_score")


def compare(
    models: Iterable[Model | str] | Mapping[str, Model | str],
    returns: Any,
    regressors: Any = None,
    *,
    stationary: bool = True,
    device: DeviceLike = None,
    holdout: float | None = None,
    rank: str | None = None,
    return_scores: bool = False,
    client: Any = None,
    progress: bool | None = None,
) -> Any:
    """Fit several models to one series, side by side on every core.

    Args:
        models: Models, or names of densities, in a list or by the label to give each.
            `model_grid` makes every combination of some names and orders.
        returns: As for `fit`.
        regressors: As for `fit`. Every model is fitted to the rows that all of them can use.
        stationary: As for `fit`.
        device: As for `fit`.
        holdout: The number of last returns, or their share such as 0.3, to leave out of the fits
            and to predict, each one step ahead.
        rank: `"bic"`, `"aic"` or, with `holdout`, `"log_score"`, to put the best first and add a
            `rank` column. Fits that did not converge come last.
        return_scores: Whether to return `(table, scores)`, with the log density of each return
            held out, by date and model.
        client: As for `fit_many`.
        progress: As for `fit_many`.

    Returns:
        A frame with a row for each model: `parameters`, `loglik`, `aic`, `bic`, `ks`,
        `chi2`, `lr_pvalue` and `converged`. The likelihood-ratio test is against the first
        model given. It is NaN where that is not nested, or the test has no standard distribution.
        With `holdout` there are also `log_score`, the mean log density of the returns left out;
        its `gain` over the first model; and `dm_pvalue`, from Diebold and Mariano's test.
    """
    named = _label(models)
    if rank is not None:
        check_choice("rank", rank, RANKS)
    if holdout is None and (rank == "log_score" or return_scores):
        raise InputError("scores are of returns that were held out: pass holdout=0.3, say")
    series = _aligned(named, returns, regressors)
    first = next(iter(named))
    count = _held_out(holdout, len(series[first]) - named[first].held_back)
    parts = {name: data[: len(data) - count] for name, data in series.items()}
    fits = [(model, (parts[name].x, parts[name].rows)) for name, model in named.items()]
    with progress_bar("Fitting", len(fits), progress) as advance:
        options = Options(bool(stationary), {}, {})
        estimates = estimate_each(fits, options, device=device, client=client, advance=advance)
    seasonal = any(model.season for model in named.values())
    results = {
        name: _reported(name, estimate, parts[name], seasonal)
        for name, estimate in zip(named, estimates, strict=True)
    }

    def examine(name: Any) -> list[Any]:
        later = count and carried_over(results[name], series[name], len(parts[name])).log_densities
        return [results[name].diagnostics(), later]

    found, rows, scores = in_threads(examine, list(named), cores(), lambda _: None), {}, {}
    for (name, result), (diagnostics, later) in zip(results.items(), found, strict=True):
        rows[name] = {
            "parameters": result._estimate.counted,
            "loglik": result.loglik,
            "aic": result.aic,
            "bic": result.bic,
            "ks": diagnostics.ks,
            "chi2": diagnostics.chi2,
            "lr_pvalue": _pvalue(results[first], result),
            "converged": result.converged,
        }
        if count:
            scores[name] = later
            rows[name] |= _out_of_sample(name, [one.to_numpy() for one in scores.values()])
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    if rank is not None:
        table = table.sort_values(["converged", rank], ascending=[False, rank != "log_score"])
        table.insert(0, "rank", range(1, len(table) + 1))
    return (table, pd.DataFrame(scores)[table.index]) if return_scores else table


def _aligned(named: dict[Any, Model], returns: Any, regressors: Any) -> dict[Any, Data]:
    """Each model's data, cut so that all are scored on the same returns."""
    unused = regressors if not any(model.regressors for model in named.values()) else None
    prepared: dict[Any, Data] = {}
    for model in named.values():
        if _needs(model) not in prepared:
            given = regressors if model.regressors else unused
            prepared[_needs(model)] = as_data(returns, model, given)
    held = max(model.held_back for model in named.values())
    size = check_count("the number of returns", min(map(len, prepared.values())), held + 1) - held
    return {name: prepared[_needs(one)][-size - one.held_back :] for name, one in named.items()}


def _reported(name: Any, estimate: Estimate | InputError, data: Data, seasonal: bool) -> Result:
    if isinstance(estimate, InputError):
        raise type(estimate)(f"{name}: {estimate}")
    doubts = doubts_about(data, estimate.model)
    for doubt in doubts:
        if not (seasonal and re.match(NO_SEASON, doubt)):  # The others are there as baselines.
            warn(doubt, DataWarning)
    for warning in estimate.warnings:
        warn(f"{name}: {warning}", ConvergenceWarning)
    return result_of(estimate, "robust", data, doubts)


def _needs(model: Model) -> tuple[Any, ...]:
    return model.regressors, model.variance.measure, bool(model.season)


def _held_out(holdout: Any, size: int) -> int:
    if holdout is None:
        return 0
    if (
        isinstance(holdout, bool)
        or not isinstance(holdout, numbers.Real)
        or not 0 < float(holdout) < size
    ):
        raise InputError(
            f"holdout must be a share such as 0.3, or a number of returns below {size:,}; "
            f"got {holdout!r}"
        )
    value = float(holdout)
    count = round(value * size) if value < 1 else int(value) if value.is_integer() else value
    return check_count("the number of returns held out", count, 10)


def _out_of_sample(name: Any, scores: list[Any]) -> dict[str, float]:
    own, first = float(scores[-1].mean()), float(scores[0].mean())
    pvalue = math.nan
    if len(scores) > 1 and math.isfinite(own + first):
        pvalue = diebold_mariano(scores[-1] - scores[0])[1]
    elif len(scores) > 1:
        warn(f"{name} has no Diebold-Mariano test, since a score is infinite", DataWarning)
    return {"log_score": own, "gain": own - first if len(scores) > 1 else 0.0, "dm_pvalue": pvalue}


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
