"""Integrals of a solved density: the cdf, its inverse, tail means and moments.

Panels are summed inwards from the tail that is asked about, so small probabilities keep their
relative accuracy. Everything is differentiable in the argument and in the density.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr

from ..arrays import Real
from ..compiling.padding import pad
from ..compiling.placement import block_size
from ..compiling.programs import program
from ..core.numerics import chunked_vmap, normal_cdf, python_loop, slope
from ..core.precision import run
from . import quadrature
from .forms import Form, Formula, log_mean_density

_REACH = 8.5
POINT_BYTES = 4096
"""About the memory that an integral up to one point takes."""


class Sampler(NamedTuple):
    """Turns normal draws into the density's: cubics through exact quantiles."""

    v: Real | None
    """asinh of the quantile at each score, or None for the normal itself."""
    rise: Real | None

    def __call__(self, scores: Real) -> Real:
        if self.v is None or self.rise is None:
            return scores
        position = (scores + _REACH) / (2 * _REACH / (len(self.v) - 1))
        i = jnp.clip(position.astype(int), 0, len(self.v) - 2)
        t, gap, rise = position - i, self.v[i + 1] - self.v[i], self.rise[i]
        cubic = rise + self.rise[i + 1] - 2 * gap
        return jnp.sinh(self.v[i] + t * (rise + t * (gap - rise - cubic + t * cubic)))


class Tails(eqx.Module):
    """What follows from the tails of a density, or of a mixture of densities."""

    xp: ClassVar[Any] = jnp

    @abc.abstractmethod
    def density(self, z: Real) -> Real:
        """f(z), elementwise."""

    @abc.abstractmethod
    def log_density(self, z: Real) -> Real:
        """ln f(z), elementwise."""

    @abc.abstractmethod
    def nearer_tail(self, z: Real) -> tuple[Real, Real]:
        """The probability beyond z on its own side of zero, and whether that is the upper."""

    @abc.abstractmethod
    def quantile(self, tail: Real, upper: Real) -> Real:
        """The point with probability `tail` below it or, if `upper` is 1, above it."""

    @abc.abstractmethod
    def vectorise(self, method: Callable[..., Any]) -> Callable[..., Any]:
        """A method that takes vectors."""

    def cdf(self, z: Real) -> Real:
        """P(Z ≤ z)."""
        tail, upper = self.nearer_tail(z)
        return self.xp.where(upper, 1 - tail, tail)

    def ppf(self, level: Real) -> Real:
        """The quantile at a level strictly between 0 and 1."""
        tail = self.xp.where(level > 0.5, 1 - level, level)
        return self.quantile(tail, (level > 0.5).astype(int))

    def at_score(self, score: Real) -> Real:
        """The quantile at the level where the standard normal is `score`."""
        return self.quantile(ndtr(-jnp.abs(score)), (score > 0).astype(int))

    def sampler(self, knots: int = 2049) -> "Sampler":
        """`at_score` for many draws. The default is good to 1e-9, and 257 knots to 1e-5."""
        xp, scores = self.xp, np.linspace(-_REACH, _REACH, knots)
        tails = normal_cdf(-np.abs(scores))
        z = self.vectorise(self.quantile)(xp.asarray(tails), xp.asarray(scores > 0, int))
        v = xp.arcsinh(z)
        normal = (scores[1] - scores[0]) * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        rise = normal.reshape((1,) * (v.ndim - 1) + (-1,)) / (
            xp.maximum(self.density(z), 1e-100) * xp.cosh(v)
        )
        # At a compact density's edge the slope is 0/0; it cannot exceed the neighbouring gaps.
        gaps = xp.diff(v)[..., np.clip(np.arange(-1, knots), 0, knots - 2)]
        return Sampler(v, xp.minimum(rise, 3 * xp.minimum(gaps[..., :-1], gaps[..., 1:])))


