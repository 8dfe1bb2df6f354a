"""The log-likelihood with its gradient, Hessian and outer product of scores, on whole arrays.

Each log density depends on the parameters only through a few local variables: the residual, the
variance and the shape. It is differentiated twice in those, and the chain rule does the rest. That
takes a solve through two or three directions, however many parameters there are.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..core.arrays import Count, Matrix, Real, Scalar, Vector
from ..core.numerics import map_chunks, second_order
from ..core.parameters import Layout, flatten
from ..dynamics.sample import Sample
from ..entropy.dual import Status, expansion, find_root
from ..entropy.lanes import chunk_size
from ..entropy.quadrature import Effort
from ..entropy.solved import Solved
from ..model.likelihood import log_density
from ..model.paths import differentiable_paths


class Derivatives(NamedTuple):
    """The log-likelihood at one point."""

    value: Scalar
    gradient: Vector
    hessian: Matrix
    outer: Matrix
    """The sum over observations of each score times its transpose."""
    status: Count
    """The worst status of any dual solve."""


def vectorised(
    layout: Layout, effort: Effort, theta: Vector, sample: Sample, warm: Real
) -> tuple[Derivatives, Real]:
    """Differentiate any model. Also returns multipliers to start the next solve from."""
    model = layout.build(theta)
    dual_at, moving = model.density.dual_at(effort), model.shape_dynamics is not None

    level = flatten(model.density)
    status: Count = Status.OK.value
    if model.variance.sees_density or not moving:
        warm, _, status = find_root(dual_at(level), warm)
        near = expansion(dual_at, level, warm)

    def local_variables(at: Real) -> tuple[Real, Real]:
        there = layout.build(at)
        shape, density = flatten(there.density), None
        if there.variance.sees_density:
            density = Solved(dual_at(shape), _expanded(warm, *near, shape - level))
        paths = differentiable_paths(there, sample, density)
        return jnp.stack(paths[:2], axis=1), shape if paths.shapes is None else paths.shapes

    scales, shapes = local_variables(theta)
    if moving:
        roots = model.density.find_roots(shapes, effort)
        status = jnp.maximum(status, roots.status.max())

    def pointwise(scale: Real, shape: Real, root: Real) -> tuple[Real, ...]:
        rises = expansion(dual_at, shape, root) if moving else near

        def term(shift: Real) -> Real:
            step = shift[2:]
            multipliers = _expanded(root, *rises, step)
            return log_density(dual_at(shape + step), multipliers, *(scale + shift[:2]), cut=False)

        return second_order(term, jnp.zeros(2 + len(shape)))

    if moving:
        local = map_chunks(
            pointwise, scales, shapes, roots.multipliers, chunk=chunk_size(dual_at, shapes) // 4 + 1
        )
    else:
        local = map_chunks(lambda scale: pointwise(scale, shapes, warm), scales, chunk=2**16)
    values, slopes, bends = (
        jax.vmap(lambda m, y: jnp.where(m, y, 0.0))(sample.mask, x) for x in local
    )

    def weighted(at: Real) -> tuple[Real, Real]:
        scale, shape = local_variables(at)
        joined = jnp.concatenate([scale, jnp.broadcast_to(shape, (len(scale), shape.shape[-1]))], 1)
        return jnp.sum(slopes * joined), joined

    # One forward-over-reverse pass gives the variables' Jacobian and the second term of the chain
    # rule, which is their Hessian weighted by the slopes.
    curved, jacobian = jax.jacfwd(jax.grad(weighted, has_aux=True))(theta)
    scores = jnp.sum(slopes[:, :, None] * jacobian, axis=1)
    bent = jnp.sum(bends[:, :, :, None] * jacobian[:, None, :, :], axis=2)
    hessian = jnp.einsum("tai,taj->ij", jacobian, bent) + curved
    found = Derivatives(values.sum(), scores.sum(0), hessian, scores.T @ scores, status)
    return found, warm


def _expanded(root: Real, first: Real, second: Real, step: Real) -> Real:
    """The multipliers after a step in the shape, to the second order."""
    rise = first + 0.5 * jnp.sum(second * step[None, None, :], axis=2)
    return root + jnp.sum(rise * step[None, :], axis=1)
