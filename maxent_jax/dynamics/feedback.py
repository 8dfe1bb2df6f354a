"""A long and a short memory whose news depends on their own sum, differentiated implicitly.

    c_t = Σ_k w_k v_{t-k} + s_t,    v_t = size(c_{t-1}),    s_t = phi s_{t-1} + sign(c_{t-1})

Once the paths c, v and s are known, their derivatives solve a linear system. Only that solve is a
loop over time, and it stores nothing: the news is differentiated on whole arrays, and the kernel by
FFT. Going back through the loop itself would store every exponential of w at every step.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Real, Scalar, Series
from ..core.loops import scan
from ..core.numerics import slope
from .linear import convolution, lag

News = Callable[[Any, Any, Real], tuple[Real, Real]]
Paths = tuple[Series, Series, Series]


class Memories(NamedTuple):
    """The first v, the short memory's decay, and the long one's w_k = Σ_j shares_j decays_j^k."""

    first: Real
    phi: Scalar
    decays: Real
    shares: Real


def fed_back(news: News, constants: Any, rows: Any, memories: Memories) -> Series:
    """c, where `news(constants, row, c)` gives the size and the sign, elementwise."""
    first, phi, decays, shares = memories
    fixed = lax.stop_gradient((constants, rows, memories))
    weights = _weights(decays, shares, len(jax.tree.leaves(rows)[0]))
    inputs = (constants, rows, first, phi), weights
    return _implicit(inputs, news, fixed[2], _run(news, *fixed))[0]


def _weights(decays: Real, shares: Real, count: int) -> Series:
    """w, as a product of two small tables of powers."""
    side, logs = math.isqrt(count) + 1, jnp.log(jnp.maximum(decays, 1e-300))
    fine, coarse = (jnp.exp(jnp.outer(np.arange(side) * float(step), logs)) for step in (1, side))
    return ((coarse * shares[None]) @ fine.T).ravel()[:count]


def _run(news: News, constants: Any, rows: Any, memories: Memories) -> Paths:
    first, phi, decays, shares = memories

    def step(state: Any, row: Any) -> Any:
        sums, v, s = state
        sums = decays * sums + v
        c = jnp.sum(shares * sums) + s
        size, sign = news(constants, row, c)
        return (sums, size, phi * s + sign), (c, v, s)

    return scan(step, (jnp.zeros_like(decays), first, jnp.zeros(())), rows)[1]


@eqx.filter_custom_jvp
def _implicit(inputs: Any, news: News, memories: Memories, paths: Paths) -> Paths:
    return paths


@_implicit.def_jvp
def _implicit_jvp(primals: Any, tangents: Any) -> tuple[Paths, Paths]:
    (others, weights), news, memories, _ = primals
    c, v, s = paths = _implicit(*primals)  # Not the last argument: this rule is differentiated too.

    def pushed(given: Any) -> tuple[Series, Series]:
        constants, rows, first, phi = given
        size, sign = news(constants, rows, c)
        return jnp.concatenate([first[None], size[:-1]]), lag(phi * s + sign, 1)

    moved, reweighted = tangents[0]
    phi = others[3]
    pushes = (
        eqx.filter_jvp(pushed, (others,), (moved,))[1] if jax.tree.leaves(moved) else (None, None)
    )
    pushes = (None if reweighted is None else convolution(reweighted, v), *pushes)
    zeros = 0 * next(push for push in pushes if push is not None)  # Linear, so it transposes.
    a, b = slope(functools.partial(news, *others[:2]), c)[1]

    def left_side(x: Paths) -> Paths:
        c, v, s = x
        return c - convolution(weights, v) - s, v - lag(a * c, 1), s - lag(phi * s + b * c, 1)

    fixed = (memories, *lax.stop_gradient((a, b)))
    return paths, lax.custom_linear_solve(
        left_side,
        tuple(zeros if push is None else push for push in pushes),
        lambda _, right: _forwards(*fixed, right),
        lambda _, right: _backwards(*fixed, right),
    )


def _forwards(memories: Memories, a: Series, b: Series, right: Paths) -> Paths:
    _, phi, decays, shares = memories

    def step(state: Any, row: Any) -> Any:
        (sums, v, s), (a, b, (to_c, to_v, to_s)) = state, row
        v, s = v + to_v, s + to_s
        sums = decays * sums + v
        c = jnp.sum(shares * sums) + s + to_c
        return (sums, a * c, phi * s + b * c), (c, v, s)

    return scan(step, (jnp.zeros_like(decays), jnp.zeros(()), jnp.zeros(())), (a, b, right))[1]


def _backwards(memories: Memories, a: Series, b: Series, right: Paths) -> Paths:
    """The transpose of `_forwards`."""
    _, phi, decays, shares = memories

    def step(state: Any, row: Any) -> Any:
        (sums, v, s), (a, b, (to_c, to_v, to_s)) = state, row
        c = to_c + a * v + b * s
        sums = decays * sums + c
        v, s = jnp.sum(shares * sums) + to_v, phi * s + c + to_s
        return (sums, v, s), (c, v, s)

    start = (jnp.zeros_like(decays), jnp.zeros(()), jnp.zeros(()))
    return scan(step, start, (a, b, right), reverse=True)[1]
