"""Out-of-sample forecasts of a portfolio's risk, from rolling or expanding windows."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..api.backtest import Backtest, Schedule, shortest_window
from ..compiling.calls import public
from ..compiling.notices import progress_bar
from ..compiling.threads import one_blas_thread
from ..core import limits
from ..core.errors import (
    DataWarning,
    InputError,
    check_count,
    group_warnings,
    list_assets,
    warn,
    warn_each,
)
from ..core.notes import Note
from ..core.precision import key_words
from ..dynamics.sample import WALL
from ..estimation.batches.devices import DeviceLike
from ..estimation.batches.dispatch import spread_over
from ..forecasting.tail_levels import check_levels
from ..inputs.data import Data, own_regressors, split_frames
from ..inputs.data_warnings import fit_warnings, series_warnings, training_notes, warn_of_training
from ..inputs.prepare import as_data
from ..model import Model
from ..model.requirements import check_spacing
from ..report.tables import label
from ..scenarios.figures import takes_shares
from ..scenarios.holdings import checked_weights, last_prices, weights_held
from . import rolling
from .fit import (
    check_margins,
    check_several,
    choices_for,
    listed_models,
    margins_for,
    prepare_panel,
)
from .inputs.alignment import own_returns
from .inputs.calendar import Calendar
from .inputs.checks import check_daily
from .numerics import risk
from .refits import Estimates, refit_margins, unfitted_margins, usable_models
from .results.margin_results import out_of_reach
from .results.summary import margins_label
from .schedule import Plan


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PortfolioBacktest(Backtest):
    """A `Backtest` of the portfolio's simple return, whose `model` is the `Dependence`.

    `log_density` is that of all the assets' returns together, and is NaN beyond one step.

    Example:
        >>> test = mj.backtest_portfolio(mj.Model(), mj.example_currencies()[-1000:], window=980)
        >>> test.weights.tolist()
        [0.25, 0.25, 0.25, 0.25]
    """

    weights: Any
    """Each asset's weight, as a Series. If they change, a frame with a row for each forecast."""
    margins: str
    """Their model, in words."""
    units: str
    """What the returns and the forecasts are, in words."""
    _training: tuple[str, ...] = ()
    _margins_fitted: bool = True

    @property
    def _fitted(self) -> bool:
        return self._margins_fitted or super()._fitted

    @property
    def label(self) -> str:
        """The margins and their dependence, in words."""
        return f"{self.margins}; {self.model.label}"

    @property
    def _notes(self) -> list[str]:
        score = "is of all the assets together" if self.horizon == 1 else "exists for one step only"
        return [f"The figures are {self.units}. The log score {score}.", *self._training]


