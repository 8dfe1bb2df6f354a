"""Forecasts of the mean, the variance and the tails: exact where they can be, else simulated."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core import limits
from ..core.arrays import Real, Scalar
from ..core.buckets import bucket
from ..core.errors import DataWarning, InputError, check_count, warn
from ..core.precision import run
from ..core.programs import program
from ..dynamics.sample import Anchor, Row, Sample, padded_sample
from ..entropy.quadrature import Effort
from ..model import Model
from ..model.columns import compiled_form
from ..model.likelihood import check_variances
from ..model.stepping import Recursions, State
from ..simulation import Draws, checked_draws, draw
from . import moments, predictive, tables
from .columns import risk_columns
from .mixture import Mixture
from .points import REPLICATES, Points, path_count, points

METHODS = ("model", "historical")


@dataclasses.dataclass(frozen=True)
class Request:
    """What to forecast, and how."""

    horizon: int
    levels: Real
    rows: Row
    """The regressors of the steps ahead."""
    cumulative: bool
    residuals: Real | None
    """The standardised residuals to resample, for filtered historical simulation."""
    paths: int
    seed: Any
    whole: bool = False
    """Whether the whole density is wanted, and not only its tails."""

    def points(self, model: Model, turn: int = 0) -> Points:
        """The random numbers for the steps before the last. Each `turn` has others."""
        check_count("horizon × paths", self.horizon * self.paths, 1, limits.SIMULATED_VALUES)
        if self.paths * min(self.levels.min(), 1 - self.levels.max()) < 10:
            raise InputError(
                f"{self.paths:,} paths leave fewer than 10 in a tail: ask for more paths"
            )
        levels = np.r_[self.levels, [0.5] * self.whole] if self.cumulative else None
        size, measured = (self._count(model), self.horizon - 1), bool(model.variance.measure)
        return points(self.seed, turn, *size, levels, measured=measured)

    def _count(self, model: Model) -> int:
        solving = bool(model.shape_dynamics) and self.residuals is None
        return path_count(self.paths, self.horizon, sums=self.cumulative, solving=solving)

    def prepare(self, model: Model) -> None:
        """Compile the search for later quantiles, which is the largest of a forecast's programs."""
        if self.horizon > 1 and not model.shape_dynamics:
            blank = np.empty((self.horizon - 1, self._count(model)))
            Mixture(blank, blank, blank, None).prepare(tables.BLANK, self.levels)


def has_no_later_moments(model: Model, shape: Real | None = None, *, quiet: bool = False) -> bool:
    """Whether the variance and the shortfall are infinite beyond one step. If so, it warns."""
    if not model.variance.exponential:
        return False
    density = model.density if shape is None else model.density.at(shape[0])
    heavy = bool(np.isfinite(density.tail_index))
    if heavy and not quiet:
        warn(
            "beyond one step the variance and the expected shortfall do not exist, and are shown "
            "as infinite: the variance is exponential in a shock whose tails are power laws",
            DataWarning,
        )
    return heavy


def last_state(
    model: Model, x: Real, rows: Row, anchor: Anchor, ahead: int
) -> tuple[Recursions, State]:
    """The recursions after the returns `x`, good for `ahead` more steps."""
    model, rows = compiled_form(model, rows, len(x))
    recursions, sample = Recursions.of(model, anchor.centre), padded_sample(x, rows, bucket(len(x)))
    return recursions, run(_replay, recursions, sample, anchor, bucket(ahead))


@program("the forecast")
def _replay(recursions: Recursions, sample: Sample, anchor: Anchor, ahead: int) -> State:
    return recursions.replay(sample, anchor, ahead)[0]


