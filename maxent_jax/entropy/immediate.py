"""The integrals of one concrete density, in NumPy.

Only the density itself is compiled, as one small program for arrays of one length. So the cdf,
quantiles, tail means and draws of a new kind of density cost a fraction of a second in all.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Real
from ..core.buckets import pad
from ..core.precision import run
from ..core.programs import program
from .dual import Form
from .integrals import Integrals, search

_LENGTH, _TOGETHER = 4096, 16_384


@program("the density")
def log_pdf(dual: Form, multipliers: Real, z: Real) -> Real:
    """ln f(z) for any z, however large."""
    overflows = jnp.abs(z) > 1e70
    return jnp.where(overflows, -jnp.inf, dual.log_density(multipliers, jnp.where(overflows, 0, z)))


@program("the density")
def _breaks(dual: Form, multipliers: Real) -> Real:
    return dual.breaks(multipliers)


class Immediate(Integrals):
    """`Integrals` on NumPy arrays, with no derivatives."""

    xp: ClassVar[Any] = np

    def __init__(self, dual: Form, multipliers: Real):
        breaks = run(_breaks, dual, multipliers) if dual.breaks_move else None
        super().__init__(dual, multipliers, breaks)

    def log_density(self, z: Real) -> Real:
        """ln f(z), elementwise."""
        parts = pad(np.ravel(z), -(-np.size(z) // _LENGTH) * _LENGTH).reshape(-1, _LENGTH)
        for part in parts:
            part[:] = run(log_pdf, self.dual, self.multipliers, part)
        return parts.ravel()[: np.size(z)].reshape(np.shape(z))

    def density(self, z: Real) -> Real:
        # Rounding can take a node a hair past the end of a bounded support.
        return np.exp(self.log_density(np.clip(z, *self.dual.support or (-np.inf, np.inf))))

    def quantile(self, tail: Real, upper: Real) -> Real:
        with np.errstate(all="ignore"):  # A step that is not finite gives way to bisection.
            return np.sinh(search(self, tail, upper, _while_loop))

    def abreast(self, method: Callable[..., Any]) -> Callable[..., Any]:
        return method

    def each(self, method: Callable[..., Real], values: Real, *options: Any) -> Real:
        parts = np.split(values.ravel(), range(_TOGETHER, values.size, _TOGETHER))
        return np.concatenate([method(self, p, *options) for p in parts]).reshape(values.shape)


def _while_loop(going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    while going(state):
        state = step(state)
    return state
