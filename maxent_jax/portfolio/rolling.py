"""One window of a portfolio's backtest: its fit of the dependence, and the dates it predicts."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Real, Series
from ..compiling.calls import public
from ..core.errors import InputError
from ..dynamics.sample import Row
from ..estimation.batches.devices import DeviceLike, on_device
from ..forecasting.rolling import Walk, Window, one_step
from ..model import Model
from ..model.distributions.predictive import Predictive
from .inputs.calendar import Calendar
from .numerics import margins, risk
from .numerics.dependence import Dependence, shocks_from
from .numerics.draws import Noise, draw_noise
from .numerics.estimate import Choices, estimate
from .numerics.likelihood import Returns, joint_term
from .numerics.outlook import Outlook
from .numerics.path import DccPath, Path
from .numerics.pretrained import PretrainedPath
from .numerics.price_bounds import bounded_returns
from .numerics.response import quickest
from .numerics.risk import Units
from .numerics.running import Margin, Paths, Running, known_margins


class Scored(NamedTuple):
    """What a margin makes of each of its returns, from the row `first` on."""

    first: int
    steps: Predictive
    scores: Real
    beyond: Real
    """Whether each score lay past the copula's reach."""
    log_densities: Real
    """Of the returns that are predicted. Others may have NaN."""

    def rows(self, first: int, end: int) -> "Scored":
        """Those of some rows of its series."""
        rows = np.arange(max(first, self.first), end) - self.first
        return Scored(end - len(rows), self.steps.rows(rows), *(part[rows] for part in self[2:]))


def score(walks: Sequence[Walk], dependence: Dependence) -> list[Scored]:
    """Each margin, on all of its window that it does not hold back."""
    if not walks:
        return []
    firsts = [walk.window.first + walk.model.held_back for walk in walks]
    assets, scored = one_step(list(walks), firsts), []
    returns = [walk.x[first : walk.window.end] for walk, first in zip(walks, firsts, strict=True)]
    z = [asset.standardise(x) for asset, x in zip(assets, returns, strict=True)]
    exact = margins.quick_scores([walk.model for walk in walks], [a.shapes for a in assets], z)
    for walk, first, asset, x, scores, logs in zip(
        walks, firsts, assets, returns, *exact, strict=True
    ):
        if logs is None or asset.ticks is not None:
            logs, later = np.full(len(x), np.nan), np.arange(walk.window.origin - first, len(x))
            if len(later):
                logs[later] = asset.rows(later).pit_and_log_score(x[later])[1]
        else:
            logs = logs - np.log(asset.volatility)
        scored.append(
            Scored(first, asset, *margins.clip_scores(dependence, asset.density, scores), logs)
        )
    return scored


class Simulating(NamedTuple):
    """What is simulated for each forecast."""

    choices: Choices
    weights: Real
    """By (date, asset): what is held over the forecast that starts with each date's return."""
    units: Units
    levels: Real
    paths: int
    seed: list[int]
    profit: Callable[[Real], Real] | None = None
    """From simple returns by (path, asset), if the weights say only which assets move."""
    stride: int = 1
    """That of a `PretrainedPath`."""


@dataclasses.dataclass(frozen=True)
class BacktestSetup:
    """What every window shares."""

    series: list[tuple[Series, Row]]
    places: Sequence[Real]
    """For each asset, the position of each return's date."""
    unfitted: dict[int, Scored]
    """The margins that need no fit, on their whole series."""
    horizon: int
    simulating: Simulating


class WindowForecasts(NamedTuple):
    """What one window gives."""

    params: dict[str, float]
    converged: bool
    warnings: tuple[str, ...]
    columns: dict[str, Any]
    beyond: int
    """How many of the predicted returns lay past the copula's reach."""


@public
def work(
    job: BacktestSetup, part: tuple[Window, dict[int, Model], DeviceLike]
) -> list[WindowForecasts | InputError]:
    """The outcome of a window, given the margins that it has, or the reason that it has none."""
    with on_device(part[2]):
        try:
            return [WindowWalk(job, *part[:2]).predict()]
        except InputError as error:
            return [error]


