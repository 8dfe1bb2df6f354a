"""Integrals of a solved density: the cdf, its inverse, tail means and moments.

Panels are summed inwards from the tail that is asked about, so small probabilities keep their
relative accuracy. Everything is differentiable in the argument and in the density.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr

from ..core.arrays import Count, Real
from ..core.numerics import map_chunks, slope
from . import quadrature
from .dual import Dual

_SCORES = np.linspace(-8.5, 8.5, 2049)


class Sampler(NamedTuple):
    """Turns normal draws into the density's: cubics through 2,049 exact quantiles, to 1e-9."""

    v: Real | None
    """asinh of the quantile at each score, or None for the normal itself."""
    rise: Real | None

    def __call__(self, scores: Real) -> Real:
        if self.v is None or self.rise is None:
            return scores
        position = (scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        i = jnp.clip(position.astype(int), 0, len(_SCORES) - 2)
        t, gap, rise = position - i, self.v[i + 1] - self.v[i], self.rise[i]
        cubic = rise + self.rise[i + 1] - 2 * gap
        return jnp.sinh(self.v[i] + t * (rise + t * (gap - rise - cubic + t * cubic)))


class Integrals(eqx.Module):
    """A solved density, with the probability on each side of every panel's end."""

    dual: Dual
    multipliers: Real
    breaks: Real
    sides: Real

    def __init__(self, dual: Dual, multipliers: Real):
        self.dual, self.multipliers = dual, multipliers
        self.breaks = jnp.asarray(
            quadrature.breaks(dual.entropy, dual.basis, multipliers, dual.effort)
        )
        self.sides = _both_ways(self._integrate(self.breaks[:-1], self.breaks[1:]))

    def _integrate(self, start: Real, stop: Real, weight: Callable[..., Real] | None = None) -> Any:
        z, w = quadrature.gauss_legendre(start, stop)
        mass = w * self._density(z)
        return jnp.sum(mass if weight is None else mass * weight(z), axis=-1)

    def _density(self, z: Real) -> Real:
        return self.dual.entropy.density(self.dual.basis.eta(self.multipliers, z))

    def _beyond(self, sides: Real, v: Real, upper: Count, weight: Any = None) -> Real:
        """The integral from one tail up to the point v, given its value at the panels' ends."""
        panel = jnp.clip(jnp.sum(self.breaks <= v) - 1, 0, len(self.breaks) - 2)
        end = panel + upper
        return sides[upper, end] + (1 - 2 * upper) * self._integrate(self.breaks[end], v, weight)

    def cdf(self, z: Real) -> Real:
        """P(Z ≤ z), for one z."""
        v = jnp.clip(jnp.arcsinh(z), self.breaks[0], self.breaks[-1])
        upper = (v > 0).astype(int)
        tail = self._beyond(self.sides, v, upper)
        return jnp.where(v > 0, 1 - tail, tail)

    def ppf(self, level: Real) -> Real:
        """The quantile at one level."""
        tail = jnp.where(level > 0.5, 1 - level, level)
        return self.quantile(tail, (level > 0.5).astype(int))

    def quantile(self, tail: Real, upper: Real) -> Real:
        """The point with probability `tail` below it or, if `upper` is 1, above it."""
        found = _search(*lax.stop_gradient((self, tail)), upper)
        return jnp.sinh(_implicit(self, tail, upper, found))

    def at_score(self, score: Real) -> Real:
        """The quantile at the level where the standard normal is `score`."""
        return self.quantile(ndtr(-jnp.abs(score)), (score > 0).astype(int))

    def tail_mean(self, level: Real, upper: bool = False) -> Real:
        """The mean of the lowest, or highest, `level` of the probability."""
        z = self.ppf(1 - level if upper else level)
        sides = _both_ways(self._integrate(self.breaks[:-1], self.breaks[1:], lambda x: x))
        return self._beyond(sides, jnp.arcsinh(z), int(upper), lambda x: x) / level

    def partial_mean(self, z: Real) -> Real:
        """E Z[Z ≤ z], for one z."""
        v = jnp.clip(jnp.arcsinh(z), self.breaks[0], self.breaks[-1])
        sides = _both_ways(self._integrate(self.breaks[:-1], self.breaks[1:], lambda x: x))
        tail = self._beyond(sides, v, (v > 0).astype(int), lambda x: x)
        return jnp.where(v > 0, -tail, tail)  # The whole mean is zero.

    def expect(self, function: Callable[[Real], Real]) -> Real:
        """E function(Z)."""

        def weight(z: Real) -> Real:  # A fast-growing function must not meet a zero density.
            return jnp.vectorize(function)(jnp.where(self._density(z) > 0, z, 0.0))

        return jnp.sum(self._integrate(self.breaks[:-1], self.breaks[1:], weight))

    def tail_index(self) -> Real:
        """The order from which moments are infinite: ν for a Student t, inf for thin tails."""
        if self.dual.basis.support is not None:
            return jnp.asarray(jnp.inf)
        far = np.array([-1e15, 1e15])
        value, rise = slope(lambda z: self.dual.log_density(self.multipliers, z), far)
        index = jnp.min(-far * rise) - 1
        return jnp.where(jnp.isfinite(jnp.max(value)) & (index < 1e12), index, jnp.inf)

    def moment(self, order: int) -> Real:
        """E Z^order. If it does not exist: inf for an even order, NaN for an odd one."""
        z, w = quadrature.gauss_legendre(self.breaks[:-1], self.breaks[1:])

        def term(at: Real, power: int) -> Real:  # In logarithms, since z^order may overflow.
            log = self.dual.log_density(self.multipliers, at) + power * jnp.log(jnp.abs(at))
            return jnp.sign(at) ** order * jnp.exp(log)

        index = self.tail_index()
        heavy = jnp.isfinite(index)
        ends = jnp.sum(term(jnp.sinh(self.breaks[np.array([0, -1])]), order + 1))
        rest = jnp.where(heavy, ends, 0.0) / jnp.where(heavy, index - order, 1.0)
        missing = jnp.nan if order % 2 else jnp.inf
        return jnp.where(index > order + 1e-9, jnp.sum(w * term(z, order)) + rest, missing)

    def sampler(self) -> "Sampler":
        """`at_score` for many draws."""
        z = jax.vmap(self.at_score)(_SCORES)
        step = _SCORES[1] - _SCORES[0]
        v = jnp.arcsinh(z)
        normal = step * np.exp(-(_SCORES**2) / 2) / np.sqrt(2 * np.pi)
        rise = normal / (jnp.maximum(self._density(z), 1e-100) * jnp.cosh(v))
        # At a compact density's edge the slope is 0/0; it cannot exceed the neighbouring gaps.
        gap = jnp.diff(v)
        rise = jnp.minimum(rise, 3 * jnp.minimum(jnp.r_[gap[:1], gap], jnp.r_[gap, gap[-1:]]))
        return Sampler(v, rise)

    def each(self, method: Callable[..., Real], values: Real, *options: Any) -> Real:
        """Apply one of the scalar methods to every element of an array."""
        flat = map_chunks(lambda x: method(self, x, *options), values.ravel(), chunk=4096)
        return flat.reshape(values.shape)


def _both_ways(panels: Real) -> Real:
    """Row 0: the sum of the panels below each break. Row 1: the sum of those above it."""
    below = np.tri(len(panels) + 1, len(panels), -1)
    return jnp.stack([below @ panels, (1 - below) @ panels])


def _search(table: Integrals, tail: Real, upper: Real) -> Real:
    """Newton's method on the log of the tail probability, kept inside a shrinking bracket."""
    sign = 1 - 2 * upper
    panel = jnp.sum(sign * table.sides[upper] < sign * tail) - 1
    panel = jnp.clip(panel, 0, len(table.breaks) - 2)
    low, high = table.breaks[panel], table.breaks[panel + 1]

    def iterate(state: Any) -> Any:
        v, low, high, _, count = state
        mass = table._beyond(table.sides, v, upper)
        short = sign * (mass - tail) < 0
        low, high = jnp.where(short, v, low), jnp.where(short, high, v)
        rise = sign * table._density(jnp.sinh(v)) * jnp.cosh(v)
        newton = v - jnp.log(mass / tail) * mass / rise
        moved = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        return moved, low, high, jnp.abs(moved - v), count + 1

    state = ((low + high) / 2, low, high, jnp.inf, 0)
    return lax.while_loop(lambda s: (s[3] > 1e-11) & (s[4] < 60), iterate, state)[0]


@jax.custom_jvp
def _implicit(table: Integrals, tail: Real, upper: Real, found: Real) -> Real:
    return found


@_implicit.defjvp
def _implicit_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Real, Real]:
    table, _, upper, _ = primals
    v = _implicit(*primals)
    _, push = jax.jvp(lambda t: t._beyond(t.sides, v, upper), (table,), (tangents[0],))
    rise = (1 - 2 * upper) * jnp.maximum(table._density(jnp.sinh(v)), 1e-100) * jnp.cosh(v)
    return v, (tangents[1] - push) / rise
