"""The dual solve: damped Newton for the multipliers, and their implicit derivatives.

With η = λ·g, the dual is Z(λ) = ∫ ψ(η) dz - λ·a. It is convex, its gradient ∫ g f - a is the
residual of the constraints, and its Hessian is ∫ g gᵀ ψ''(η).
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core import jets
from ..core.arrays import Real, Scalar
from ..core.jets import Jet
from ..core.numerics import choose, eliminate, invert, second_order, triangle
from ..core.parameters import Range
from . import quadrature
from .basis import Basis
from .entropies import Entropy, Shannon
from .formula import Formula
from .quadrature import Effort

_LAST_STEP_BELOW = {
    Effort.FEW: 2e-6,
    Effort.LANE: 2e-6,
    Effort.QUICK: 1e-9,
    Effort.FINE: 1e-10,
    Effort.FULL: 1e-10,
}
"""The residual from which one more Newton step, which squares it, ends the solve."""
_TOLERANCE = 2e-8
_MAX_EVALUATIONS = 120


class Status(enum.IntEnum):
    """How a solve ended, or `estimate`."""

    OK = 0
    """The constraints hold to 2e-8 on a second set of quadrature nodes."""
    INACCURATE = 1
    """They hold on the nodes solved on, but not on the second set."""
    NO_DENSITY = 2
    """They cannot be met."""
    NOT_CONVERGED = 3
    """`estimate` found no maximum."""


class Solution(NamedTuple):
    """The outcome of a dual solve. A batch has the batch's axes in front."""

    multipliers: Real
    """λ, for 1, z, z² and then each extra moment. NaN where no density exists."""
    residual: Real
    """The largest error in any constraint, on the second set of nodes; relative above 1."""
    status: Real
    """A `Status`, as an integer."""


class Dual(eqx.Module):
    """One maximum-entropy problem: mean 0, variance 1, and a target for each extra moment."""

    entropy: Entropy
    targets: tuple[Scalar, ...]
    basis: Basis = eqx.field(static=True)
    effort: Effort = eqx.field(static=True)

    @property
    def is_normal(self) -> bool:
        """Whether the answer is the standard normal."""
        return type(self.entropy) is Shannon and not self.targets and self.basis.support is None

    @property
    def support(self) -> Range | None:
        """The ends of the density, if it has any."""
        return self.basis.support

    @property
    def nodes(self) -> int:
        """How many values a solve works on."""
        return quadrature.size(self.entropy, self.basis, self.effort)

    @property
    def breaks_move(self) -> bool:
        """Whether the `breaks` depend on the parameters."""
        return quadrature.follows_edges(self.entropy, self.basis, self.effort)

    def breaks(self, multipliers: Real) -> Real:
        """The ends of the panels to integrate over, in asinh z."""
        return quadrature.breaks(self.entropy, self.basis, multipliers, self.effort)

    def height(self, multipliers: Any, z: Real) -> Real:
        """f(z), inside the support."""
        return self.entropy.density(self.basis.eta(multipliers, z))

    @property
    def goal(self) -> Real:
        """The expected value wanted of every function of the basis."""
        return jnp.array([1.0, 0.0, 1.0, *self.targets])

    def gradient(self, multipliers: Real, *, check: bool = False) -> Real:
        """The residual of the constraints, on the nodes solved on or on those that check them."""
        z, w = quadrature.rule(self.entropy, self.basis, multipliers, self.effort, check=check)
        g = self.basis(z)
        return (g * w[None, :]) @ self.entropy.density(_combine(multipliers, g)) - self.goal

    def evaluate(self, multipliers: Real) -> tuple[Real, Real, Real]:
        """The dual's value, gradient and Hessian."""
        z, w = quadrature.rule(self.entropy, self.basis, multipliers, self.effort)
        g = self.basis(z)
        psi, density, curvature = self.entropy.derivatives(_combine(multipliers, g))
        # Under vmap each integral is one matrix product against terms that all lanes share.
        rows, columns, packed = triangle(self.basis.size)
        weighted = g * w[None, :]
        products = weighted[rows] * g[columns]
        if (
            type(self.entropy) is Shannon
        ):  # ψ = ψ' = ψ'', and g starts with 1: one product does all.
            hessian = (products @ psi)[packed]
            return hessian[0, 0] - jnp.sum(multipliers * self.goal), hessian[0] - self.goal, hessian
        value = psi @ w - jnp.sum(multipliers * self.goal)
        return value, weighted @ density - self.goal, (products @ curvature)[packed]

    def error(self, gradient: Real) -> Real:
        """The size of a residual."""
        return jnp.max(jnp.abs(gradient) / jnp.maximum(1.0, jnp.abs(self.goal)))

    def log_formula(self, multipliers: Any, z: Real) -> Real:
        """ln ψ'(λ·g(z)), in scalar operations, whether or not z is in the support."""
        return _log_density(self.entropy, self.basis.eta(multipliers, z))

    def log_density(self, multipliers: Any, z: Real) -> Real:
        """ln f(z)."""
        value = self.log_formula(multipliers, z)
        if self.basis.support is None:
            return value
        low, high = self.basis.support
        return jnp.where((z < low) | (z > high), -jnp.inf, value)