@public
def backtest_portfolio(
    model: Any,
    returns: Any,
    window: int = 1000,
    refit_every: int = 20,
    *,
    weights: Any = None,
    correlation: str | None = None,
    copula: str = "t",
    levels: Sequence[float] = (0.01, 0.05),
    horizon: int = 1,
    expanding: bool = False,
    paths: int = 4096,
    seed: Any = 0,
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
) -> PortfolioBacktest:
    """Predict a portfolio's return on every date after the first `window`.

    Each window fits the margins, the target and the correlations afresh. What needs no fit sees
    every earlier return. Each forecast buys at `weights`, and holds for `horizon` steps. It knows
    which assets will have no return on each date, and is left out if none that is held has any.
    If the weights are steady, the forecasts start once every asset that is held has a margin.

    Args:
        model: The margins: one `Model` for all, or one for each column, in a mapping or a list.
        returns: A DataFrame, a mapping of series, or an array with a column for each asset.
        window: The number of dates in each fit; with `expanding`, in the first.
        refit_every: The number of steps between fits.
        weights: Each asset's share of the capital: a mapping by name, a list in the order of the
            assets, or a frame or a file as for `fit_portfolio`. By default they are equal. One
            with a row for each date gives weights that change: those dated d are bought at
            the close of d, so they apply to the returns after it, until the next row.
        correlation: `"pretrained"`, which needs no fit; `"dcc"`, `"adcc"` or `"constant"`. By
            default the first if the margins are pretrained and no option below is for a fit, and
            otherwise `"dcc"`.
        copula: `"t"` or `"normal"`.
        levels: Tail probabilities, such as 0.01. One above 0.5 is the upper tail.
        horizon: The number of steps that each forecast holds the portfolio for.
        expanding: Whether every window starts at the first date.
        paths: How many paths to simulate for each forecast, rounded up to a power of two.
        seed: Seeds the simulation.
        units: `"log"`, `"log-percent"`, `"simple"`, `"simple-percent"` or `"changes"`. By default
            they are judged from the data.
        method: The likelihood to maximise: `"full"`, or `"pairs"`, the default past 20 assets.
        shrinkage: How far to move the long-run correlations towards their mean, from 0 to 1.
        fixed: Values at which to hold `a`, `b`, `g` or `nu`.
        regressors: The columns that the model names. In a mapping, a frame with a column for each
            asset gives each its own values.
        stationary: Whether to keep each margin's persistence at or below 1.
        recursion: `"sequential"` or `"parallel"`, for the recursion of the correlations. `"auto"`
            takes the first on a CPU and the second elsewhere.
        device: `"cpu"`, `"gpu"`, a `jax.Device` or a list of them, to spread the windows over.
        client: A `dask.distributed.Client`, to spread the work over its workers.
        progress: Whether to show a bar. By default, in a terminal or a notebook.

    Returns:
        A `PortfolioBacktest`, with the forecasts and their tests.

    Raises:
        InputError: If the window leaves nothing to predict, or the first one cannot be fitted; or
            an asset is held before it has enough returns, or after it has ended.

    Example:
        >>> test = mj.backtest_portfolio(mj.Model(), mj.example_currencies()[-1000:], window=980)
        >>> len(test.forecasts)
        20
    """
    check_margins(model)
    choices = choices_for(model, correlation, copula, recursion, fixed, method, shrinkage)
    dependence, checked = choices.dependence, check_levels(levels)
    window = check_count("window", window)
    returns, regressors = split_frames(listed_models(model), check_several(returns), regressors)
    frame, scale, aligned, _ = prepare_panel(returns, units, window, dependence)
    assets, horizon = frame.columns, check_count("horizon", horizon, 1, limits.HORIZON)
    models = [getattr(margin, "model", margin) for margin in margins_for(model, assets, regressors)]
    shares = takes_shares(scale.reported)
    given = checked_weights(weights, assets, shares=shares, prices=last_prices(returns))
    dated, steady = given.table if given.is_dated else None, given.table.to_numpy(float)[0]
    count = risk.path_count(paths, horizon * len(assets), checked)
    check_count("window", window, max(map(shortest_window, models)))
    data = _margins_data(frame, models, regressors)
    calendar = Calendar.of(list(data.values()))
    check_daily(calendar.dates, dependence)
    plan = Plan(data, models, calendar, horizon, not dependence.needs_fit)
    schedule, notes = plan.schedule(
        window, refit_every, expanding, None if dated is not None else steady
    )
    held, dates = np.tile(steady, (len(calendar.dates), 1)), calendar.dates
    predicted = slice(schedule.windows[0].origin, schedule.windows[-1].end)
    if dated is not None:
        held[predicted] = weights_held(dated, dates[predicted.start - 1 : predicted.stop - 1])
    simulating = rolling.Simulating(choices, held, scale, checked, count, key_words(seed).tolist())
    where = {"device": device, "client": client}
    forecasts, fits = predict(plan, schedule, simulating, stationary, progress, **where)
    at_risk = plan.at_risk(predicted, held)
    warn_of_training(models, forecasts.index)
    return PortfolioBacktest(
        forecasts,
        fits if plan.needs_fit else fits[:1],
        tuple(checked.tolist()),
        dependence,
        f"{len(assets):,} assets",
        schedule.scheme,
        horizon,
        notes=(*aligned.repairs, *notes),
        weights=pd.Series(steady, assets, name="weights")
        if dated is None
        else pd.DataFrame(held[predicted][at_risk], forecasts.index, assets),
        margins=margins_label([margin.label for margin in models]),
        units=scale.reported,
        _training=tuple(training_notes(models, forecasts.index)),
        _margins_fitted=any(margin.needs_fit for margin in models),
    )


