"""The law of one shock as a table, so that a mixture over many paths is cheap to evaluate."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import special

from ..core.arrays import Real
from ..core.parameters import cached_by_value, flatten
from ..core.precision import run
from ..entropy.density import MaxEnt
from ..entropy.dual import Dual, Status
from ..entropy.integrals import Integrals
from ..entropy.quadrature import Effort

_CELLS, _BEND = 1024, 2.0
_V = np.linspace(-1, 1, _CELLS + 1)[1:-1]
_Z = _BEND * _V / (1 - np.abs(_V))
"""The knots: evenly spaced in v = z / (2 + |z|), which brings the whole line within -1 and 1."""
SCORES = np.linspace(-8.5, 8.5, 4097)
_NODES = {1: 9, 2: 6}


class Table(NamedTuple):
    """Cubics for the cdf and for the partial mean E Z[Z ≤ z], by (cell, coefficient, shape).

    A moving shape has a table at each node of a Chebyshev grid, from `low` to `high`.
    """

    cubics: Real
    low: Real
    high: Real

    def shares(self, shapes: Real) -> Real:
        """The weight of each node in the polynomial through them all, for each row of `shapes`."""
        nodes = _nodes(len(self.low))
        to_weights = np.linalg.inv(np.vander(nodes, increasing=True))
        unit = (2 * shapes - (self.low + self.high)[None]) / (self.high - self.low)[None]
        powers = jnp.stack([unit**k for k in range(len(nodes))], axis=-1)
        axes = jnp.moveaxis(powers @ to_weights, 1, 0)
        return functools.reduce(jax.vmap(jnp.kron), axes)

    def at(self, z: Real, shares: Real | None) -> tuple[Real, Real, Real]:
        """The cdf, the density and the partial mean at each z."""
        reach = 1 / (_BEND + jnp.abs(z))
        position = (z * reach + 1) * (_CELLS / 2)
        cell = jnp.clip(position.astype(jnp.int32), 0, _CELLS - 1)
        found = jnp.asarray(self.cubics).at[cell].get(mode="promise_in_bounds")
        c = found[..., 0] if shares is None else jnp.sum(found * shares[:, None], axis=2)
        t = position - cell
        cdf, partial = (
            c[:, i] + t * (c[:, i + 1] + t * (c[:, i + 2] + t * c[:, i + 3])) for i in (0, 4)
        )
        slope = c[:, 1] + t * (2 * c[:, 2] + 3 * t * c[:, 3])
        return cdf, slope * (_CELLS / 2 * _BEND) * reach * reach, partial

    @property
    def mean(self) -> Real:
        """The mean of the shock: zero, except for residuals."""
        return self.cubics[-1, 4:, 0].sum()

    def quantiles(self) -> Real:
        """A constant shape's quantiles at the `SCORES`, to about 1e-5."""
        scores, v = special.ndtri(np.clip(self.cubics[1:, 0, 0], 0, 1)), np.arcsinh(_Z)
        kept = np.abs(scores) < 7.5
        return np.sinh(np.interp(SCORES, np.maximum.accumulate(scores[kept]), v[kept]))


def shocks(quantiles: Real, scores: Real) -> Real:
    """The shock for each normal score, from the quantiles at the `SCORES`."""
    position = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
    at = jnp.clip(position.astype(jnp.int32), 0, len(SCORES) - 2)
    low, high = (jnp.asarray(quantiles).at[i].get(mode="promise_in_bounds") for i in (at, at + 1))
    return low + (position - at) * (high - low)


def _nodes(dimensions: int) -> Real:
    count = _NODES.get(dimensions, 4)
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _assembled(cdf: Real, density: Real, partial: Real, mean: float = 0.0) -> Real:
    """From values by (shape, inner knot) to Hermite's cubics between the knots."""
    rise = density * (2 / _CELLS * _BEND / (1 - np.abs(_V)) ** 2)
    values = np.pad(np.stack([cdf, rise, partial, _Z * rise]), ((0, 0), (0, 0), (1, 1)))
    values[0, :, -1], values[2, :, -1] = 1.0, mean
    coefficients = []
    for level, slope in (values[:2], values[2:]):
        gap = np.diff(level)
        third = slope[:, :-1] + slope[:, 1:] - 2 * gap
        coefficients += [level[:, :-1], slope[:, :-1], gap - slope[:, :-1] - third, third]
    return np.ascontiguousarray(np.transpose(coefficients, (2, 0, 1)))


@cached_by_value
def of_density(density: MaxEnt) -> Table:
    """The table of a constant shape."""
    found = run(_tabulate, density.dual(), density.multipliers)
    return Table(_assembled(*(values[None] for values in found)), np.zeros(0), np.zeros(0))


def of_shapes(density: MaxEnt, moving: list[int], low: Real, high: Real) -> Table:
    """Tables over a box of the shape parameters at the positions `moving`."""
    middle, half = (low + high) / 2, (high - low) / 2 + 1e-9
    axes = np.meshgrid(*[_nodes(len(moving))] * len(moving), indexing="ij")
    shapes = np.tile(flatten(density), (axes[0].size, 1))
    shapes[:, moving] = middle + half * np.stack(axes, axis=-1).reshape(-1, len(moving))
    solved = density.solve(dict(zip(density.params, shapes.T, strict=True)))
    for at in np.flatnonzero(solved.status != Status.OK)[:1]:
        raise density.at(shapes[at]).failure(solved.status[at])
    found = run(_tabulate_each, density, shapes, solved.multipliers)
    return Table(_assembled(*found), middle - half, middle + half)


def _joined(ordered: Real) -> tuple[Real, Real]:
    """The corners of a quantile function that is continuous, and gives each residual its share."""
    levels = (np.arange(len(ordered)) + 0.5) / len(ordered)
    return np.r_[0, levels, 1], np.r_[ordered[0] - 1e-9, ordered, ordered[-1] + 1e-9]


def residual_quantiles(ordered: Real) -> Real:
    """The quantiles of sorted residuals at the `SCORES`."""
    return np.interp(special.ndtr(SCORES), *_joined(ordered))


def of_residuals(ordered: Real) -> Table:
    """The table of sorted residuals."""
    levels, ordered = _joined(ordered)
    sums = np.r_[0, np.cumsum((ordered[1:] + ordered[:-1]) / 2 * np.diff(levels))]
    cdf = np.interp(_Z, ordered, levels)
    below = np.clip(np.searchsorted(ordered, _Z) - 1, 0, len(ordered) - 1)
    partial = sums[below] + (cdf - levels[below]) * (ordered[below] + _Z) / 2
    # The lesser of the neighbouring slopes keeps each cubic from overshooting.
    slopes = np.r_[0, np.diff(cdf) / np.diff(_Z), 0]
    density = np.minimum(slopes[1:], slopes[:-1])
    return Table(
        _assembled(cdf[None], density[None], partial[None], sums[-1]), np.zeros(0), np.zeros(0)
    )


@eqx.filter_jit
def _tabulate(dual: Dual, multipliers: Real) -> tuple[Real, Real, Real]:
    integrals = Integrals(dual, multipliers)
    cdf, partial = jax.vmap(lambda z: (integrals.cdf(z), integrals.partial_mean(z)))(_Z)
    return cdf, jnp.exp(dual.log_density(multipliers, _Z)), partial


@eqx.filter_jit
def _tabulate_each(density: MaxEnt, shapes: Real, multipliers: Real) -> tuple[Real, Real, Real]:
    dual_at = density.dual_at(Effort.FULL)
    return lax.map(lambda lane: _tabulate(dual_at(lane[0]), lane[1]), (shapes, multipliers))