Form = Dual | Formula
"""A density as compiled code takes it. A formula's constants stand where multipliers would."""


def _combine(multipliers: Real, g: Real) -> Real:
    """λ·g at every node. As a sum it fuses with ψ, where a matrix product would be stored first."""
    return sum((multipliers[i] * g[i] for i in range(1, len(g))), multipliers[0])


@eqx.filter_jit
def _log_density(entropy: Entropy, eta: Real) -> Real:
    """A function of its own, which `jets` then differentiates in just these few variables."""
    return entropy.log_density(eta)


def solve(dual: Form, start: Real | None = None) -> Solution:
    """Find the multipliers. They are differentiable, to any order, in the problem's parameters."""
    found = find_root(dual, start)
    return found._replace(multipliers=differentiable(dual, found))


def differentiable(dual: Form, found: Solution) -> Real:
    """Give a root its derivatives. A failed solve becomes NaN, and passes no derivative back."""
    if dual.is_normal:
        return found.multipliers
    exists = found.status != Status.NO_DENSITY
    moving, fixed = eqx.partition(dual, eqx.is_inexact_array)
    guarded = eqx.combine(choose(exists, moving, lax.stop_gradient(moving)), fixed)
    closed = isinstance(dual, Formula)
    moved = guarded.constants() if closed else _implicit(guarded, found.multipliers)
    return jnp.where(exists, moved, jnp.nan)


@jax.custom_jvp
def _implicit(dual: Dual, root: Real) -> Real:
    return root


@_implicit.defjvp
def _implicit_jvp(primals: tuple[Dual, Real], tangents: tuple[Dual, Real]) -> tuple[Real, Real]:
    dual, root = primals
    multipliers = _implicit(dual, root)  # Not `root`: this rule is itself differentiated.
    _, push = jax.jvp(lambda moved: moved.gradient(multipliers), (dual,), (tangents[0],))
    return multipliers, -invert(_jacobian(dual, multipliers)) @ push


def _jacobian(dual: Dual, multipliers: Real) -> Real:
    """The derivative of the residual in the multipliers."""
    if dual.breaks_move:
        # ψ'' is singular at the edge; moving the nodes with the edge keeps every order finite.
        return jax.jacfwd(dual.gradient)(multipliers)
    return dual.evaluate(multipliers)[2]


def expansion(dual_at: Callable[[Real], Any], shape: Real, root: Real) -> tuple[Real, Real]:
    """The multipliers' first and second derivatives in the shape parameters.

    They equal those of `solve`, in a far smaller program: the residual is zero along the
    solution, so each order needs only the residual's own derivatives, along the order before.
    """
    if not len(shape):
        return jnp.zeros((len(root), 0)), jnp.zeros((len(root), 0, 0))
    dual = dual_at(shape)
    if isinstance(dual, Formula):
        return second_order(lambda at: dual_at(at).constants(), jnp.asarray(shape))[1:]
    if not dual.breaks_move:
        return _expansion_on_fixed_nodes(dual_at, shape, root)
    inverse = invert(_jacobian(dual, root))
    first = -inverse @ jax.jacfwd(lambda at: dual_at(at).gradient(root))(shape)

    def bend(one: Real, other: Real) -> Real:
        def rise(at: Real, multipliers: Real) -> Real:
            return jax.jvp(
                lambda s, m: dual_at(s).gradient(m), (at, multipliers), (one, first @ one)
            )[1]

        return -inverse @ jax.jvp(rise, (shape, root), (other, first @ other))[1]

    rows, columns, packed = triangle(len(shape))
    units = np.eye(len(shape))
    return first, jax.vmap(bend, out_axes=1)(units[rows], units[columns])[:, packed]


def _expansion_on_fixed_nodes(
    dual_at: Callable[[Any], Dual], shape: Real, root: Real
) -> tuple[Real, Real]:
    """The same, from the density's derivatives at each node, in η and the entropy's parameters."""
    dual = dual_at(shape)
    z, w = quadrature.rule(dual.entropy, dual.basis, root, dual.effort)
    g, count = dual.basis(z), len(dual.targets)
    weighted, (rows, columns, packed) = g * w[None, :], triangle(len(root))

    def density(eta: Real, *own: Real) -> Real:
        return dual_at(jnp.array([*shape[:count], *own])).entropy.density(eta)

    point = [_combine(root, g), *shape[count:]]
    rises, bends = jets.partials(density, point, range(len(point)))
    divide = eliminate(((weighted[rows] * g[columns]) @ rises[0])[packed])
    first = [divide(unit) for unit in np.eye(len(root))[3:]]
    first += [-divide(weighted @ rises[i]) for i in range(1, len(point))]
    # How η and the entropy's parameters move with each shape parameter.
    moves = [Jet(point[0], {a: _combine(column, g) for a, column in enumerate(first)}, {})]
    moves += [jets.seed(value, a) for a, value in enumerate(point[1:], start=count)]
    bent = jets.compose(Jet(point[0], {}, bends), moves).second
    rows, columns, packed = triangle(len(shape))
    second = [-divide(weighted @ bent[b, a]) for a, b in zip(rows, columns, strict=True)]
    return jnp.stack(first, axis=1), jnp.stack(second, axis=1)[:, packed]


