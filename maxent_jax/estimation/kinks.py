"""A bundle of cutting planes, for likelihoods whose gradient jumps.

EGARCH has a kink wherever a residual is zero, and its maximum often lies on one or several. Points
that were tried near the best one each bound the likelihood from their own side. With those bounds
in its quadratic model, Newton's method steps onto the kinks, and knows a maximum there by a
mixture of the gradients that is zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag

from ..core.arrays import Real, Scalar, Vector
from .quadratic import quadratic_step

_SIZE = 8


class Bundle(NamedTuple):
    """Points where the likelihood was evaluated, newest first."""

    params: Real
    value: Scalar
    gradient: Vector

    @classmethod
    def empty(cls, size: int) -> "Bundle":
        """A bundle that holds no point."""
        return cls(jnp.zeros((_SIZE, size)), jnp.full(_SIZE, jnp.nan), jnp.zeros((_SIZE, size)))

    def pushed(self, point: "Bundle") -> "Bundle":
        """With one more point, and without the oldest."""
        return jax.tree.map(lambda new, old: jnp.concatenate([new[None], old[:-1]]), point, self)


def step_within(
    bundle: Bundle, best: Bundle, free: Real, metrics: tuple[Real, Real], slack: Real, normals: Real
) -> tuple[Real, Real, Real]:
    """As `quadratic_step`, under the planes too. Also returns the error of those that bind."""
    metric, inverse = metrics
    steps = bundle.params - best.params[None, :]
    bent = steps @ metric
    distances = jnp.sum(steps * bent, axis=1)
    # Each point's quadratic model, carried to the best point: its gradient, and how high it passes.
    jumps = jnp.where(free[None, :], bundle.gradient + bent - best.gradient[None, :], 0.0)
    heights = bundle.value - best.value - jnp.sum(bundle.gradient * steps, axis=1) - distances / 2
    errors = jnp.maximum(jnp.abs(heights), 0.01 * distances)
    near = jnp.isfinite(errors) & (distances < 1) & (distances > 0)
    # One more variable, at most 0, is how far the planes pull the model down.
    planes = jnp.where(near[:, None], jnp.pad(jumps, ((0, 0), (0, 1)), constant_values=-1.0), 0.0)
    ceiling = -jnp.eye(len(free) + 1)[-1:]
    errors = jnp.where(near, errors, 1.0)
    step, prices = quadratic_step(
        block_diag(inverse, jnp.ones((1, 1))),
        jnp.append(jnp.where(free, best.gradient, 0.0), 1.0),
        jnp.concatenate([slack, jnp.zeros(1), errors]),
        jnp.concatenate([jnp.pad(normals, ((0, 0), (0, 1))), ceiling, planes]),
    )
    return step[:-1], prices[: len(slack)], prices[-_SIZE:] @ errors
