"""The mean of a density over one tick, which stays bounded however narrow the density gets."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Real
from ..core.elementary import log
from .dual import Form

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def log_mean_density(dual: Form, multipliers: Any, z: Real, width: Real) -> Real:
    """ln of the probability within `width` / 2 of z, over `width`. Both are numbers, or series.

    The rule is Gauss-Legendre in v, with z = 2v / (1 - v²). The whole line is then -1 < v < 1, so
    the same nodes serve a tick that is far wider than the density. At 3 standard deviations wide
    the error is under 1e-6, and at any width about 1e-3.
    """
    if jnp.ndim(z):
        return jax.vmap(functools.partial(log_mean_density, dual, multipliers))(z, width)
    low, high = (end / (1 + jnp.sqrt(1 + end * end)) for end in (z - width / 2, z + width / 2))
    stretch = (1 - low * low) * (1 - high * high) / (2 * (1 + low * high))  # Of v, over that of z.
    nearest = jnp.clip(0.0, z - width / 2, z + width / 2)
    peak = dual.log_formula(multipliers, nearest)  # Taken out, so that a far tail cannot underflow.
    inside = peak > -jnp.inf
    peak, v = jnp.where(inside, peak, 0.0), (high + low) / 2 + (high - low) / 2 * _NODES
    reach = 1 / (1 - v * v)
    heights = jnp.exp(dual.log_formula(multipliers, 2 * v * reach) - peak)
    total = jnp.sum(heights * (_WEIGHTS * (1 + v * v) * reach**2))
    inside &= total > 0
    return jnp.where(inside, peak + log(jnp.where(inside, total, 1.0) * stretch), -jnp.inf)