class _Search(NamedTuple):
    multipliers: Real
    value: Scalar
    residual: Scalar
    direction: Real
    descent: Scalar
    step: Scalar
    evaluations: Scalar


def find_root(dual: Form, start: Real | None = None, fallback: Real | None = None) -> Solution:
    """Minimise the dual, without derivatives.

    A `start` outside the domain gives way to `fallback`, which is by default the `cold_start`.
    """
    if dual.is_normal:
        exact = jnp.array([-np.log(2 * np.pi) / 2, 0.0, -0.5])
        return Solution(exact, jnp.zeros(()), jnp.asarray(Status.OK.value))
    if isinstance(dual, Formula):
        constants = lax.stop_gradient(jnp.where(dual.exists(), dual.constants(), jnp.nan))
        status = jnp.where(dual.exists(), Status.OK.value, Status.NO_DENSITY.value)
        return Solution(constants, jnp.zeros(()), status)
    return _minimised(*lax.stop_gradient((dual, start)), fallback)


def _minimised(dual: Dual, start: Real | None, fallback: Real | None) -> Solution:
    cold = cold_start(dual) if fallback is None else fallback

    def unfinished(search: Any) -> Real:
        alive = (search.step > 1e-12) & (search.evaluations < _MAX_EVALUATIONS)
        return alive & ~(search.residual <= _LAST_STEP_BELOW[dual.effort])

    def iterate(search: _Search) -> _Search:
        trial = search.multipliers + search.step * search.direction
        value, gradient, hessian = dual.evaluate(trial)
        direction = _direction(dual.basis, trial, gradient, hessian)
        descent = jnp.sum(gradient * direction)
        rounding = 1e-13 * (1 + jnp.sum(jnp.abs(trial)))
        better = value <= search.value + 1e-4 * search.step * search.descent + rounding
        accept = better & jnp.isfinite(value + descent)
        if dual.basis.support is None:
            accept &= jnp.max(jnp.sum(dual.basis.walls * trial[None, :], axis=1)) < 0
        moved = _Search(trial, value, dual.error(gradient), direction, descent, 1.0, 0)
        # With no valid point yet, fall back on the cold start; if that fails too, stop.
        unstarted = jnp.isinf(search.value)
        held = search._replace(
            multipliers=jnp.where(unstarted, cold, search.multipliers),
            step=search.step * jnp.where(unstarted, 1e-7, 0.5),
        )
        return choose(accept, moved, held)._replace(evaluations=search.evaluations + 1)

    first = cold if start is None else start
    search = _Search(first, jnp.inf, jnp.inf, jnp.zeros_like(cold), 0.0, 1.0, 0)
    search = lax.while_loop(unfinished, iterate, search)

    solved = search.residual <= _LAST_STEP_BELOW[dual.effort]
    multipliers = jnp.where(solved, search.multipliers + search.direction, jnp.nan)
    checked = dual.error(dual.gradient(multipliers, check=True))
    doubtful = ~(checked <= _TOLERANCE)
    doubtful |= quadrature.misses_edges(dual.entropy, dual.basis, dual.effort)
    status = jnp.where(solved, doubtful.astype(int), Status.NO_DENSITY.value)
    return Solution(multipliers, jnp.where(solved, checked, search.residual), status)


def _direction(basis: Basis, multipliers: Real, gradient: Real, hessian: Real) -> Real:
    """The Newton step, bent to slide along a wall where it would cross one.

    The dual can stay finite right up to a wall, and plain backtracking would jam there.
    """
    divide = eliminate(hessian)
    direction = -divide(gradient)
    if basis.support is None:
        for wall in np.unique(basis.walls, axis=0):
            excess = jnp.maximum(jnp.sum(wall * (direction + 0.9 * multipliers)), 0.0)
            towards = divide(wall)
            direction -= excess / jnp.sum(wall * towards) * towards
    return direction


def cold_start(dual: Form) -> Real:
    """Multipliers whose density has about the height and the curvature of the normal at zero."""
    if isinstance(dual, Formula):
        return dual.constants()
    top: Scalar
    bend: Scalar
    if type(dual.entropy) is Shannon:
        top, bend = -0.92, 0.5
    else:
        candidates = np.sinh(np.linspace(-5, 5, 64))
        _, density, curvature = dual.entropy.derivatives(candidates)
        miss = jnp.abs(jnp.log(density / 0.4)) + 0.3 * jnp.abs(jnp.log(density / curvature))
        best = jnp.argmin(jnp.where(jnp.isfinite(miss), miss, jnp.inf))
        top, bend = jnp.asarray(candidates)[best], 0.5 * density[best] / curvature[best]
    start = jnp.array([top, 0.0, -bend, *[0.0] * len(dual.targets)])
    if dual.basis.support is None and dual.basis.growth > 2.01:
        start -= 0.005 * dual.basis.walls.sum(axis=0)
    return start
