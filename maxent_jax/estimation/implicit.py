"""The estimator as a JAX function, differentiated through its conditions for a maximum."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Count, Matrix, Real, Scalar, Vector
from ..core.loops import kernels
from ..core.parameters import flatten
from ..core.placement import platform
from ..core.programs import program
from ..dynamics.sample import LOG_MEASURE, MEASURED, SCALE, WEIGHT, Row, Sample
from ..entropy.dual import Status
from ..model import Model
from ..model.columns import in_units
from ..model.paths import whole_paths
from ..model.stepping import seen_density
from .objective import terms
from .penalty import Penalty
from .problem import least_squares
from .program import Plan, Task, maximise, slack
from .units import rescaled_vector
from .verdict import CONVERGED


@dataclasses.dataclass(frozen=True)
class Setup:
    """What an estimate is specialised to."""

    plan: Plan
    fixed: tuple[int, ...]
    stationary: bool
    scalable: bool
    """Whether to work on returns of variance 1."""
    starts: tuple[tuple[tuple[str, float], ...], ...]
    """Values by name at that scale, for each run."""

    @property
    def free(self) -> Real:
        """Which parameters the likelihood decides."""
        variance = self.plan.template.variance
        own = np.isin(self.plan.names, [*variance.set_beforehand, *variance.set_afterwards])
        return ~own & ~np.isin(np.arange(len(own)), self.fixed)


class Inputs(NamedTuple):
    """All that an estimate can be differentiated in, in the user's units."""

    theta: Vector
    """The model's own values, of which the fixed ones count."""
    x: Real
    rows: Row
    penalty: Penalty


class _Scaled(NamedTuple):
    task: Task
    starts: Real
    scale: Scalar


def _scaled(setup: Setup, given: Inputs) -> _Scaled:
    """The estimate does not depend on the scale, which therefore needs no derivative."""
    plan, names, zeros = setup.plan, setup.plan.names, jnp.zeros(len(given.theta))
    scale: Any = lax.stop_gradient(jnp.std(given.x)) if setup.scalable else 1.0
    to_user = functools.partial(rescaled_vector, plan.layout, scale=scale)
    sample = Sample(given.x / scale, in_units(given.rows, scale), len(given.x))
    offset, slopes = jax.jvp(to_user, (zeros,), (zeros + 1,))
    own, variance = rescaled_vector(plan.layout, given.theta, 1 / scale), plan.template.variance
    starts = []
    for items in setup.starts:
        guess: dict[str, Any] = dict(items) | {"mu": jnp.mean(sample.x)}
        if variance.measure:
            mean: Any = sample.regressors[LOG_MEASURE].sum() / sample.regressors[MEASURED].sum()
            guess = variance.for_measure(guess, mean, 1.0)
        if plan.template.targeting:
            guess["target"] = least_squares(plan.template, *sample[:2])[1]
        start: Real = jnp.stack([guess.get(name, own[i]) for i, name in enumerate(names)])
        if not setup.scalable:
            start = rescaled_vector(plan.layout, start, lax.stop_gradient(jnp.std(given.x)))
        start = jnp.where(setup.free, jnp.clip(start, *plan.box), start)
        starts.append(jnp.where(np.isin(np.arange(len(names)), setup.fixed), own, start))
    penalty = given.penalty._replace(slope=slopes, offset=offset)
    task = Task(
        starts[0], setup.free, np.bool_(setup.stationary), np.float64(1e-13), penalty, sample
    )
    return _Scaled(task, jnp.stack(starts), scale)


def _search(plan: Plan, task: Task, starts: Real) -> tuple[Vector, Count]:
    """The best of Newton's runs from each start, and its status."""

    def one(start: Vector) -> tuple[Vector, Scalar, Real]:
        point, _, decrement, _ = maximise(plan, task._replace(start=start), len(task.sample.x))
        across = jnp.where((point.slack < 1e-9)[:, None] & task.free[None], point.normals, 0.0)
        unit = _unit(point.found.hessian)
        across = (
            across * unit[None] / (jnp.linalg.norm(across * unit[None], axis=1)[:, None] + 1e-300)
        )
        both = task.free[:, None] & task.free[None]
        bend = jnp.where(both, -point.found.hessian * jnp.outer(unit, unit), jnp.eye(len(unit)))
        peak = jnp.linalg.eigvalsh(bend + 1e4 * across.T @ across)[0] > -1e-4
        good = (decrement <= CONVERGED) & (point.slack.min() > -1e-7) & peak
        good &= jnp.isfinite(point.found.value) & (point.found.status == Status.OK)
        return (
            point.params,
            jnp.where(jnp.isnan(point.found.value), -jnp.inf, point.found.value),
            good,
        )

    with kernels(True):
        thetas, values, good = lax.map(one, starts)
    best = jnp.argmax(values + 1e-3 * good - 1e-7 * np.arange(len(starts)))
    return thetas[best], jnp.where(good[best], Status.OK.value, Status.NOT_CONVERGED.value)


def _unit(hessian: Matrix) -> Any:
    size = jnp.abs(jnp.diag(hessian))
    return lax.rsqrt(jnp.where(size > 1e-200, size, 1.0))


