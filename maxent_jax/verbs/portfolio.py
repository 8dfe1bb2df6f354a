"""Fitting margins and their correlations to many series."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import ConvergenceWarning, DataWarning, InputError, warn
from ..core.parameters import Layout, flatten
from ..estimation.devices import DeviceLike, on_chosen
from ..estimation.problem import Options
from ..inputs import alignment
from ..inputs.alignment import Alignment, named
from ..inputs.panels import columns_of
from ..model import Model
from ..portfolio.dependence import Dependence
from ..portfolio.estimate import Choices, estimate
from ..portfolio.units import Units
from ..results.portfolio import Portfolio
from ..results.portfolio_margins import digest, scores_of
from ..results.portfolio_record import PortfolioRecord
from ..results.result import Result
from .panel import fit_columns


def fit_portfolio(
    model: Any,
    returns: Any,
    correlation: str = "dcc",
    copula: str = "t",
    *,
    units: str | None = None,
    method: str = "auto",
    shrinkage: float | str = "auto",
    fixed: Mapping[str, float] | None = None,
    regressors: Any = None,
    stationary: bool = True,
    recursion: str = "auto",
    device: DeviceLike = None,
    client: Any = None,
    progress: bool | None = None,
) -> Portfolio:
    """Fit each column's margin, and then the copula that joins them.

    Args:
        model: The margins: one `Model` for all, or one for each column, in a mapping or a list. A
            `Result` that was fitted to the column's common dates is used as it is.
        returns: As for `fit_many`. A return on a date that another column lacks is merged into its
            column's next.
        correlation: `"dcc"`, `"adcc"` or `"constant"`.
        copula: `"t"` or `"normal"`.
        units: `"log"`, `"log-percent"`, `"simple"`, `"simple-percent"`, or `"changes"` of levels.
            By default log returns, in percent if their median standard deviation is over 0.2;
            or changes, if every series was read as those.
        method: The likelihood to maximise: `"full"`, or `"pairs"`, the default past 20 assets.
        shrinkage: How far to move the long-run correlations towards their mean, from 0 to 1. By
            default Ledoit and Wolf's share, if N assets have under 20 N dates.
        fixed: Values at which to hold `a`, `b`, `g` or `nu`.
        regressors: As for `fit_many`.
        stationary: As for `fit`, in the margins.
        recursion: As for `Model`, in the correlations.
        device: As for `fit_many`. The correlations run on the first.
        client: As for `fit_many`, for the margins.
        progress: As for `fit_many`.
    """
    dependence = Dependence(correlation, copula, recursion=recursion)
    choices = Choices.checked(dependence, fixed, method, shrinkage)
    check_margins(model)
    frame, scale, found, doubts = prepared(returns, units)
    given = dict(zip(frame.columns, margins_for(model, frame.columns, regressors), strict=True))
    margins = {
        asset: _reused(asset, one, frame) for asset, one in given.items() if isinstance(one, Result)
    }
    where = {"device": device, "client": client}
    for members in alike(list(given.values())):
        shared, part = given[frame.columns[members[0]]], frame.iloc[:, members]
        own = regressors if shared.regressors else None
        options = Options.checked(shared, stationary, None)
        results = fit_columns(shared, part, own, options, "robust", progress, **where)
        for asset, cause in results.errors.items():
            others = f" ({len(results.errors) - 1:,} more failed)" * (len(results.errors) > 1)
            raise InputError(f"the margin of {asset!r} cannot be fitted{others}: {cause}")
        margins |= results
    margins = {asset: margins[asset] for asset in given}
    doubts += _warned(margins)
    with on_chosen(device if client is None else None):
        scores, more = scores_of(margins, dependence)
        for doubt in more:
            warn(doubt, DataWarning)
        fitted = estimate(choices, scores)
    for warning in fitted.warnings:
        warn(warning, ConvergenceWarning)
    return Portfolio(PortfolioRecord(margins, fitted, scores, scale, found, (*doubts, *more)))


def prepared(
    returns: Any, units: str | None, first: int | None = None
) -> tuple[pd.DataFrame, Units, Alignment, list[str]]:
    """The aligned returns, their units, what was dropped, and the warnings that were given.

    Units are guessed from the `first` common rows, or from all.
    """
    columns = columns_of(returns)
    if len(columns) < 2:
        raise InputError(
            f"a portfolio needs two or more assets, and there is only {named(columns)}: give a "
            "column, or a file, for each"
        )
    kinds = {getattr(one, "attrs", {}).get("kind") for one in columns.values()}
    units = "changes" if units is None and kinds == {"changes"} else units
    whole = alignment.on_one_index(columns)
    frame, found = alignment.aligned(whole, Units.of(units or "log", np.zeros(1)).summed)
    alignment.check_distinct(frame)
    doubts = found.notes + alignment.long_holes(whole, frame.index) + alignment.lost_moves(whole)
    for doubt in doubts:
        warn(doubt, DataWarning)
    return frame, Units.of(units, frame.to_numpy()[:first].std(axis=0)), found, doubts


def check_margins(model: Any) -> None:
    """Raise unless `model` is one model, or may hold several."""
    if not isinstance(model, Model | Mapping | list | tuple):
        raise InputError(
            "the first argument must be a Model, such as mj.Model(), or a mapping or list with one "
            f"for each column; got a {type(model).__name__}"
        )


def margins_for(model: Any, assets: pd.Index, regressors: Any) -> list[Any]:
    """A `Model` or a `Result` for each asset."""
    for asset in (key for key in getattr(model, "errors", ()) if key in assets):
        raise InputError(
            f"{asset!r} has no result, since fit_many failed on it: {model.errors[asset]}. Pass "
            "the Model itself, which is then fitted on the common dates"
        )
    given = (
        [model] * len(assets)
        if isinstance(model, Model)
        else alignment.for_assets(model, assets, "models")
    )
    for asset, one in zip(assets, given, strict=True):
        if not isinstance(one, Model | Result):
            raise InputError(f"the model of {asset!r} must be a Model or a Result; got {one!r:.60}")
    if regressors is not None and not any(getattr(one, "model", one).regressors for one in given):
        raise InputError("regressors were passed, but no margin uses any")
    return given


def alike(given: list[Any]) -> list[list[int]]:
    """The positions of the models that are equal, and so can be fitted together."""
    groups, keys = defaultdict(list), {}
    for i, one in enumerate(given):
        if isinstance(one, Model):
            if id(one) not in keys:
                keys[id(one)] = Layout.of(one), flatten(one).tobytes()
            groups[keys[id(one)]].append(i)
    return list(groups.values())


def _reused(asset: Hashable, result: Result, frame: pd.DataFrame) -> Result:
    x, column = result._record.data.x, frame.iloc[:, frame.columns.get_loc(asset)].to_numpy()
    late = len(x) < len(column) and not result.model.regressors
    if result._record.filtered or late or not np.array_equal(x, column[-len(x) :]):
        raise InputError(
            f"the result for {asset!r} was not fitted to its returns on the common dates: pass its "
            ".model to fit it again"
        )
    return result


def _warned(margins: dict[Hashable, Result]) -> list[str]:
    """Pass on the margins' warnings."""
    warnings = {asset: result._estimate.warnings for asset, result in margins.items()}
    said = digest(warnings, "see .margins.table")
    for text in said:
        warn(text, ConvergenceWarning if "did not converge" in text else DataWarning)
    return said
