"""The log-likelihood with its gradient, Hessian and outer product of scores, on whole arrays.

Each log density depends on the parameters only through a few local variables: the residual, the
variance and the shape. It is differentiated twice in those, a block of observations at a time. The
chain rule then goes through the recursions a few parameters at a time, so little is held at once.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Count, Matrix, Real, Scalar, Vector
from ..core.jets import Jet
from ..core.loops import fenced
from ..core.numerics import map_blocks
from ..core.parameters import Layout, flatten
from ..core.placement import platform
from ..dynamics.sample import Sample
from ..entropy.dual import Dual, Status, expansion, find_root
from ..entropy.quadrature import Effort
from ..entropy.solved import Solved
from ..model import Model
from ..model.paths import differentiable_paths
from .moving import along_path
from .terms import expanded, local_term, packed

_ON_CPU, _ELSEWHERE = 2**13, 2**20
"""How many values to work on at once: what stays in a CPU's cache, or fills an accelerator."""
_DIRECTIONS = 2**21
"""The most parameters times observations to take through the recursions at once."""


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
    layout: Layout,
    effort: Effort,
    theta: Vector,
    sample: Sample,
    warm: Real,
    exact: Real | np.bool_ = np.True_,
) -> tuple[Derivatives, Real]:
    """Differentiate any model. Also returns multipliers to start the next solve from.

    Unless it is `exact`, the multipliers of a moving shape are interpolated.
    """
    model = layout.build(theta)
    dual_at, level = model.density.dual_at(effort), flatten(model.density)
    names, dynamics = list(model.density.params), model.shape_dynamics
    moves = [names.index(name) for name in dynamics.moves] if dynamics else []

    status: Count = Status.OK.value
    if model.variance.sees_density or not moves:
        warm, _, status = find_root(dual_at(level), warm)
        rows = near = packed(warm, *expansion(dual_at, level, warm))

    def local_variables(there: Model) -> list[Real]:
        """Each is a series, or one number if it does not move."""
        shape, density = list(flatten(there.density)), None
        if there.variance.sees_density:
            density = Solved(dual_at(shape), expanded(near, jnp.array(shape) - level))
        paths = differentiable_paths(there, sample, density)
        for i in moves:
            assert paths.shapes is not None
            shape[i] = paths.shapes[:, i]
        return [paths.residuals, paths.variances, *shape]

    variables = local_variables(model)
    if moves:
        path = jnp.stack([variables[2 + i] for i in moves])
        rows, worst, fresh = along_path(model.density, effort, moves, path, warm, exact)
        status = jnp.maximum(status, worst)
        warm = warm if model.variance.sees_density else fresh
    term = fenced(functools.partial(_terms, dual_at), sample.mask, rows, variables)
    chained = _chained(local_variables, layout, theta, term)
    return Derivatives(term.value.sum(), *chained, status), warm


def _terms(dual_at: Callable[..., Dual], mask: Real, rows: Real, variables: list[Real]) -> Jet:
    """`local_term` for every observation, and zeros on the padding."""
    given = [rows, *variables]
    axes = [-1 if moves else None for moves in (rows.ndim == 3, *map(jnp.ndim, variables))]

    def block(present: Real, *series: Real) -> Jet:
        parts = iter(series)
        inputs = [next(parts) if axis else x for x, axis in zip(given, axes, strict=True)]
        term = jax.vmap(functools.partial(local_term, dual_at), axes)(*inputs)
        return jax.tree.map(lambda x: jnp.where(present, x, 0.0), term)

    block_size = _ON_CPU if platform() == "cpu" else _ELSEWHERE
    return map_blocks(block, mask, *itertools.compress(given, axes), block=block_size)


def _ranks(model: Model) -> Real:
    """A group for each parameter. Each group reaches less of the model than the one before."""
    early = [*model.mean.params, *model.variance.params]
    early += model.density.params if model.variance.sees_density else ()
    kernel = model.variance.kernel_names
    return np.array([0 if name in kernel else 1 if name in early else 2 for name in model.params])


def _chained(
    local_variables: Callable[[Model], list[Real]], layout: Layout, theta: Vector, term: Jet
) -> tuple[Vector, Matrix, Matrix]:
    """The gradient, the Hessian and the outer product, by the chain rule."""
    ranks = _ranks(layout.build(theta))

    def rows_and_scores(rank: int) -> tuple[Real, Real]:
        """Forward mode in one group, over reverse mode in it and in those after it.

        No derivative is then taken through a part of the model that the group does not reach.
        """

        def variables_at(own: Vector, later: Vector) -> list[Real]:
            return local_variables(layout.mixed([theta, own, later], np.sign(ranks - rank) + 1))

        def gradient(at: Vector) -> tuple[Vector, Real]:
            variables, pull = jax.vjp(variables_at, at, theta)
            steps = [x - lax.stop_gradient(x) for x in variables]
            slopes = [term.first[a] for a in range(len(steps))]
            score = sum(slope * step for slope, step in zip(slopes, steps, strict=True))
            for (a, b), bend in term.second.items():
                slopes[a] += bend * steps[b]
                if a != b:
                    slopes[b] += bend * steps[a]
            summed = [s if x.ndim else jnp.sum(s) for s, x in zip(slopes, steps, strict=True)]
            return jnp.add(*pull(summed)), jnp.asarray(score)

        push = fenced(lambda: jax.linearize(gradient, theta)[1])
        directions, together = np.eye(len(theta))[ranks == rank], _DIRECTIONS // len(term.value)
        if together >= len(directions):
            return jax.vmap(push)(directions)
        return lax.map(push, directions, batch_size=together if together > 2 else None)

    found = [rows_and_scores(rank) for rank in np.unique(ranks)]
    rows, scores = map(jnp.concatenate, zip(*found, strict=True))
    order = np.argsort(np.argsort(ranks, kind="stable"))
    hessian = jnp.where(ranks[:, None] <= ranks[None], rows[order], rows[order].T)
    return scores.sum(axis=1)[order], hessian, (scores @ scores.T)[order][:, order]