class Integrals(Tails):
    """A solved density, with the probability on each side of every panel's end.

    Its methods take one number each, inside compiled code. `NumpyIntegrals` runs them on arrays.
    """

    dual: Form
    multipliers: Real
    breaks: Real
    sides: Real

    def __init__(self, dual: Form, multipliers: Real, breaks: Real | None = None):
        self.dual, self.multipliers = dual, multipliers
        self.breaks = self.xp.asarray(dual.breaks(multipliers) if breaks is None else breaks)
        self.sides = self._both_ways()

    @property
    def rows(self) -> tuple[Real, ...]:
        """What comes first in an index of `breaks` or `sides`. There is nothing for one density."""
        return ()

    def _integrate(self, start: Real, stop: Real, weight: Callable[..., Real] | None = None) -> Any:
        z, w = quadrature.gauss_legendre(start, stop)
        mass = w * self.density(z)
        return (mass if weight is None else mass * weight(z)).sum(axis=-1)

    def _both_ways(self, weight: Callable[..., Real] | None = None) -> Real:
        """Row 0: the integral below each break. Row 1: the integral above it."""
        panels, ends = self._integrate(self.breaks[:-1], self.breaks[1:], weight), len(self.breaks)
        below = self.xp.tri(ends, ends - 1, -1)
        return self.xp.stack([below @ panels, (1 - below) @ panels])

    def density(self, z: Real) -> Real:
        return self.dual.height(self.multipliers, z)

    def log_density(self, z: Real) -> Real:
        return self.dual.log_density(self.multipliers, z)

    def log_mean_density(self, z: Real, width: Real) -> Real:
        """ln of the mean of f within `width` / 2 of z."""
        return log_mean_density(self.dual, self.multipliers, z, width)

    def _panel(self, passed: Real) -> Any:
        """The panel of a point, from whether it has passed each break."""
        return self.xp.clip(passed.sum(axis=-1) - 1, 0, passed.shape[-1] - 2)

    def _beyond(self, sides: Real, v: Real, upper: Any, weight: Any = None) -> Real:
        """The integral from one tail up to the point v, given its value at the panels' ends."""
        end = self._panel(self.breaks[self.rows] <= v[..., None]) + upper
        rest = self._integrate(self.breaks[*self.rows, end], v, weight)
        return sides[*self.rows, upper, end] + (1 - 2 * upper) * rest

    def _placed(self, z: Real) -> tuple[Real, Real]:
        """v, kept within the panels, and whether the upper tail is the nearer."""
        v = self.xp.clip(self.xp.arcsinh(z), *(self.breaks[*self.rows, end] for end in (0, -1)))
        return v, (v > 0).astype(int)

    def nearer_tail(self, z: Real) -> tuple[Real, Real]:
        v, upper = self._placed(z)
        return self._beyond(self.sides, v, upper), upper

    def ppf_to_the_ends(self, level: Real) -> Real:
        """As `ppf`, and at 0 and 1 the ends of the support."""
        xp, inside = self.xp, (level > 0) & (level < 1)
        ends = xp.sinh(self.breaks[np.array([0, -1])])
        ends = xp.where(xp.abs(ends) > 1e12, np.array([-np.inf, np.inf]), ends)
        outside = xp.select([level == 0, level == 1], [ends[0], ends[1]], np.nan)
        return xp.where(inside, self.ppf(xp.where(inside, level, 0.5)), outside)

    def quantile(self, tail: Real, upper: Real) -> Real:
        found = search(*lax.stop_gradient((self, tail)), upper, lax.while_loop)
        return jnp.sinh(_implicit(self, tail, upper, found))

    def tail_mean(self, level: Real, upper: bool = False) -> Real:
        """The mean of the lowest, or highest, `level` of the probability."""
        v = self.xp.arcsinh(self.ppf(1 - level if upper else level))
        return self._beyond(self._both_ways(_itself), v, int(upper), _itself) / level

    def partial_mean(self, z: Real) -> Real:
        """E Z[Z ≤ z]."""
        v, upper = self._placed(z)
        tail = self._beyond(self._both_ways(_itself), v, upper, _itself)
        return self.xp.where(v > 0, -tail, tail)  # The whole mean is zero.

    def downside_square(self) -> Real:
        """E Z²[Z < 0]."""
        inside = self._both_ways(lambda z: self.xp.where(z < 0, z * z, 0.0))[0, -1]
        if not isinstance(self.dual, Formula):
            return inside
        far = self.xp.sinh(self.breaks[0])  # Near 2 degrees of freedom, much lies beyond even this.
        return inside - far**3 * self.density(far) / (self.dual.degrees_of_freedom - 2)

    def nodes(self) -> tuple[Real, Real]:
        """Points, and the probability that each stands for."""
        z, w = quadrature.gauss_legendre(self.breaks[:-1], self.breaks[1:])
        return z.ravel(), (w * self.density(z)).ravel()

    def expect(self, function: Callable[[Real], Real]) -> Real:
        """E function(Z)."""

        def weight(z: Real) -> Real:  # A fast-growing function must not meet a zero density.
            return jnp.vectorize(function)(jnp.where(self.density(z) > 0, z, 0.0))

        return jnp.sum(self._integrate(self.breaks[:-1], self.breaks[1:], weight))

    def tail_index(self) -> Real:
        """The order from which moments are infinite: ν for a Student t, inf for thin tails."""
        if isinstance(self.dual, Formula):
            return jnp.asarray(self.dual.degrees_of_freedom, float)
        if self.dual.support is not None:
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

    def vectorise(self, method: Callable[..., Any]) -> Callable[..., Any]:
        return jax.vmap(method)

    def each(self, method: Callable[..., Real], values: Real, *options: Any) -> Real:
        """Apply one of the methods to every element of an array."""
        chunk = block_size(4096, POINT_BYTES)
        flat = chunked_vmap(lambda x: method(self, x, *options), values.ravel(), chunk=chunk)
        return flat.reshape(values.shape)


