"""The news impact curve of any variance model."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.parameters import Real
from ..core.precision import run
from ..dynamics.sample import Anchor
from ..dynamics.variance import Variance
from ..model import Model

_SETTLING = 250


def news_impact(model: Model, variance: float, shocks: Real) -> Real:
    """The next variance after each shock, in standard deviations, from a past at this variance."""
    return run(_impact, model.planned().variance, np.float64(variance), shocks)


@eqx.filter_jit
def _impact(recursion: Variance, variance: Real, shocks: Real) -> Real:
    row = dict.fromkeys(recursion.regressors, 0.0)
    level, size = recursion.to_level(variance), jnp.sqrt(variance)

    def settle(t: Real, state: object) -> object:  # A long memory needs a past to remember.
        return recursion.update(state, level, jnp.where(t % 2, size, -size))

    start = recursion.start(Anchor(0.0, variance), row, False, _SETTLING + 1)
    state = lax.fori_loop(0, _SETTLING, settle, start)
    levels = jax.vmap(lambda z: recursion.level(recursion.update(state, level, size * z), row))(
        shocks
    )
    return recursion.to_variance(levels)