class Forecaster:
    """Answers one request from any state of one model, and keeps what those answers share."""

    def __init__(self, recursions: Recursions, request: Request):
        self.recursions, self.model, self.request = recursions, recursions.model, request
        self._ordered = None if request.residuals is None else np.sort(request.residuals)
        self._response = self.model.mean.response(request.horizon)
        if self._response is not None and request.cumulative:
            self._response = np.cumsum(self._response)
        self._share: Scalar = np.float64(0.5)
        self._exact = True
        if request.horizon > 1:
            self._share, self._exact = moments.downside_share(self.model, request.residuals)
            self._exact &= self._response is not None

    @functools.cached_property
    def _source(self) -> Real | None:
        """The quantiles that turn normal scores into shocks. With none, each step solves."""
        if self._ordered is not None:
            return tables.residual_quantiles(self._ordered)
        return None if self.model.shape_dynamics else self._table.quantiles()

    @functools.cached_property
    def _table(self) -> tables.Table:
        if self._ordered is not None:
            return tables.of_residuals(self._ordered)
        return tables.of_density(self.model.density)

    @functools.cached_property
    def _unit(self) -> tuple[Real, Real]:
        """A shock's quantiles and the means below them, at the shape's level."""
        if self._ordered is None:
            return predictive.tails(self.model.density, None, self.request.levels)
        var = np.quantile(self._ordered, self.request.levels)
        return var[None], np.array([[self._ordered[self._ordered <= v].mean() for v in var]])

    def columns(self, state: State) -> dict[str, Real]:
        """Columns with a row for each step."""
        request, (mean, shocks, shape) = self.request, self._expected(state)
        moving = shape is not None and self._ordered is None
        unit = predictive.tails(self.model.density, shape, request.levels) if moving else self._unit
        first = [mean[0] + np.sqrt(shocks[0]) * values for values in unit]
        if request.horizon == 1:
            return {"mean": mean, "variance": shocks} | risk_columns(
                request.levels, first[0], first[1]
            )
        mixture, table = self._mixture(state, request.points(self.model))
        mean, variance, error = self._moments(mean, shocks, mixture)
        later = mixture.tails(table, request.levels, unit[0][0], leaning=request.cumulative)
        var, es, var_error, es_error = (
            np.vstack(pair) for pair in zip([*first, *np.zeros_like(first)], later, strict=True)
        )
        if self.has_no_later_moments(shape):
            variance[1:], error[1:], es[1:], es_error[1:] = np.inf, 0.0, -np.inf, 0.0
        columns = {"mean": mean, "variance": variance} | risk_columns(request.levels, var, es)
        errors = risk_columns(request.levels, var_error, es_error, "_se")
        return columns | {"variance_se": error} | errors

    def squared_shocks(self, state: State) -> Real:
        """The expected squared residual at each step."""
        shocks = self._expected(state)[1]
        if not self._exact:
            mixture = self._mixture(state, self.request.points(self.model))[0]
            shocks[1:] = mixture.averages(mixture.variances).mean(axis=1)
        return shocks

    def move_to(self, rows: Row) -> None:
        """Answer from now on for steps with these rows."""
        self.request = dataclasses.replace(self.request, rows=rows)

    def score(self, state: State, realised: float, random: Points) -> list[Any]:
        """At the last step: the mean, variance, VaR and ES, and the cdf and density of a value."""
        mixture, table = self._mixture(state, random)
        mean, variance, _ = self._moments(*self._expected(state)[:2], mixture)
        last = mixture.last_step()
        var, es, *_ = last.tails(table, self.request.levels, self._unit[0][0], leaning=True)
        cdf, density = last.at(table, np.array([realised]))
        return [mean[-1], variance[-1], var[0], es[0], cdf[0], density[0]]

    def has_no_later_moments(self, shape: Real | None = None, *, quiet: bool = False) -> bool:
        """As the function of that name. Resampled residuals have every moment."""
        return self._ordered is None and has_no_later_moments(self.model, shape, quiet=quiet)

    def _expected(self, state: State) -> tuple[Real, Real, Real | None]:
        """Each step's mean and squared shock, and a row for the first step's shape if it moves."""
        request = self.request
        arguments = (self.recursions, state, request.rows, self._share, request.horizon)
        mean, shocks, shapes = run(moments.expected, *arguments)
        check_variances(shocks[: request.horizon if self._exact else 1])
        return mean, shocks, None if shapes is None else shapes[:1]

    def _mixture(self, state: State, random: Points) -> tuple[Mixture, tables.Table]:
        """The law of each step after the first, and the table of its last shock."""
        request, model = self.request, self.model
        arguments = (
            self.recursions,
            state,
            request.rows,
            random.scores,
            random.other,
            self._source,
            request.cumulative,
        )
        law = checked_draws(model, random.scores.shape[1], _draw, *arguments).law
        centres, variances = law.mean.T[1:], law.variance.T[1:]
        mixture = Mixture(centres, variances, np.asarray(random.weights), None)
        if self._source is not None:
            return mixture, self._table
        assert model.shape_dynamics is not None and law.shape is not None
        moving = [list(model.density.params).index(name) for name in model.shape_dynamics.moves]
        shapes = law.shape[:, 1:, moving].transpose(1, 0, 2)
        table = tables.of_shapes(model.density, moving, shapes.min((0, 1)), shapes.max((0, 1)))
        return mixture._replace(shapes=shapes), table

    def _moments(self, mean: Real, shocks: Real, mixture: Mixture) -> list[Real]:
        """The mean and the variance at each step, and the Monte Carlo error of the variance."""
        if self._response is None:
            later = mixture.averages(mixture.centres).mean(axis=1)
            spread = mixture.averages(mixture.variances + (mixture.centres - later[:, None]) ** 2)
            error = spread.std(axis=1, ddof=1) / np.sqrt(REPLICATES)
            return [np.r_[mean[0], later], np.r_[shocks[0], spread.mean(axis=1)], np.r_[0.0, error]]
        mean, error = np.cumsum(mean) if self.request.cumulative else mean, np.zeros(len(mean))
        if self._exact:
            return [mean, moments.passed_on(shocks, self._response), error]
        sets = [np.r_[shocks[0], column] for column in mixture.averages(mixture.variances).T]
        passed = np.array([moments.passed_on(one, self._response) for one in sets])
        error[1:] = passed.std(axis=0, ddof=1)[1:] / np.sqrt(REPLICATES)
        return [mean, passed.mean(axis=0), error]


def _draw(*arguments: Any) -> Draws:
    """`_draw_by_step`, seen by (path, step) with no copy."""
    return jax.tree.map(lambda x: np.asarray(x).swapaxes(0, 1), _draw_by_step(*arguments))


@program("the forecast")
def _draw_by_step(
    recursions: Recursions,
    state: State,
    rows: Row,
    scores: Real,
    other: Real | None,
    quantiles: Real | None,
    cumulative: bool,
    effort: Effort,
) -> Draws:
    """Each step's law on each path, by (step, path). With `cumulative`, that of the sum so far."""
    noise = scores if quantiles is None else tables.shocks(quantiles, scores)
    # The last shock is never used.
    noise, other = jax.tree.map(lambda x: jnp.pad(x, ((0, 1), (0, 0))).T, (noise, other))
    drawn = draw(recursions, state, rows, noise, other, effort if quantiles is None else None)
    law, z, status, _ = jax.tree.map(lambda x: x.swapaxes(0, 1), drawn)
    if cumulative:
        returns = law.mean + jnp.sqrt(law.variance) * z
        before = lax.scan(lambda total, x: (total + x, total), jnp.zeros(z.shape[1]), returns)[1]
        law = law._replace(mean=law.mean + before)
    return Draws(law, None, status, None)
