"""Forecasts of the mean, the variance and the tails: exact where they can be, else simulated."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core import limits
from ..core.buckets import bucket
from ..core.errors import DataWarning, InputError, check_count, warn
from ..core.parameters import Parameter, Real
from ..core.precision import as_float64, run
from ..core.random import as_key
from ..dynamics.arma import ARMA
from ..dynamics.sample import Anchor, Row
from ..entropy.integrals import Sampler
from ..entropy.quadrature import Effort
from ..model import Model, State, check_variances, padded_sample
from ..simulation import Steps, checked_draws, draw, replay
from . import predictive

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


def check_levels(levels: Any) -> Real:
    """Tail probabilities as a vector."""
    checked = as_float64(levels, "levels").ravel()
    Parameter("a level, such as 0.01 for the 1% tail,", 0, 1, strict=True).check(checked)
    if not len(checked) or len(set(level_names("var", checked))) < len(checked):
        raise InputError(f"give at least one level, and each once; got {checked.tolist()}")
    return checked


def level_names(measure: str, levels: Real) -> list[str]:
    """Column names such as var_0.01."""
    return [f"{measure}_{np.format_float_positional(level, 12)}" for level in levels]


def risk_columns(levels: Real, var: Real, es: Real, suffix: str = "") -> dict[str, Real]:
    """The columns of two arrays that have one for each level, in pairs."""
    columns: dict[str, Real] = {}
    for i, names in enumerate(
        zip(level_names("var", levels), level_names("es", levels), strict=True)
    ):
        columns |= {names[0] + suffix: var[:, i], names[1] + suffix: es[:, i]}
    return columns


def forecast(model: Model, x: Real, rows: Row, anchor: Anchor, request: Request) -> dict[str, Real]:
    """Columns with a row for each step after the returns `x`."""
    horizon, levels = request.horizon, request.levels
    model = model.planned()
    sample = padded_sample(x, rows, bucket(len(x)))
    state, shape = run(_last_state, model, sample, anchor, bucket(horizon))
    share, exact = _downside_share(model, request)
    mean, shocks = run(_expect, model, state, anchor.centre, request.rows, share, horizon)
    check_variances(shocks[: horizon if exact else 1])
    if request.residuals is None:
        unit: Any = predictive.tails(model.density, None if shape is None else shape[None], levels)
    else:
        unit = _empirical_tails(request.residuals[:, None], levels)[:2]
    var, es = (mean[0] + np.sqrt(shocks[0]) * values for values in unit)
    weights = _response(model.mean, horizon, request.cumulative) ** 2
    variance = np.convolve(shocks, weights[: np.flatnonzero(weights).max() + 1])[:horizon]
    columns = {"mean": np.cumsum(mean) if request.cumulative else mean, "variance": variance}
    if horizon == 1:
        return columns | risk_columns(levels, var, es)

    drawn = _simulate(model, state, anchor.centre, request)
    returns = np.cumsum(drawn.returns, axis=1) if request.cumulative else drawn.returns
    tails = _empirical_tails(returns, levels)
    tails[0][0], tails[1][0], tails[2][0], tails[3][0] = var[0], es[0], 0.0, 0.0
    error = np.zeros(horizon)
    if not exact:
        spectrum = np.fft.rfft(drawn.variance, 2 * horizon) * np.fft.rfft(weights, 2 * horizon)
        spread = np.fft.irfft(spectrum, 2 * horizon)[:, 1:horizon]
        variance[1:], error[1:] = spread.mean(axis=0), spread.std(axis=0) / np.sqrt(request.paths)
    if request.residuals is None and model.variance.exponential and _has_power_tails(model, shape):
        warn(
            "beyond one step the variance and the expected shortfall do not exist, and are shown "
            "as infinite: the variance is exponential in a shock whose tails are power laws",
            DataWarning,
        )
        variance[1:], error[1:], tails[1][1:], tails[3][1:] = np.inf, 0.0, -np.inf, 0.0
    errors = {"variance_se": error} | risk_columns(levels, tails[2], tails[3], "_se")
    return columns | risk_columns(levels, tails[0], tails[1]) | errors


def _has_power_tails(model: Model, shape: Real | None) -> bool:
    density = model.density if shape is None else model.density.at(shape)
    return bool(np.isfinite(density.tail_index))


def _below_zero(z: Real) -> Real:
    return jnp.where(z < 0, z * z, 0.0)


def _downside_share(model: Model, request: Request) -> tuple[Real, bool]:
    """E z²[z < 0], and whether that is enough to make variance forecasts exact."""
    symmetric = not any(v for name, v in model.variance.params.items() if name.startswith("gamma"))
    if symmetric or not model.variance.affine or request.horizon == 1:
        return np.float64(0.5), model.variance.affine
    if request.residuals is not None:
        squares = request.residuals**2
        return squares[request.residuals < 0].sum() / squares.sum(), True
    return model.density.expect(_below_zero), model.shape_dynamics is None


@eqx.filter_jit
def _last_state(model: Model, sample: Any, anchor: Anchor, ahead: int) -> tuple[State, Real | None]:
    state, _ = replay(model, sample, anchor, ahead)
    return state, model.shape(state)


@eqx.filter_jit
def _expect(
    model: Model, state: State, centre: Real, rows: Row, share: Real, horizon: int
) -> tuple[Real, Real]:
    """The expected return and squared shock at each step.

    If the state is affine in squared shocks, its mean is a mixture of the states after a fall and
    after a rise of one standard deviation. Otherwise only the first variance is meaningful.
    """

    def step(state: State, row: Row) -> tuple[State, tuple[Real, Real]]:
        expected = model.predict(state, row, centre)
        size = jnp.sqrt(expected.variance)
        down, up = (model.update(state, expected, shock).variance for shock in (-size, size))
        mixed = jax.tree.map(lambda a, b: b + share * (a - b), down, up)
        calm = model.update(state, expected, jnp.zeros(()))
        return calm._replace(variance=mixed), (expected.mean, expected.variance)

    return lax.scan(step, state, rows, length=horizon)[1]


def _response(mean: ARMA, horizon: int, cumulative: bool) -> Real:
    """What a unit shock adds to the return, or to the running total, at each later step."""
    state, response = mean.update(((0.0,) * len(mean.ar), (0.0,) * len(mean.ma)), 1.0, 1.0), [1.0]
    for _ in range(horizon - 1):
        response.append(mean.predict(state, 0.0))
        state = mean.update(state, response[-1], 0.0)
    return np.cumsum(response) if cumulative else np.array(response)


def _simulate(model: Model, state: State, centre: Real, request: Request) -> Steps:
    size = (request.paths, request.horizon)
    check_count("horizon × paths", size[0] * size[1], 1, limits.SIMULATED_VALUES)
    if request.paths * min(request.levels.min(), 1 - request.levels.max()) < 10:
        raise InputError(
            f"{request.paths:,} paths leave fewer than 10 in a tail: ask for more paths"
        )
    source = request.residuals
    if source is None and not model.shape_dynamics:
        source = model.density.sampler()
    key = as_key(request.seed)
    return checked_draws(
        model, size[0], _draw, model, state, centre, request.rows, key, size, source
    )


@eqx.filter_jit
def _draw(
    model: Model,
    state: State,
    centre: Real,
    rows: Row,
    key: Any,
    size: tuple[int, int],
    source: Any,
    effort: Effort,
) -> Steps:
    """Shocks come from a `Sampler`, from an array of residuals, or else from each step's solve."""
    if source is None:
        return draw(model, state, centre, rows, jax.random.normal(key, size), effort)
    if isinstance(source, Sampler):
        return draw(model, state, centre, rows, source(jax.random.normal(key, size)), None)
    return draw(model, state, centre, rows, jax.random.choice(key, source, size), None)


def _empirical_tails(draws: Real, levels: Real) -> list[Real]:
    """For each column: quantiles, means below them, and the Monte Carlo error of each."""
    band = np.sqrt(levels * (1 - levels) / len(draws))
    spread = np.clip([levels, levels - 2 * band, levels + 2 * band], 0, 1)
    var, low, high = np.quantile(draws, spread, axis=0)
    es, es_error = np.empty_like(var), np.empty_like(var)
    for i, level in enumerate(levels):
        excess = np.minimum(draws - var[i], 0.0)
        es[i] = var[i] + excess.sum(axis=0) / np.sum(draws <= var[i], axis=0)
        es_error[i] = excess.std(axis=0) / (level * np.sqrt(len(draws)))
    return [var.T, es.T, (high - low).T / 4, es_error.T]
