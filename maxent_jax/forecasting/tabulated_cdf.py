"""The cdf of one shock as a table, so that a mixture over many paths is cheap to evaluate."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays import Real
from ..compiling.calls import memoise
from ..compiling.loops import row_sums
from ..core.numerics import Box, bracketed_root, normal_cdf, normal_ppf, polynomial, take, to_powers
from ..core.parameters import Layout, Range, cached_by_value, flatten
from ..core.precision import is_traced
from ..entropy.base import Density
from ..entropy.integrals import Tails
from ..entropy.mixtures import mixing_of

_CELLS, _BEND = 1024, 2.0
_V = np.linspace(-1, 1, _CELLS + 1)[1:-1]
_Z = _BEND * _V / (1 - np.abs(_V))
"""The knots: evenly spaced in v = z / (2 + |z|), which brings the whole line within -1 and 1."""
SCORES = np.linspace(-8.5, 8.5, 4097)
_NODES, _WIDE = {1: 9, 2: 6}, 7
"""The tables along each axis: by the number of axes, and for a box of whole ranges."""
_FARTHEST = 7.0
"""Past this score, one less a tail's probability is too coarse to invert."""
_TRUSTED = 5.0
"""Within this score, the table over ranges of shapes gives a shock's own to within 1e-3."""
_STRIDE = 4
"""A table over shapes keeps every fourth of the `SCORES`."""


class Quantiles(NamedTuple):
    """Turns normal scores into shocks, by lines through quantiles at evenly spaced `SCORES`."""

    values: Real

    def __call__(self, scores: Real) -> Real:
        cells, traced = len(self.values) - 1, is_traced(self, scores)
        position = (scores - SCORES[0]) / ((SCORES[-1] - SCORES[0]) / cells)
        at = (jnp if traced else np).clip(position.astype(np.int32), 0, cells - 1)
        low, high = ((take if traced else np.take)(self.values, i) for i in (at, at + 1))
        return low + (position - at) * (high - low)


class TabulatedCdf(NamedTuple):
    """Cubics for the cdf and for the partial mean E Z[Z ≤ z], by (cell, coefficient, shape).

    A moving shape has a table at each node of a Chebyshev grid over `box`. Regimes have one each.
    """

    cubics: Real
    box: Box | None

    def shares(self, shapes: Real) -> Real:
        """The weight of each node in the polynomial through them all, for each row of `shapes`.

        For regimes, a row of `shapes` is itself 1 at its own table, and 0 at the others.
        """
        if self.box is None:
            return shapes
        return self.box.shares(shapes.T, round(self.cubics.shape[-1] ** (1 / shapes.shape[1]))).T

    def at(self, z: Real, shares: Real | None) -> tuple[Real, Real, Real]:
        """The cdf, the density and the partial mean at each z."""
        reach = 1 / (_BEND + jnp.abs(z))
        position = (z * reach + 1) * (_CELLS / 2)
        cell = jnp.clip(position.astype(jnp.int32), 0, _CELLS - 1)
        if shares is None:
            c = list(take(self.cubics, cell)[..., 0].T)
        else:
            c = row_sums([take(self.cubics[:, i], cell) * shares for i in range(8)])
        t = position - cell
        cdf, partial = (c[i] + t * (c[i + 1] + t * (c[i + 2] + t * c[i + 3])) for i in (0, 4))
        slope = c[1] + t * (2 * c[2] + 3 * t * c[3])
        return cdf, slope * (_CELLS / 2 * _BEND) * reach * reach, partial

    @property
    def mean(self) -> Real:
        """The mean of the shock: zero, except for residuals."""
        return self.cubics[-1, 4:, 0].sum()

    def quantiles(self) -> Quantiles:
        """A constant shape's quantiles at the `SCORES`, to about 1e-5."""
        scores, v = normal_ppf(np.clip(self.cubics[1:, 0, 0], 1e-16, 1 - 1e-16)), np.arcsinh(_Z)
        kept = np.abs(scores) < 7.5
        return Quantiles(np.sinh(np.interp(SCORES, np.maximum.accumulate(scores[kept]), v[kept])))