def predict(
    plan: Plan,
    schedule: Schedule,
    simulating: rolling.Simulating,
    stationary: bool,
    progress: bool | None,
    **where: Any,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts on which anything is at risk, and a row for each window's fit."""
    windows, dates, held = schedule.windows, plan.calendar.dates, simulating.weights
    members = [plan.members(rows, held) for rows in windows]
    estimates = refit_margins(plan, windows, members, stationary, progress, **where)
    scored_from = windows[0].origin if simulating.profit is None else len(dates)
    unfitted = unfitted_margins(plan, scored_from, simulating.choices.dependence)
    series = [(data.x, data.rows) for data in plan.data.values()]
    job = rolling.BacktestSetup(series, plan.calendar.places, unfitted, plan.horizon, simulating)
    parts = list(zip(windows, usable_models(estimates, members, plan), strict=True))
    with progress_bar("Forecasting", len(parts), progress) as advance, one_blas_thread():
        work = functools.partial(rolling.work, job)
        widths = [(origin - first) * len(series) for first, origin, _ in windows]
        outcomes = spread_over(work, parts, widths, advance=advance, **where)
    fits = _fits(outcomes, estimates, list(plan.data), schedule.origins(dates))
    columns = {
        n: np.concatenate([outcome.columns[n] for outcome in outcomes]) for n in outcomes[0].columns
    }
    if beyond := sum(outcome.beyond for outcome in outcomes):
        warn(out_of_reach(beyond), DataWarning)
    forecasts = schedule.forecasts(columns, fits["converged"].to_numpy(), dates)
    at_risk = plan.at_risk(slice(windows[0].origin, windows[-1].end), held)
    return forecasts if at_risk.all() else forecasts[at_risk], fits


def _margins_data(
    frame: pd.DataFrame, models: list[Model], regressors: Any
) -> dict[Hashable, Data]:
    """Each margin's data, on its own dates."""
    data, data_warnings = {}, {}
    for (asset, column), model in zip(own_returns(frame).items(), models, strict=True):
        try:
            asset_regressors = own_regressors(regressors, asset) if model.regressors else None
            data[asset] = as_data(column, model, asset_regressors)
            check_spacing(model, data[asset].rows.get(WALL))
        except InputError as error:
            raise InputError(f"for {asset!r}, {error}") from None
        sample = data[asset]
        data_warnings[asset] = series_warnings(sample, model) + fit_warnings(sample, model)
    warn_each(group_warnings(data_warnings, "fit those columns alone to see them"))
    return data


def _fits(
    outcomes: list[Any], estimates: Estimates, assets: list[Hashable], dates: pd.Index
) -> pd.DataFrame:
    """A row for each window. Raises if one has no correlations, and warns if any is not sound."""
    rows = []
    for date, outcome, margins in zip(dates, outcomes, estimates, strict=True):
        if isinstance(outcome, InputError):
            raise InputError(f"in the window that predicts {label(date)}, {outcome}")
        failed = [assets[i] for i, fit in margins.items() if not getattr(fit, "converged", False)]
        notes = [f"the margins of {list_assets(failed)} did not converge"] if len(failed) else []
        converged, note = outcome.converged and not notes, "; ".join([*notes, *outcome.warnings])
        rows.append(outcome.params | {"converged": converged, "note": note})
    fits = pd.DataFrame(rows, dates)
    if failures := int((~fits["converged"]).sum()):
        failure = (
            f"{failures} of {len(fits)} windows have a fit that did not converge. Such a margin "
            "uses its last good fit, and such correlations their own: see .fits"
        )
        warn_each([Note(failure, "not converged")])
    return fits