def _through(plan: Plan, task: Task, found: Vector) -> Vector:
    """`found`, with the derivatives that keep it a maximum on the constraints that bind there."""
    count, room = len(found), functools.partial(slack, plan, task)

    def value(theta: Vector) -> Scalar:
        return terms(plan, theta, task.sample, cut=False).sum() + task.penalty.value(theta)

    def conditions(unknowns: Vector) -> Vector:
        theta, prices = jnp.where(task.free, unknowns[:count], task.start), unknowns[count:]
        pull = jax.grad(lambda at: value(at) + jnp.where(binds, prices, 0.0) @ room(at))(theta)
        level = jnp.where(task.free, pull, unknowns[:count] - task.start)
        return jnp.concatenate([level, jnp.where(binds, room(theta), prices)])

    def divide(linear: Any, right: Vector) -> Vector:
        """A direction in which the likelihood is flat is held still."""
        matrix = jax.jacfwd(linear)(jnp.zeros(len(right)))
        unit = lax.stop_gradient(_unit(matrix[:count, :count]))
        norms = jnp.linalg.norm(
            lax.stop_gradient(matrix[count:])
            * jnp.pad(unit, (0, len(binds)), constant_values=1)[None],
            axis=1,
        )
        unit = jnp.concatenate([unit, 1 / jnp.where(norms > 0, norms, 1.0)])
        return unit * (jnp.linalg.pinv(matrix * jnp.outer(unit, unit), rtol=1e-12) @ (unit * right))

    gradient, normals, left = lax.stop_gradient(
        (jax.grad(value)(found), jax.jacfwd(room)(found), room(found))
    )
    normals = jnp.where(task.free[None], normals, 0.0)
    binds = (left < 1e-9) & normals.any(axis=1)
    prices = -jnp.linalg.pinv(jnp.where(binds[:, None], normals, 0.0).T) @ jnp.where(
        task.free, gradient, 0.0
    )
    return lax.custom_root(conditions, jnp.concatenate([found, prices]), lambda _, at: at, divide)[
        :count
    ]


def _with_measure_law(setup: Setup, model: Model, sample: Sample) -> Vector:
    """The parameters, with the least squares of `measure_law` for those that are set afterwards."""
    names, theta, variance = setup.plan.names, flatten(model), model.variance
    at = np.array([names.index(name) for name in variance.set_afterwards], dtype=int)
    if not len(at):
        return theta
    paths, rows = whole_paths(model, sample, seen_density(model)), sample.regressors
    surprises = rows[LOG_MEASURE] - jnp.log(paths.variances / rows.get(SCALE, 1.0) ** 2)
    present, open_ = rows[MEASURED], ~np.isin(at, setup.fixed)
    columns = jnp.stack([surprises, *variance.measure_terms(paths.z, model.density)])
    columns = (columns - (columns @ present / present.sum())[:, None]) * present[None]
    known = jnp.where(open_[:-1], 0.0, theta[at[:-1]])
    design = columns[1:] * open_[:-1, None]
    slopes = known + jnp.linalg.solve(
        design @ design.T + np.diag(1.0 * ~open_[:-1]), design @ (columns[0] - known @ columns[1:])
    )
    spread = jnp.sqrt(jnp.sum((columns[0] - slopes @ columns[1:]) ** 2) / present.sum())
    return jnp.asarray(theta).at[at].set(jnp.where(open_, jnp.append(slopes, spread), theta[at]))


def _finished(setup: Setup, scaled: _Scaled, found: Vector) -> Vector:
    with kernels(False):
        theta = _through(setup.plan, scaled.task, lax.stop_gradient(found))
        theta = _with_measure_law(setup, setup.plan.layout.build(theta), scaled.task.sample)
    return rescaled_vector(setup.plan.layout, theta, scaled.scale)


@program("the estimate", quick=False)
def estimated(setup: Setup, given: Inputs) -> tuple[Vector, Count]:
    """The estimates in the user's units, or NaN; and the status."""
    scaled, search = _scaled(setup, given), functools.partial(_search, setup.plan)
    if platform() == "cpu":  # Its loops are kernels, which a batch of any width could break.
        search = jax.custom_batching.sequential_vmap(search)
    task = jax.tree.map(jnp.asarray, scaled.task)
    found, status = search(*lax.stop_gradient((task, scaled.starts)))
    return _finished(setup, scaled, found) * jnp.where(status == Status.OK, 1.0, jnp.nan), status


@program("the influence", quick=False)
def influence(setup: Setup, given: Inputs) -> Real:
    """The derivative of each estimate in each log weight. `given.theta` is the estimate."""

    def estimates(factors: Real) -> Vector:
        weights = factors * given.rows.get(WEIGHT, 1.0)
        scaled = _scaled(
            setup, given._replace(rows=given.rows | {WEIGHT: weights / weights.mean()})
        )
        found = rescaled_vector(setup.plan.layout, given.theta, 1 / scaled.scale)
        return _finished(setup, scaled, found)

    return jax.jacrev(estimates)(jnp.ones(len(given.x))).T
