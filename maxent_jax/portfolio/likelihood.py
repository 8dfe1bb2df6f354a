"""The copula's log density at each row: of all the assets at once, or summed over pairs.

Each entry of Q_t is a linear recursion. It runs a block of rows at a time, in the backward pass
too, so no array has a matrix for every row.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular

from ..core.arrays import Count, Real, Scalar
from ..core.elementary import log, log1p
from ..core.loops import scan
from ..core.placement import platform
from ..dynamics.linear import linear_recursion
from . import student
from .targets import Target, neighbours, target_of

if TYPE_CHECKING:
    from .dependence import Dependence

_SEQUENTIAL, _PARALLEL = 2**13, 2**20
"""How many entries to work on at once: what stays in a CPU's cache, or fills an accelerator."""


class Shocks(NamedTuple):
    """All that the likelihood takes from the data. Of the parameters, it depends on ν alone."""

    y: Real
    alone: Real
    """Each row's log density if its assets were independent, counting each once for each pair."""
    target: Target


def padded_length(size: int) -> int:
    """The length to pad a sample to, which is at most a quarter more past 1,024 rows."""
    step = max(256, 1 << max(size.bit_length() - 3, 0))
    return -(-size // step) * step


def transformed(nu: Scalar | None, scores: Real) -> tuple[Real, Real]:
    """The copula's own quantile at each normal score, and its log density there."""
    if nu is None:
        return scores, -0.5 * (scores * scores + math.log(2 * math.pi))
    return student.to_shocks(scores, nu)


def gathered(
    dependence: "Dependence", y: Real, logs: Real, size: Count, shrinkage: Scalar | None
) -> Shocks:
    """From shocks that are zero past `size`. With no `shrinkage`, for the likelihood of pairs."""
    counts = np.ones(y.shape[1])
    counts[1:-1] += shrinkage is None
    target = target_of(y, size, shrinkage, asymmetric=dependence.g is not None)
    return Shocks(y, logs @ counts, target)


def shocks_of(
    dependence: "Dependence", scores: Real, size: Count, shrinkage: Scalar | None
) -> Shocks:
    """As `gathered`, from scores."""
    return gathered(dependence, *transformed(dependence.nu, scores), size, shrinkage)


def is_parallel(dependence: "Dependence") -> bool:
    """Whether the recursions run as a prefix scan."""
    form = dependence.recursion
    return form == "parallel" or (form == "auto" and platform() != "cpu")


def in_blocks(dependence: "Dependence", target: Target, y: Real) -> Real:
    """Rows by (block, row, asset)."""
    most = max((_PARALLEL if is_parallel(dependence) else _SEQUENTIAL) // target.level.size, 1)
    return y.reshape(-1, math.gcd(len(y), 1 << most.bit_length() - 1), y.shape[1])


def news_of(y: Real, target: Target) -> Target:
    """Each row's products, less their means."""
    products = neighbours if target.level.ndim == 1 else _outer
    down = None if target.down is None else products(jnp.minimum(y, 0)) - target.down[None]
    return Target(products(y) - target.level[None], down)


def terms(dependence: "Dependence", shocks: Shocks, size: Count) -> Real:
    """The log density of each row, and zero past `size`."""
    y, alone, target = shocks

    def block(first: Real, y: Real) -> tuple[Real, Real]:
        entries = target.level[None]
        if dependence.a is not None:
            news, down = news_of(y, target)
            news = dependence.a * news + (0 if down is None else dependence.g * down)
            first, away = recursion(dependence, first, news)
            entries += away
        if target.level.ndim == 2:
            return first, of_matrices(dependence.nu, entries, y)
        rho = correlation(*of_each_pair(entries))
        return first, of_pair(dependence.nu, rho, y[:, :-1], y[:, 1:]).sum(axis=1)

    blocks = in_blocks(dependence, target, y)
    joint = lax.scan(jax.checkpoint(block, prevent_cse=False), 0 * target.level, blocks)[1]
    return jnp.where(jnp.arange(len(y)) < size, joint.ravel() - alone, 0.0)


def recursion(dependence: "Dependence", first: Real, news: Real) -> tuple[Real, Real]:
    """D_{t+1} = news_t + b D_t: its value after the last row, and at each row."""
    b = dependence.b
    if not is_parallel(dependence):
        return scan(lambda now, row: (row + b * now, now), first, news)
    inputs = jnp.concatenate([first[None], news]).reshape(len(news) + 1, -1)
    found = jax.vmap(lambda one: linear_recursion(one, [b], "parallel"), 1, 1)(inputs)
    return found[-1].reshape(first.shape), found[:-1].reshape(news.shape)


def _outer(y: Real) -> Real:
    return y[:, :, None] * y[:, None, :]


def elliptical(nu: Scalar | None, count: int, log_determinant: Real, distance: Real) -> Real:
    """The normal or t log density in `count` dimensions, from ln |R| and yᵀR⁻¹y."""
    if nu is None:
        return -0.5 * (log_determinant + distance + count * math.log(2 * math.pi))
    peak = lax.lgamma((nu + count) / 2) - lax.lgamma(nu / 2) - count / 2 * log(math.pi * (nu - 2))
    return peak - 0.5 * (log_determinant + (nu + count) * log1p(distance * (1 / (nu - 2))))


def of_each_pair(entries: Real) -> tuple[Real, Real, Real]:
    """The two diagonal entries of each pair's Q, and the one between them."""
    count = (entries.shape[1] + 1) // 2
    return entries[:, : count - 1], entries[:, 1:count], entries[:, count:]


def correlation(left: Real, right: Real, between: Real) -> Real:
    """The correlation of a pair."""
    return between * lax.rsqrt(left * right)


def of_pair(nu: Scalar | None, rho: Real, left: Real, right: Real) -> Real:
    """The joint log density of two shocks."""
    rest, gap = 1 - rho * rho, right - rho * left
    return elliptical(nu, 2, log(rest), left * left + gap * gap / rest)


def of_matrices(nu: Scalar | None, matrices: Real, y: Real) -> Real:
    """The joint log density of each row of shocks, under its own Q or under one for all."""
    root, diagonal = jnp.linalg.cholesky(matrices), jnp.diagonal(matrices, axis1=1, axis2=2)
    columns = (y * jnp.sqrt(diagonal)).reshape(len(matrices), -1, y.shape[1]).mT
    distance = jnp.sum(solve_triangular(root, columns, lower=True) ** 2, axis=1).ravel()
    log_determinant = log(jnp.diagonal(root, axis1=1, axis2=2) ** 2 / diagonal).sum(axis=1)
    return elliptical(nu, y.shape[1], log_determinant, distance)
