"""Fitting margins and their correlations to many series."""

import dataclasses
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..api.panel import fit_columns
from ..compiling.calls import public
from ..core import limits
from ..core.errors import InputError, check_count, group_warnings, list_assets, warn_each
from ..core.frames import last_close, to_pandas
from ..core.notes import Note, warnings_among
from ..core.parameters import Layout, flatten
from ..estimation.batches.devices import DeviceLike, on_device
from ..estimation.problem import Options
from ..inputs.data import columns_of, split_frames
from ..inputs.prepare import as_data
from ..model import Model
from ..results.result import Result
from ..scenarios.figures import takes_shares
from ..scenarios.holdings import as_weights, for_assets, last_prices
from ..scenarios.scenarios import refuse_barred
from .inputs import alignment, checks, periods
from .inputs.alignment import Alignment
from .inputs.units import units_of
from .numerics.dependence import Dependence
from .numerics.estimate import Choices, estimate, options_of_a_fit
from .numerics.risk import Units
from .results.margin_results import calendar_of, reported_dates, scores_of
from .results.portfolio import Portfolio
from .results.record import PortfolioRecord


@public
def fit_portfolio(
    model: Any,
    returns: Any,
    correlation: str | None = None,
    copula: str = "t",
    *,
    weights: Any = None,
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
            `Result` that was fitted to all the column's returns is used as it is.
        returns: A DataFrame, a mapping of series, or an array with a column for each asset. Each
            keeps its own dates, so a frame has NaN where an asset did not trade. Frames from
            `read_panel(ranges=True)` also give any ranges that a margin reads.
        correlation: `"pretrained"`, which needs no fit; `"dcc"`, `"adcc"` or `"constant"`. By
            default the first if the margins are pretrained and no option below is for a fit, and
            otherwise `"dcc"`.
        copula: `"t"` or `"normal"`.
        weights: Each asset's share of the capital, for the portfolio's methods to take by default:
            a mapping by name, a list in the order of the columns, or a file or a frame of weights,
            market values or quantities. Quantities need the dict from `read_panel`, which has the
            last prices. None is equal shares. For a file or a frame, one line on standard error
            says what was understood. Its titles, footers and totals are not positions.
        units: `"log"`, `"log-percent"`, `"simple"`, `"simple-percent"`, or `"changes"` of levels.
            By default, what the files gave; or else log returns, as fractions or in percent, if
            their sizes leave no doubt. The summary says which. Simple returns are those of
            `pct_change`.
        method: The likelihood to maximise: `"full"`, or `"pairs"`, the default past 20 assets. The
            pairs form a chain in an order that is taken from the data, so the order of the columns
            does not matter. They use their own targets, with no shrinkage.
        shrinkage: How far to move the long-run correlations towards their mean, from 0 to 1. By
            default Ledoit and Wolf's share, if N assets have under 20 N dates.
        fixed: Values at which to hold `a`, `b`, `g` or `nu`.
        regressors: The columns that the model names. In a mapping, a frame with a column for each
            asset gives each its own values.
        stationary: Whether to keep each margin's persistence at or below 1.
        recursion: `"sequential"` or `"parallel"`, for the recursion of the correlations. `"auto"`
            takes the first on a CPU and the second elsewhere.
        device: `"cpu"`, `"gpu"`, a `jax.Device` or a list of them. The correlations run on the
            first, if there are enough returns to suit it.
        client: A `dask.distributed.Client`, to spread the margins over its workers.
        progress: Whether to show a bar. By default, in a terminal or a notebook.

    Returns:
        A `Portfolio`, which forecasts the risk of any weights.

    Raises:
        InputError: If there are under two assets or over 2,000, one shares too few dates with the
            others, the units are in doubt, or a margin cannot be fitted.

    Example:
        >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
        >>> portfolio.converged, list(portfolio.params.index)
        (True, ['a', 'b', 'nu'])
    """
    check_margins(model)
    choices = choices_for(model, correlation, copula, recursion, fixed, method, shrinkage)
    options = weights, regressors, stationary, device, client, progress
    return fit_panel(model, check_several(returns), choices, units, *options)


def fit_panel(
    model: Any,
    returns: Any,
    choices: Choices,
    units: str | None,
    weights: Any = None,
    regressors: Any = None,
    stationary: bool = True,
    device: DeviceLike = None,
    client: Any = None,
    progress: bool | None = None,
) -> Portfolio:
    """`fit_portfolio` once its choices are made. Pretrained correlations take even one asset."""
    dependence = choices.dependence
    returns, regressors = split_frames(listed_models(model), returns, regressors)
    frame, scale, aligned, data_warnings = prepare_panel(returns, units, dependence=dependence)
    if weights is not None:
        shares, prices = takes_shares(scale.reported), last_prices(returns)
        weights = np.array(as_weights(weights, frame.columns, shares=shares, prices=prices))
    given = dict(zip(frame.columns, margins_for(model, frame.columns, regressors), strict=True))
    where, place = {"device": device, "client": client}, device if client is None else None
    margins = _fit_margins(given, frame, regressors, stationary, progress, **where)
    data_warnings += _pass_on_warnings(margins)
    calendar = calendar_of(margins)
    checks.check_daily(calendar.dates, dependence)
    with on_device(place):
        scores, more = scores_of(margins, calendar, dependence)
        warn_each(more)
        fitted = estimate(
            choices, scores, calendar.totals([m.run.data.x for m in margins.values()])
        )
    warn_each(fitted.warnings)
    nobs, warnings = reported_dates(margins, calendar, margins), (*data_warnings, *more)
    closes = np.array(list(map(last_close, columns_of(returns).values())))
    record = PortfolioRecord(
        margins, fitted, scores, nobs, scale, aligned, warnings, weights=weights, closes=closes
    )
    portfolio = Portfolio(record)
    if weights is not None:
        refuse_barred(weights, portfolio.assets, portfolio.run.ended)
    return portfolio


def choices_for(
    model: Any, correlation: str | None, copula: str, recursion: str, fixed: Any, *how: Any
) -> Choices:
    """From a user's arguments. By default the correlations need a fit if anything else asks so."""
    if correlation is None:
        is_plain = copula == "t" and not options_of_a_fit(recursion, fixed, *how)
        fits = any(getattr(margin, "needs_fit", True) for margin in listed_models(model))
        correlation = "pretrained" if is_plain and not fits else "dcc"
    return Choices.checked(Dependence(correlation, copula, recursion=recursion), fixed, *how)


def _fit_margins(
    given: dict[Hashable, Any],
    frame: pd.DataFrame,
    regressors: Any,
    stationary: bool,
    progress: Any,
    **where: Any,
) -> dict[Hashable, Result]:
    """A result for each asset, from its `Model` or from a `Result` that can be used again."""
    columns = alignment.own_returns(frame)
    margins = {
        asset: _reused(asset, margin, columns[asset])
        for asset, margin in given.items()
        if isinstance(margin, Result)
    }
    for members in alike(list(given.values())):
        shared = given[frame.columns[members[0]]]
        part = {asset: columns[asset] for asset in frame.columns[members]}
        shared_regressors = regressors if shared.regressors else None
        options = Options.checked(shared, stationary, None)
        results = fit_columns(shared, part, shared_regressors, options, "robust", progress, **where)
        for asset, cause in results.errors.items():
            count = len(results.errors) - 1
            others = f" ({count:,} more failed)" if count else ""
            raise InputError(f"the margin of {asset!r} cannot be fitted{others}: {cause}")
        margins |= results
    return {asset: margins[asset] for asset in given}


def prepare_panel(
    returns: Any, units: str | None, first: int | None = None, dependence: Dependence | None = None
) -> tuple[pd.DataFrame, Units, Alignment, list[Note]]:
    """The returns on one index, their units, what that took, and the warnings that were given.

    Units are guessed from each asset's `first` returns, or from all.
    """
    columns = columns_of(returns)
    check_count("the number of assets", len(columns), 1, limits.ASSETS)
    kinds = {getattr(column, "attrs", {}).get("kind") for column in columns.values()}
    units = "changes" if units is None and kinds == {"changes"} else units
    whole, matched, offsets, repairs = alignment.join_columns(columns)
    finer = alignment.finer_assets(whole)
    frame, aligned = alignment.on_longest_period(whole, finer, Units(units or "log").summed)
    checks.check_overlap(frame)
    if dependence is None or dependence.needs_fit:
        checks.check_distinct(frame)
    periods.refuse_out_of_step(frame, whole)
    early = frame if first is None else frame.where(frame.notna().cumsum() <= first)
    scale = Units(units_of(units, columns, early))
    aligned = dataclasses.replace(aligned, matched=matched, offsets=offsets, repairs=repairs)
    data_warnings = aligned.notes + checks.lost_moves(whole)
    warn_each(data_warnings)
    return frame, scale, aligned, data_warnings


def check_several(returns: Any) -> Any:
    """The returns, if they are of two or more assets."""
    returns = to_pandas(returns, dated=True)
    if len(columns := columns_of(returns)) < 2:
        raise InputError(
            f"a portfolio needs two or more assets, and there is only {list_assets(columns)}: "
            "give a column, or a file, for each"
        )
    return returns


def check_margins(model: Any) -> None:
    """Raise unless `model` is one model, or may hold several."""
    if not isinstance(model, Model | Mapping | list | tuple):
        raise InputError(
            "the first argument must be a Model, such as mj.Model(), or a mapping or list with one "
            f"for each column; got a {type(model).__name__}"
        )


def listed_models(model: Any) -> list[Any]:
    """The models of the margins, however they were given."""
    given = (
        model.values()
        if isinstance(model, Mapping)
        else [model]
        if isinstance(model, Model)
        else model
    )
    return [getattr(margin, "model", margin) for margin in given]


def margins_for(model: Any, assets: pd.Index, regressors: Any) -> list[Any]:
    """A `Model` or a `Result` for each asset."""
    for asset in (key for key in getattr(model, "errors", ()) if key in assets):
        raise InputError(
            f"{asset!r} has no result, since fit_many failed on it: {model.errors[asset]}. Pass "
            "the Model itself, which is then fitted to each asset's own dates"
        )
    models = [model] * len(assets) if isinstance(model, Model) else model
    given = for_assets(models, assets, "models")
    for asset, margin in zip(assets, given, strict=True):
        if not isinstance(margin, Model | Result):
            raise InputError(
                f"the model of {asset!r} must be a Model or a Result; got {margin!r:.60}"
            )
    if regressors is not None and not any(
        getattr(margin, "model", margin).regressors for margin in given
    ):
        raise InputError("regressors were passed, but no margin uses any")
    return given


def alike(given: list[Any]) -> list[list[int]]:
    """The positions of the models that are equal, and so can be fitted together."""
    groups, keys = defaultdict(list), {}
    for i, margin in enumerate(given):
        if isinstance(margin, Model):
            if id(margin) not in keys:
                keys[id(margin)] = Layout.of(margin), flatten(margin).tobytes()
            groups[keys[id(margin)]].append(i)
    return list(groups.values())


def _reused(asset: Hashable, result: Result, column: pd.Series) -> Result:
    """The result, on the labels that the portfolio gives its returns."""
    data, own = result.run.data, as_data(column)
    own = own[max(len(own) - len(data), 0) :] if result.model.regressors else own
    if result.record.filtered or not np.array_equal(data.x, own.x):
        raise InputError(
            f"the result for {asset!r} was not fitted to the returns that it has here: pass its "
            ".model to fit it again"
        )
    if data.given_index.equals(own.given_index):
        return result
    data = dataclasses.replace(data, index=own.index, left_out=own.left_out)
    return Result(
        dataclasses.replace(result.record, run=dataclasses.replace(result.run, data=data))
    )


def _pass_on_warnings(margins: dict[Hashable, Result]) -> list[Note]:
    """Pass on the margins' warnings."""
    warnings = {asset: warnings_among(result.notes) for asset, result in margins.items()}
    said = group_warnings(warnings, "see .margins.table")
    warn_each(said)
    return said
