"""The law of one shock as a table, so that a mixture over many paths is cheap to evaluate."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Real
from ..core.chebyshev import Box
from ..core.laws import normal_cdf, normal_ppf
from ..core.parameters import cached_by_value, flatten
from ..core.precision import is_traced
from ..entropy.base import Density
from ..entropy.immediate import Immediate
from ..entropy.integrals import Integrals

_CELLS, _BEND = 1024, 2.0
_V = np.linspace(-1, 1, _CELLS + 1)[1:-1]
_Z = _BEND * _V / (1 - np.abs(_V))
"""The knots: evenly spaced in v = z / (2 + |z|), which brings the whole line within -1 and 1."""
SCORES = np.linspace(-8.5, 8.5, 4097)
_NODES = {1: 9, 2: 6}


class Table(NamedTuple):
    """Cubics for the cdf and for the partial mean E Z[Z ≤ z], by (cell, coefficient, shape).

    A moving shape has a table at each node of a Chebyshev grid over `box`.
    """

    cubics: Real
    box: Box | None

    def shares(self, shapes: Real) -> Real:
        """The weight of each node in the polynomial through them all, for each row of `shapes`."""
        assert self.box is not None
        return self.box.shares(shapes.T, node_count(self.box)).T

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
        scores, v = normal_ppf(np.clip(self.cubics[1:, 0, 0], 1e-16, 1 - 1e-16)), np.arcsinh(_Z)
        kept = np.abs(scores) < 7.5
        return np.sinh(np.interp(SCORES, np.maximum.accumulate(scores[kept]), v[kept]))


BLANK = Table(np.empty((_CELLS, 8, 1)), None)
"""In the shape of the table of a constant shape."""


def shocks(quantiles: Real, scores: Real) -> Real:
    """The shock for each normal score, from the quantiles at the `SCORES`."""
    position = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
    at = jnp.clip(position.astype(jnp.int32), 0, len(SCORES) - 2)
    low, high = (jnp.asarray(quantiles).at[i].get(mode="promise_in_bounds") for i in (at, at + 1))
    return low + (position - at) * (high - low)


def node_count(box: Box) -> int:
    """The number of tables along each axis of a box of shapes."""
    return _NODES.get(len(box.middle), 4)


def _assembled(cdf: Real, density: Real, partial: Real, mean: float = 0.0) -> Real:
    """From values by (shape, inner knot) to Hermite's cubics between the knots."""
    backend: Any = jnp if is_traced(cdf) else np
    rise = density * (2 / _CELLS * _BEND / (1 - np.abs(_V)) ** 2)[None]
    ends = np.zeros((4, 1, _CELLS + 1))
    ends[0, :, -1], ends[2, :, -1] = 1.0, mean
    values = backend.stack([cdf, rise, partial, _Z[None] * rise])
    values = backend.pad(values, ((0, 0), (0, 0), (1, 1))) + ends
    coefficients = []
    for level, slope in (values[:2], values[2:]):
        gap = backend.diff(level)
        third = slope[:, :-1] + slope[:, 1:] - 2 * gap
        coefficients += [level[:, :-1], slope[:, :-1], gap - slope[:, :-1] - third, third]
    return backend.stack(coefficients).transpose(2, 0, 1).copy()


def traced(integrals: Integrals) -> Table:
    """The table of a constant shape, inside compiled code."""
    cdf, partial = (integrals.each(m, _Z) for m in (Integrals.cdf, Integrals.partial_mean))
    return Table(_assembled(cdf[None], integrals.density(_Z)[None], partial[None]), None)


def _tabulated(integrals: Immediate) -> Real:
    """The cdf, the density and the partial mean at each knot."""
    cdf, partial = (integrals.each(m, _Z) for m in (Immediate.cdf, Immediate.partial_mean))
    return np.stack([cdf, np.exp(integrals.log_density(_Z)), partial])


@cached_by_value
def of_density(density: Density) -> Table:
    """The table of a constant shape."""
    return Table(_assembled(*_tabulated(density.integrals())[:, None]), None)


def of_shapes(density: Density, moving: list[int], low: Real, high: Real) -> Table:
    """Tables over a box of the shape parameters at the positions `moving`."""
    box = Box.spanning(low, high)
    points = box.nodes(node_count(box))
    shapes = np.tile(flatten(density), (len(points), 1))
    shapes[:, moving] = points
    found = [_tabulated(density.at(shape).integrals()) for shape in shapes]
    return Table(_assembled(*np.stack(found, axis=1)), box)


def _joined(ordered: Real) -> tuple[Real, Real]:
    """The corners of a quantile function that is continuous, and gives each residual its share."""
    levels = (np.arange(len(ordered)) + 0.5) / len(ordered)
    return np.r_[0, levels, 1], np.r_[ordered[0] - 1e-9, ordered, ordered[-1] + 1e-9]


def residual_quantiles(ordered: Real) -> Real:
    """The quantiles of sorted residuals at the `SCORES`."""
    return np.asarray(np.interp(normal_cdf(SCORES), *_joined(ordered)))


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
    return Table(_assembled(cdf[None], density[None], partial[None], sums[-1]), None)