def _hermite_cubics(cdf: Real, density: Real, partial: Real, mean: float = 0.0) -> Real:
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


def _exact_cubics(cdf: Real, log_density: Real, partial: Real) -> Real:
    """The same, from `Tails.at_point` at the knots."""
    return _hermite_cubics(cdf, (jnp if is_traced(cdf) else np).exp(log_density), partial)


@cached_by_value
def _tabulate(density: Density) -> TabulatedCdf:
    return TabulatedCdf(_exact_cubics(*density.at_values(Tails.at_point, _Z[None])), None)


def tabulate_density(density: Density) -> TabulatedCdf:
    """The table of a constant shape, or of each regime's."""
    traced, first = is_traced(density), density.components[0]
    if first is density:
        return _tabulate(density)
    shapes = [flatten(part) for part in density.components]
    if traced and first.params:
        cubics = lax.map(lambda shape: _tabulate(first.at(shape)).cubics, jnp.stack(shapes))
    else:
        cubics = np.stack([_tabulate(first.at(shape)).cubics for shape in shapes])
    return TabulatedCdf(cubics[..., 0].transpose(1, 2, 0), None)


class MixtureQuantiles(NamedTuple):
    """Turns one normal score into a shock, for any weights and scales of the regimes."""

    table: TabulatedCdf

    def __call__(self, score: Real, shape: Real) -> Real:
        weights, ratios = mixing_of(shape, self.table.cubics.shape[-1])
        units, score = lax.rsqrt(ratios), jnp.clip(score, -_FARTHEST, _FARTHEST)
        below, above = (lax.erfc(sign * score / np.sqrt(2)) for sign in (-1, 1))

        def miss(v: Real) -> tuple[Real, Real]:
            """In the log odds, as a function of asinh z. That is nearly a line, in any tails."""
            z, cdf, density = jnp.sinh(v), jnp.zeros(()), jnp.zeros(())
            for k, (weight, unit) in enumerate(zip(weights, units, strict=True)):
                regime = TabulatedCdf(self.table.cubics[..., k : k + 1], None).at(
                    (z * unit)[None], None
                )
                cdf, density = cdf + weight * regime[0][0], density + weight * unit * regime[1][0]
            cdf = jnp.clip(cdf, 1e-300, 1 - 1e-16)
            odds = cdf * above / ((1 - cdf) * below)
            return jnp.log(odds), density * jnp.sqrt(1 + z * z) / (cdf * (1 - cdf))

        return jnp.sinh(bracketed_root(miss, -16.0, 16.0, jnp.arcsinh(score), 1e6))


def tabulate_shapes(density: Density, moving: Real, shapes: Real) -> TabulatedCdf:
    """Tables over a box that holds `shapes`: the parameters at the positions `moving`."""
    traced = is_traced(shapes)
    fixed = lax.stop_gradient(shapes) if traced else shapes
    low, high = fixed.min((0, 1)), fixed.max((0, 1))
    # The interpolant is flat off its box, so a derivative at the edge needs room beyond it.
    margin = 0.01 * (high - low) + 1e-6 if traced else 0.0
    box = Box.spanning(low - margin, high + margin)
    return _tabulate_box(density, moving, box, _NODES.get(len(moving), 4))


@memoise(4)
def tabulate_ranges(
    layout: Layout, ranges: tuple[Range, ...]
) -> tuple[TabulatedCdf, "ShapeQuantiles"]:
    """The tables and the quantiles of a kind of density, over a range of each of its parameters."""
    box = Box.spanning(*np.array(ranges).T)
    table = _tabulate_box(layout.build(box.middle), np.arange(len(ranges)), box, _WIDE)
    nodes = (TabulatedCdf(cubics[..., None], None) for cubics in table.cubics.transpose(2, 0, 1))
    quantiles = np.column_stack([node.quantiles().values[::_STRIDE] for node in nodes])
    return table, ShapeQuantiles(np.arcsinh(quantiles) @ to_powers(_WIDE, len(ranges)).T, box)


