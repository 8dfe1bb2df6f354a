"""Forecasts of the mean and the variance, where they are exact."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays import Real, Scalar
from ..compiling.programs import program
from ..core.precision import is_traced
from ..dynamics.sample import Row
from ..dynamics.variance import is_symmetric
from ..entropy.base import ShockQuadrature
from ..model.recursions import Prediction, Recursions, State
from ..model.specification import Specification


def downside_share(model: Specification, residuals: Real | None) -> tuple[Scalar, bool]:
    """E z²[z < 0], and whether that is enough to make variance forecasts exact."""
    variance = model.variance
    if not variance.affine or model.mean.sees_variance:
        return np.float64(0.5), False
    if is_symmetric(variance):
        return np.float64(0.5), True
    if residuals is not None:
        squares = residuals**2
        return squares[residuals < 0].sum() / squares.sum(), True
    return model.density.integrals().downside_square(), not model.moves


@program("the forecast")
def expected_moments(
    recursions: Recursions, state: State, rows: Row, share: Real, horizon: int
) -> Prediction:
    """The expected return and squared shock at each step, and a shape that is right at the first.

    If the state is affine in squared shocks, its mean is a mixture of the states after a fall and
    after a rise of one standard deviation. Otherwise only the first variance is meaningful.
    """

    def step(state: State, row: Row) -> tuple[State, Prediction]:
        prediction, mixed = recursions.predict(state, row), state.variance
        if recursions.model.variance.affine:
            size = jnp.sqrt(prediction.variance)
            down = recursions.update(state, row, prediction, -size).variance
            up = recursions.update(state, row, prediction, size).variance
            mixed = jax.tree.map(lambda a, b: b + share * (a - b), down, up)
        calm = recursions.update(state, row, prediction, jnp.zeros(()))
        return calm._replace(variance=mixed), prediction

    return lax.scan(step, state, rows, length=horizon)[1]


def propagate_variance(shocks: Real, response: Real) -> Real:
    """The variance at each step, from the expected squared shocks and the response to each."""
    weights = response**2
    if is_traced(shocks, weights):
        return jnp.convolve(shocks, weights)[: len(shocks)]
    return np.convolve(shocks, weights[: np.flatnonzero(weights).max() + 1])[: len(shocks)]


def unconditional_volatility(model: Specification, rows: Row) -> float:
    """The root of the long-run mean of σ², with each regressor at its mean. NaN if it has none."""
    variance = model.variance
    if model.moves and not (variance.affine and is_symmetric(variance)):
        return math.nan  # It would depend on the distribution of the shape.
    if variance.long_run.mean is None:
        return math.nan
    row = {name: rows[name].mean() for name in variance.regressors}
    with np.errstate(over="ignore"):
        found = variance.long_run.mean(ShockQuadrature(model.density), row)
    return math.sqrt(found) if found is not None and 0 < found < math.inf else math.nan