def _itself(z: Real) -> Real:
    return z


def search(table: Integrals, tail: Real, upper: Real, loop: Callable[..., Any]) -> Real:
    """Newton's method on the log of the tail probability, kept inside a shrinking bracket."""
    xp, sign = table.xp, 1 - 2 * upper
    sides = table.sides[*table.rows, upper]
    panel = table._panel(sign[..., None] * sides < (sign * tail)[..., None])
    low, high = table.breaks[*table.rows, panel], table.breaks[*table.rows, panel + 1]

    def iterate(state: Any) -> Any:
        v, low, high, step, count = state
        mass = table._beyond(table.sides, v, upper)
        short = sign * (mass - tail) < 0
        low, high = xp.where(short, v, low), xp.where(short, high, v)
        rise = sign * table.density(xp.sinh(v)) * xp.cosh(v)
        newton = v - xp.log(mass / tail) * mass / rise
        inside = (newton >= low - 1e-10) & (newton <= high + 1e-10)  # The root may be at an end.
        moved = xp.where(inside, newton, (low + high) / 2)
        moved = xp.where(step > 1e-11, moved, v)  # So that no level's result depends on another.
        return moved, low, high, xp.abs(moved - v), count + 1

    state = ((low + high) / 2, low, high, np.inf, 0)
    return loop(lambda s: xp.any(s[3] > 1e-11) & (s[4] < 60), iterate, state)[0]


@jax.custom_jvp
def _implicit(table: Integrals, tail: Real, upper: Real, found: Real) -> Real:
    return found


@_implicit.defjvp
def _implicit_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Real, Real]:
    table, _, upper, _ = primals
    v = _implicit(*primals)
    _, push = jax.jvp(lambda t: t._beyond(t.sides, v, upper), (table,), (tangents[0],))
    rise = (1 - 2 * upper) * jnp.maximum(table.density(jnp.sinh(v)), 1e-100) * jnp.cosh(v)
    return v, (tangents[1] - push) / rise


_LENGTH, _TOGETHER = 4096, 16_384


def guarded_log_pdf(dual: Form, multipliers: Real, z: Real) -> Real:
    """ln f(z) for any z, however large."""
    overflows = jnp.abs(z) > 1e70
    return jnp.where(overflows, -jnp.inf, dual.log_density(multipliers, jnp.where(overflows, 0, z)))


log_pdf = program("the density")(guarded_log_pdf)


@program("the density")
def _breaks(dual: Form, multipliers: Real) -> Real:
    return dual.breaks(multipliers)


class NumpyIntegrals(Integrals):
    """The integrals of one concrete density, on NumPy arrays and with no derivatives.

    Only the density itself is compiled, as one small program. So the cdf, quantiles, tail means and
    draws of a new kind of density cost a fraction of a second in all.
    """

    xp: ClassVar[Any] = np

    def __init__(self, dual: Form, multipliers: Real):
        breaks = run(_breaks, dual, multipliers) if dual.nodes_move else None
        super().__init__(dual, multipliers, breaks)

    def log_density(self, z: Real) -> Real:
        parts = pad(np.ravel(z), -(-np.size(z) // _LENGTH) * _LENGTH).reshape(-1, _LENGTH)
        for part in parts:
            part[:] = run(log_pdf, self.dual, self.multipliers, part)
        return parts.ravel()[: np.size(z)].reshape(np.shape(z))

    def density(self, z: Real) -> Real:
        # Rounding can take a node a hair past the end of a bounded support.
        return np.exp(self.log_density(np.clip(z, *self.dual.support or (-np.inf, np.inf))))

    def quantile(self, tail: Real, upper: Real) -> Real:
        with np.errstate(all="ignore"):  # A step that is not finite gives way to bisection.
            return np.sinh(search(self, tail, upper, python_loop))

    def vectorise(self, method: Callable[..., Any]) -> Callable[..., Any]:
        return method

    def each(self, method: Callable[..., Real], values: Real, *options: Any) -> Real:
        parts = np.split(values.ravel(), range(_TOGETHER, values.size, _TOGETHER))
        return np.concatenate([method(self, p, *options) for p in parts]).reshape(values.shape)