class WindowWalk:
    """The assets that have a margin in one window. Dates are counted from its first."""

    def __init__(self, job: BacktestSetup, window: Window, models: dict[int, Model]):
        self.job, self.simulating, self.window, self.assets = (
            job,
            job.simulating,
            window,
            list(models),
        )
        self.walks = [
            Walk(model, *job.series[i], Window(*np.searchsorted(job.places[i], window).tolist()))
            for i, model in models.items()
        ]
        walks = dict(zip(self.assets, self.walks, strict=True))
        fitted = {i: walk for i, walk in walks.items() if i not in job.unfitted}
        scored = dict(
            zip(
                fitted,
                score(list(fitted.values()), self.simulating.choices.dependence),
                strict=True,
            )
        )
        self.scored = [
            scored.get(i) or job.unfitted[i].rows(walk.window.first, walk.window.end)
            for i, walk in walks.items()
        ]
        places = [job.places[i][: walk.window.end] - window.first for i, walk in walks.items()]
        self.calendar = Calendar(pd.RangeIndex(window.end - window.first), places, [], {})
        dates = np.arange(window.origin, window.end + job.horizon)
        self.starts = np.column_stack([np.searchsorted(job.places[i], dates) for i in models])
        """By (date, asset), from the first that is predicted: the asset's next row."""

    def predict(self) -> WindowForecasts:
        job, calendar, (first, origin, end) = self.job, self.calendar, self.window
        scores, size = calendar.scores([part.scores for part in self.scored]), origin - first
        pairs = zip(self.walks, self.scored, strict=True)
        residuals = [walk.x[part.first : walk.window.end] - part.steps.mean for walk, part in pairs]
        fitted = estimate(
            self.simulating.choices,
            scores[:size],
            calendar.totals(residuals)[:size] if job.horizon > 1 else None,
        )
        path, dependence = self._path(fitted, scores, residuals), fitted.dependence
        own = np.nansum(calendar.totals([part.log_densities for part in self.scored]), axis=1)
        y, random = (
            shocks_from(dependence, scores),
            np.random.default_rng([*self.simulating.seed, origin]),
        )
        shape, dates = (
            (job.horizon, self.simulating.paths, len(self.assets)),
            range(size, end - first),
        )
        noise, rows = list(draw_noise(dependence, shape, random, even=True)), []
        joints = path.at(dates, np.arange(len(self.assets)))
        for day, (t, joint, today) in enumerate(zip(dates, joints, self._margins(), strict=True)):
            starts = self.starts[day : day + job.horizon + 1]
            ahead = path.ahead_of(t, joint, job.horizon)
            outlook = Outlook(ahead, joint, today, np.diff(starts, axis=0), self.simulating.units)
            row = self._row(
                outlook, noise, random, self.simulating.weights[first + t, self.assets], starts
            )
            row["log_density"] = np.nan
            if job.horizon == 1 and self.simulating.profit is None:
                row["log_density"] = own[t] + joint_term(dependence, joint, y[t], self._on(starts))
            rows.append(row)
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        beyond = np.nansum(calendar.totals([part.beyond for part in self.scored])[size:])
        told = dependence.params, fitted.converged, fitted.warnings
        return WindowForecasts(*told, columns, int(beyond))

    def _on(self, starts: Real) -> list[Returns]:
        """Each asset's returns between the two rows of `starts`."""
        return [
            (part.steps, walk.x[part.first :], range(*(rows - part.first)))
            for walk, part, rows in zip(self.walks, self.scored, starts.T, strict=True)
        ]

    def _path(self, fitted: Any, scores: Real, residuals: list[Real]) -> Path:
        if fitted.dependence.needs_fit:
            return DccPath(fitted, scores)
        volatility = self.calendar.volatilities([part.steps.volatility for part in self.scored])
        return PretrainedPath(
            fitted, scores, self.calendar.scores(residuals), volatility, self.simulating.stride
        )

    def _margins(self) -> Iterator[list[Any]]:
        """Each date's margins. An asset that has no return to come, or no past, has none."""
        horizon, models = self.job.horizon, [walk.model for walk in self.walks]
        totals = self.starts[horizon:] - self.starts[:-horizon]
        totals *= self.starts[:-horizon] >= [max(m.variance.fewest_returns, 1) for m in models]
        is_known = (totals == 1) & (horizon == 1)
        samplers = margins.constant_samplers(models)
        running = [
            self._running(i, self.starts[:-horizon, i][(column > 0) & ~is_known[:, i]], samplers[i])
            for i, column in enumerate(totals.T)
        ]
        for starts, counts, known in zip(self.starts, totals, is_known, strict=False):
            today: dict[int, Margin] = {
                i: next(running[i]) for i in np.flatnonzero(counts * ~known).tolist()
            }
            single = np.flatnonzero(known).tolist()
            given = [
                (models[i], self.scored[i].steps, starts[i] - self.scored[i].first, samplers[i])
                for i in single
            ]
            today |= dict(zip(single, known_margins(given), strict=True))
            yield [today.get(i) for i in range(len(models))]

    @functools.cached_property
    def _longest(self) -> Real:
        """For each asset, the most returns that any horizon holds. One program serves them all."""
        horizon, places = self.job.horizon, [self.job.places[i] for i in self.assets]
        return np.array(
            [np.max(np.searchsorted(at, at + horizon) - np.arange(len(at))) for at in places]
        )

    def _running(self, i: int, rows: Real, sampler: Any) -> Iterator[Margin]:
        """One margin before each of some of its rows, which rise or repeat."""
        walk, steps = self.walks[i], int(self._longest[i])
        if not walk.model.needs_fit:
            walk = walk._replace(window=Window(0, int(rows[0]), walk.window.end))
        wanted = range(walk.window.origin, rows[-1] + 1)
        for row, (*state, ahead) in zip(wanted, walk.states(steps + 1, wanted), strict=True):
            if repeats := int(np.sum(rows == row)):
                ahead = {
                    name: column[np.minimum(np.arange(steps), len(column) - 1)]
                    for name, column in ahead.items()
                }
                running = Running._make((*state, ahead, sampler, steps))
                yield from [functools.partial(_run_quickest, running)] * repeats

    def outcomes(
        self, outlook: Outlook, noise: list[Noise], random: Any, wanted: Real, starts: Real
    ) -> tuple[Real, Real]:
        """Some assets' simple returns over the horizon: by (asset, path), and as they came."""
        units, later = (
            self.simulating.units,
            np.zeros((len(wanted), np.max(starts[-1] - starts[0]) + 1)),
        )
        for i, (walk, first, end) in enumerate(zip(self.walks, starts[0], starts[-1], strict=True)):
            later[i, : end - first] = walk.x[first:end]
        drawn = bounded_returns(outlook.paths(noise, random, wanted), units, cumulative=True)
        return drawn[..., -1], units.simple(later[wanted], cumulative=True)[:, -1]

    def _total(self, held: Real, returns: Real) -> Real:
        """The portfolio's outcome, from the returns of the assets that are held."""
        if self.simulating.profit is None:
            return held[held != 0] @ returns
        every = np.zeros((len(self.job.series), *returns.shape[1:]))
        every[np.array(self.assets)[held != 0]] = returns
        return self.simulating.profit(every.T)

    def _row(
        self, outlook: Outlook, noise: list[Noise], random: Any, held: Real, starts: Real
    ) -> dict[str, Any]:
        wanted = held != 0
        outcomes = self.outcomes(outlook, noise, random, wanted, starts)
        totals, realised = (self._total(held, returns) for returns in outcomes)
        figures = {
            name: v[0] for name, v in risk.columns(totals[:, None], self.simulating.levels).items()
        }
        pit = (np.sum(totals < realised) + 0.5) / (len(totals) + 1)
        return {"return": realised} | figures | {"pit": pit}


def _run_quickest(
    margin: Running, scores: Real, random: np.random.Generator, scale: float
) -> Paths:
    """Any stand-in is fitted only now, so an asset that is not held costs nothing."""
    return quickest(margin, len(scores))(scores, random, scale)
