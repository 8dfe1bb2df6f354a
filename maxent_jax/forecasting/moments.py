"""Forecasts of the mean and the variance, where they are exact."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Real, Scalar
from ..core.programs import program
from ..dynamics.sample import Row
from ..dynamics.shocks import Shocks
from ..model import Model
from ..model.stepping import Law, Recursions, State


def downside_share(model: Model, residuals: Real | None) -> tuple[Scalar, bool]:
    """E z²[z < 0], and whether that is enough to make variance forecasts exact."""
    variance = model.variance
    if not variance.affine or model.mean.sees_variance:
        return np.float64(0.5), False
    if variance.symmetric or not variance.threshold:
        return np.float64(0.5), True
    if residuals is not None:
        squares = residuals**2
        return squares[residuals < 0].sum() / squares.sum(), True
    return model.density.integrals().downside_square(), model.shape_dynamics is None


@program("the forecast")
def expected(recursions: Recursions, state: State, rows: Row, share: Real, horizon: int) -> Law:
    """The expected return and squared shock at each step, and a shape that is right at the first.

    If the state is affine in squared shocks, its mean is a mixture of the states after a fall and
    after a rise of one standard deviation. Otherwise only the first variance is meaningful.
    """

    weight = share if recursions.model.variance.threshold else 0.5

    def step(state: State, row: Row) -> tuple[State, Law]:
        law, mixed = recursions.predict(state, row), state.variance
        if recursions.model.variance.affine:
            size = jnp.sqrt(law.variance)
            down, up = (recursions.update(state, row, law, e).variance for e in (-size, size))
            mixed = jax.tree.map(lambda a, b: b + weight * (a - b), down, up)
        calm = recursions.update(state, row, law, jnp.zeros(()))
        return calm._replace(variance=mixed), law

    return lax.scan(step, state, rows, length=horizon)[1]


def passed_on(shocks: Real, response: Real) -> Real:
    """The variance at each step, from the expected squared shocks and the response to each."""
    weights = response**2
    return np.convolve(shocks, weights[: np.flatnonzero(weights).max() + 1])[: len(shocks)]


def unconditional_volatility(model: Model, rows: Row) -> float:
    """The root of the long-run mean of σ², with each regressor at its mean. NaN if it has none."""
    variance = model.variance
    if model.shape_dynamics and not (
        variance.affine and (variance.symmetric or not variance.threshold)
    ):
        return math.nan  # It would depend on the law of the shape.
    row = {name: rows[name].mean() for name in variance.regressors}
    with np.errstate(over="ignore"):
        found = variance.unconditional(Shocks(model.density), row)
    return math.sqrt(found) if found is not None and 0 < found < math.inf else math.nan
