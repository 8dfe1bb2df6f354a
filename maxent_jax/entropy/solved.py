"""A density whose multipliers are known, for use inside compiled recursions."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from ..core.arrays import Real
from ..core.numerics import slope
from .dual import Form


class Solved(NamedTuple):
    """The density of the shocks. If the shape moves, this is the density at the shape's level."""

    dual: Form
    multipliers: Any

    def logpdf(self, z: Real) -> Real:
        """ln f(z). Past the ends of a bounded support, its formula carries on."""
        return self.dual.log_formula(self.multipliers, z)

    def score(self, z: Real) -> Real:
        """g(z) = -d ln f / dz, by autodiff. It is z for the normal, and 0 where f is 0."""
        if self.dual.is_normal:
            return z
        return _score(self, z)


@eqx.filter_jit
def _score(density: Solved, z: Real) -> Real:
    """A function of its own, which `jets` then differentiates in just these few variables."""
    value, rise = slope(density.logpdf, z)
    return jnp.where(value == -jnp.inf, 0.0, -rise)