class ShapeQuantiles(NamedTuple):
    """Turns one normal score into a shock, for any shape in a box."""

    values: Real
    """For each score, the coefficients of asinh of its quantile as a polynomial over the box."""
    box: Box

    def __call__(self, score: Real, shape: Real) -> Real:
        position = (score - SCORES[0]) / (SCORES[_STRIDE] - SCORES[0])
        at = jnp.clip(position.astype(jnp.int32), 0, len(self.values) - 2)
        low, high = (take(self.values, i) for i in (at, at + 1))
        terms = low + (position - at) * (high - low)
        return jnp.sinh(polynomial(terms, self.box.unit(shape), _WIDE)[0])

    def _powers(self, shapes: Real) -> Real:
        """By (row, coefficient), the polynomial's terms at each row of concrete shapes."""
        units = np.clip((shapes - self.box.middle) / self.box.half, -1, 1)
        powers = np.ones((len(shapes), 1))
        for unit in units.T:
            along = np.vander(unit, _WIDE, increasing=True)
            powers = (powers[:, :, None] * along[:, None]).reshape(len(shapes), -1)
        return powers

    def at_shapes(self, shapes: Real) -> list[Quantiles]:
        """Those of each row of concrete shapes."""
        return list(map(Quantiles, np.sinh(self._powers(shapes) @ self.values.T)))

    def scores(self, z: Real, shapes: Real) -> Real:
        """The inverse, for concrete shocks that each have a shape. It is NaN far out in a tail."""
        powers, wanted, at = self._powers(shapes), np.arcsinh(z), np.zeros(len(z), int)

        def quantile(at: Real) -> Real:
            return np.einsum("ij,ij->i", self.values[at], powers)

        stride = len(self.values) - 1
        while stride := stride // 2:
            at += stride * (quantile(at + stride) <= wanted)
        low, high = quantile(at), quantile(at + 1)
        share = (wanted - low) / np.maximum(high - low, 1e-300)
        scores = SCORES[at * _STRIDE] + share * (SCORES[_STRIDE] - SCORES[0])
        return np.where(np.abs(scores) < _TRUSTED, scores, np.nan)


def _tabulate_box(density: Density, moving: Real, box: Box, count: int) -> TabulatedCdf:
    level = flatten(density)
    places = np.eye(len(level))[moving]
    nodes = (level * (1 - places.sum(axis=0)))[None] + box.nodes(count) @ places
    at_knots = density.at_rows(Tails.at_point, nodes, np.tile(_Z, (len(nodes), 1)))
    return TabulatedCdf(_exact_cubics(*at_knots), box)


def _quantile_corners(ordered: Real) -> tuple[Real, Real]:
    """The corners of a quantile function that is continuous, and gives each residual its share."""
    levels = (np.arange(len(ordered)) + 0.5) / len(ordered)
    return np.r_[0, levels, 1], np.r_[ordered[0] - 1e-9, ordered, ordered[-1] + 1e-9]


def residual_quantiles(ordered: Real) -> Quantiles:
    """The quantiles of sorted residuals at the `SCORES`."""
    return Quantiles(np.asarray(np.interp(normal_cdf(SCORES), *_quantile_corners(ordered))))


def tabulate_residuals(ordered: Real) -> TabulatedCdf:
    """The table of sorted residuals."""
    levels, ordered = _quantile_corners(ordered)
    sums = np.r_[0, np.cumsum((ordered[1:] + ordered[:-1]) / 2 * np.diff(levels))]
    cdf = np.interp(_Z, ordered, levels)
    below = np.clip(np.searchsorted(ordered, _Z) - 1, 0, len(ordered) - 1)
    partial = sums[below] + (cdf - levels[below]) * (ordered[below] + _Z) / 2
    # The lesser of the neighbouring slopes keeps each cubic from overshooting.
    slopes = np.r_[0, np.diff(cdf) / np.diff(_Z), 0]
    density = np.minimum(slopes[1:], slopes[:-1])
    return TabulatedCdf(_hermite_cubics(cdf[None], density[None], partial[None], sums[-1]), None)
