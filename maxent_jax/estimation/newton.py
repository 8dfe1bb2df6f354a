"""Newton's method under inequality constraints, as an optax transformation.

Parameters stay in their natural coordinates, so an estimate can reach a bound exactly and its
convergence can be judged on the gradient there. Each update is told the likelihood at the point it
last proposed, keeps or rejects that point, and proposes the next: the loop around it evaluates the
likelihood in one place only, which keeps the program small.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp

from ..core.arrays import Count, Matrix, Real, Scalar, Vector
from ..core.numerics import choose
from .derivatives import Derivatives
from .kinks import Bundle, step_within
from .quadratic import quadratic_step

if TYPE_CHECKING:
    import optax

_STIFFNESS = 100.0
"""Curvature added across the constraints that hold the last step, in scaled coordinates."""


class Point(NamedTuple):
    """The likelihood at `params`, and the constraints `slack ≥ 0` with their gradients."""

    params: Real
    found: Derivatives
    slack: Real
    normals: Real

    @property
    def plane(self) -> Bundle:
        """What a bundle keeps of it."""
        return Bundle(self.params, self.found.value, self.found.gradient)


class NewtonState(NamedTuple):
    """The best point so far, and the step proposed from it."""

    best: Point
    direction: Vector
    length: Scalar
    decrement: Scalar
    """Twice the gain still expected: the squared distance to the optimum, in standard errors."""
    prices: Real
    """The constraints' Lagrange multipliers."""
    metric: Matrix
    """The positive-definite stand-in for minus the Hessian."""
    inverse: Real
    bundle: Bundle | None


def constrained_newton(
    blank: Point, free: Real, observations: Count, *, kinked: bool, eased: bool = False
) -> "optax.GradientTransformationExtraArgs":
    """Sequential quadratic programming with backtracking, which maximises.

    Args:
        blank: Zeros in the shape of a `Point`.
        free: Which parameters may change.
        observations: The length of the sample, which sets the longest step and the rounding error.
        kinked: Whether the gradient jumps, as it does where EGARCH meets a residual of zero.
        eased: Whether to shorten steps of several standard errors. The likelihood falls ever more
            steeply towards a persistence of 1, so whole steps overshoot, and each wastes a pass.
    """
    import optax

    def init(params: Any) -> NewtonState:
        best = blank._replace(params=params, found=blank.found._replace(value=-jnp.inf))
        square, bundle = blank.found.hessian, Bundle.empty(len(params)) if kinked else None
        return NewtonState(best, blank.params, 1.0, jnp.inf, blank.slack, square, square, bundle)

    def update(gradient: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        point: Point = extra["point"]
        trial = point._replace(params=params, found=point.found._replace(gradient=gradient))
        valid = jnp.isfinite(trial.found.value + jnp.sum(trial.found.hessian + trial.found.outer))
        penalty = 2 * jnp.max(state.prices)
        before, after = (
            p.found.value + penalty * jnp.sum(jnp.minimum(p.slack, 0)) for p in (state.best, trial)
        )
        rounding = 2e-13 * (observations + jnp.abs(after))
        wanted = 1e-4 * state.length * state.decrement - rounding
        accept = valid & (jnp.isinf(before) | (after - before >= wanted))
        best = choose(accept, trial, state.best)
        normals = jnp.where(free[None, :], best.normals, 0.0)
        held = (state.prices > 0) & (best.slack < 1e-7)
        metric, inverse = _metric(best.found, free, jnp.where(held[:, None], normals, 0.0))
        metric, inverse = choose(accept, (metric, inverse), (state.metric, state.inverse))
        shrink: Scalar = 0.3
        error: Scalar = 0.0
        bundle = None
        if kinked:
            bundle = state.bundle.pushed(choose(accept, state.best.plane, trial.plane))
            direction, prices, error = step_within(
                bundle, best.plane, free, (metric, inverse), best.slack, normals
            )
            # A short step that fails has taught the bundle something, and need not be much shorter.
            shrink = jnp.where(valid & (state.length * state.decrement < 0.2), 0.75, shrink)
        else:
            uphill = jnp.where(free, best.found.gradient, 0.0)
            direction, prices = quadratic_step(inverse, uphill, best.slack, normals)
        curvature = direction @ metric @ direction
        decrement = curvature + prices @ jnp.abs(jnp.minimum(best.slack, 1e6)) + error
        # Far from the optimum, move each observation's density by no more than about a nat.
        longest = jnp.minimum(1.0, jnp.sqrt(0.5 * observations / curvature))
        if eased:
            trusted = jnp.maximum(3.0, 6e-4 * observations)
            longest = jnp.minimum(longest, (trusted / curvature) ** 0.2)
        length = jnp.where(accept, longest, shrink * state.length)
        proposal = jnp.where(free, best.params + length * direction, best.params)
        state = NewtonState(best, direction, length, decrement, prices, metric, inverse, bundle)
        return proposal - params, state

    return optax.GradientTransformationExtraArgs(init, update)


def _metric(found: Derivatives, free: Real, held: Real) -> tuple[Real, Real]:
    """Minus the Hessian, made positive definite, and its inverse.

    Curvature across a binding constraint does not matter, so it is stiffened before the spectrum is
    mended: that leaves the Hessian along the constraint exact.
    """
    both = free[:, None] & free[None, :]
    sizes = jnp.maximum(jnp.abs(jnp.diag(found.hessian)), jnp.diag(found.outer))
    scale = jnp.sqrt(jnp.maximum(sizes, 1.0))
    outer = scale[:, None] * scale[None, :]
    across = held / scale[None, :]
    across /= jnp.sqrt(jnp.sum(across * across, axis=1, keepdims=True)) + 1e-300
    scaled = jnp.where(both, -found.hessian / outer, jnp.eye(len(free)))
    values, vectors = jnp.linalg.eigh(scaled + _STIFFNESS * across.T @ across)
    values = jnp.maximum(jnp.abs(values), 1e-10)[None, :]
    return (vectors * values) @ vectors.T * outer, (vectors / values) @ vectors.T / outer
