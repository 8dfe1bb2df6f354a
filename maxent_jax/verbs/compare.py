"""Comparing several models on one series, in sample or out of it."""

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..core.errors import DataWarning, InputError, check_count, warn
from ..diagnostics.risk import diebold_mariano
from ..estimation.devices import DeviceLike
from ..estimation.problem import Options
from ..inputs.data import as_data
from ..inputs.doubts import NO_SEASON
from ..model import Model
from ..results.result import Result, carried_over
from .fit import fit_data


def compare(
    models: Iterable[Model | str] | Mapping[str, Model | str],
    returns: Any,
    regressors: Any = None,
    *,
    stationary: bool = True,
    device: DeviceLike = None,
    holdout: float | None = None,
) -> pd.DataFrame:
    """Fit several models to one series.

    Args:
        models: Models, or names of densities, in a list or by the label to give each.
        returns: As for `fit`.
        regressors: As for `fit`. Every model is fitted to the rows that all of them can use.
        stationary: As for `fit`.
        device: As for `fit`.
        holdout: The number of last returns, or their share such as 0.3, to leave out of the fits
            and to predict, each one step ahead.

    Returns:
        A row for each model, in the order given: `parameters`, `loglik`, `aic`, `bic`, `ks`,
        `chi2`, `lr_pvalue` and `converged`. The likelihood-ratio test is against the first
        model, and is NaN where it is not nested, or where the test has no standard distribution.
        With `holdout` there are also `log_score`, the mean log density of the returns left out;
        its `gain` over the first model; and `dm_pvalue`, from Diebold and Mariano's test.
    """
    named = _label(models)
    unused = regressors if not any(model.regressors for model in named.values()) else None
    prepared: dict[Any, Any] = {}
    for model in named.values():
        if _needs(model) not in prepared:
            given = regressors if model.regressors else unused
            prepared[_needs(model)] = as_data(returns, model, given)
    size = min(map(len, prepared.values()))
    fitted = size - _held_out(holdout, size)
    rows, scores, first = {}, [], None
    for name, model in named.items():
        data = prepared[_needs(model)][-size:]
        with warnings.catch_warnings():
            if any(one.season for one in named.values()):  # The others are there as baselines.
                warnings.filterwarnings("ignore", NO_SEASON)
            options = Options.checked(model, stationary)
            result = fit_data(model, data[:fitted], options, "robust", device)
        first, diagnostics = first or result, result.diagnostics()
        rows[name] = {
            "parameters": result._estimate.counted,
            "loglik": result.loglik,
            "aic": result.aic,
            "bic": result.bic,
            "ks": diagnostics.ks,
            "chi2": diagnostics.chi2,
            "lr_pvalue": _pvalue(first, result),
            "converged": result.converged,
        }
        if holdout is not None:
            scores.append(carried_over(result, data, fitted).log_densities.to_numpy())
            rows[name] |= _out_of_sample(name, scores)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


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
