"""One window of a portfolio's backtest: its fit of the dependence, and the rows it predicts."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Real, Series
from ..core.errors import InputError
from ..core.parameters import flatten
from ..core.precision import run
from ..core.programs import program
from ..dynamics.sample import Row
from ..entropy.base import Density
from ..estimation.devices import DeviceLike, on_chosen
from ..forecasting import predictive
from ..forecasting.rolling import Window, replayed
from ..forecasting.rolling_sums import states
from ..model import Model
from ..model.likelihood import check_variances
from ..model.stepping import Law
from . import draws, likelihood, margins, matrices, risk
from .dependence import shocks_from
from .estimate import Choices, Fitted, estimate
from .outlook import Known, Margin, Outlook, Running
from .units import Units


@dataclasses.dataclass(frozen=True)
class Job:
    """What every window shares."""

    series: list[tuple[Series, Row]]
    choices: Choices
    weights: Real
    units: Units
    levels: Real
    horizon: int
    paths: int
    seed: list[int]


class Outcome(NamedTuple):
    """What one window gives."""

    params: dict[str, float]
    converged: bool
    warnings: tuple[str, ...]
    columns: dict[str, Any]
    beyond: int
    """How many of the predicted returns lay past the copula's reach."""


def work(job: Job, part: tuple[Window, list[Model], DeviceLike]) -> list[Outcome | InputError]:
    """The outcome of a window, given its fitted margins, or the reason it has none."""
    with on_chosen(part[2]):
        try:
            return [_predicted(job, *part[:2])]
        except InputError as error:
            return [error]


def _predicted(job: Job, window: Window, models: list[Model]) -> Outcome:
    (first, origin, end), held = window, max(model.held_back for model in models)
    series = [(x[first:end], {n: c[first:end] for n, c in rows.items()}) for x, rows in job.series]
    found = replayed(models, series, [origin - first] * len(models), [held] * len(models))
    laws, densities = [law for law, _ in found], [model.density for model in models]
    check_variances(variances := np.stack([law.variance for law in laws]))
    residuals = np.stack([x[held:] - law.mean for (x, _), law in zip(series, laws, strict=True)])
    z, size = (residuals / np.sqrt(variances)).T, origin - first - held
    scores, logs = margins.scored(densities, [law.shape for law in laws], z)
    scores, beyond = margins.within_reach(job.choices.dependence, densities, scores)
    fitted = estimate(job.choices, scores[:size])
    y = shocks_from(fitted.dependence, scores)
    daily = list(range(size, len(z)))
    if job.horizon == 1:
        for i, (law, tick) in enumerate(found):
            if tick is not None:
                logs[:, i] = _over_ticks(densities[i], law, z[:, i], tick)
        ready = _known(models, laws, daily)
    else:
        ready = _running(job, window, models)
    logs = (logs - 0.5 * np.log(variances.T)).sum(axis=1)
    path = matrices.at_rows(fitted.dependence, fitted.target, y, daily)
    random = np.random.default_rng([*job.seed, origin])
    shape = job.horizon, job.paths, len(models)
    noise, rows = list(draws.noises(fitted.dependence, shape, random, even=True)), []
    for t, matrix, today in zip(daily, path, ready, strict=True):
        row = _row(job, Outlook(fitted, matrix, today), noise, random, first + held + t)
        joint = logs[t] + _copula(fitted, matrix, scores[t]) if job.horizon == 1 else np.nan
        rows.append(row | {"log_density": joint})
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    told = fitted.dependence.params, fitted.converged, fitted.warnings
    return Outcome(*told, columns, int(beyond[size:].sum()))


def _over_ticks(density: Density, law: Law, z: Real, tick: Real) -> Real:
    """The log of each shock's mean density over its tick."""
    shapes = np.tile(flatten(density), (len(z), 1)) if law.shape is None else law.shape
    return predictive.scores(density, shapes, z, tick / np.sqrt(law.variance))[1]


def _known(models: list[Model], laws: list[Law], daily: list[int]) -> Iterator[list[Margin]]:
    """Each day's margins, for one step."""
    samplers = margins.samplers([model.density for model in models])
    moving = {i: law.shape for i, law in enumerate(laws) if law.shape is not None}
    for t in daily:
        own = margins.samplers([models[i].density.at(shapes[t]) for i, shapes in moving.items()])
        today = dict(enumerate(samplers)) | dict(zip(moving, own, strict=True))
        yield [Known(law.mean[t], np.sqrt(law.variance[t]), today[i]) for i, law in enumerate(laws)]


def _running(job: Job, window: Window, models: list[Model]) -> Iterator[list[Margin]]:
    """Each day's margins, for several steps."""
    samplers = margins.samplers([model.density for model in models])
    walks = [
        states(*one, window, m, job.horizon) for one, m in zip(job.series, models, strict=True)
    ]
    for today in zip(*walks, strict=True):
        yield [Running._make((*own, last)) for own, last in zip(today, samplers, strict=True)]


def _row(
    job: Job, outlook: Outlook, noise: list[draws.Noise], random: Any, t: int
) -> dict[str, Any]:
    drawn = job.units.simple(outlook.paths(noise, random)[0], cumulative=True)
    totals, later = job.weights @ drawn[..., -1], [x[t : t + job.horizon] for x, _ in job.series]
    realised = job.weights @ job.units.simple(np.stack(later), cumulative=True)[:, -1]
    found = {name: values[0] for name, values in risk.columns(totals[:, None], job.levels).items()}
    pit = (np.sum(totals < realised) + 0.5) / (len(totals) + 1)
    return {"return": realised} | found | {"pit": pit}


def _copula(fitted: Fitted, matrix: Real, scores: Real) -> Real:
    return run(_log_density, fitted.dependence.nu, matrix, scores)


@program("the backtest")
def _log_density(nu: Any, matrix: Real, scores: Real) -> Real:
    y, alone = likelihood.transformed(nu, scores)
    return likelihood.of_matrices(nu, matrix[None], y[None])[0] - alone.sum()
