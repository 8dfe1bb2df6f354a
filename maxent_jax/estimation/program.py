"""The compiled fit: the likelihood and the whole optax loop in one program."""

import dataclasses
import functools
from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Count, Real, Scalar, Vector
from ..core.buckets import bucket, wide_bucket
from ..core.parameters import Layout, Parameter
from ..core.precision import eager
from ..core.programs import program
from ..dynamics.sample import Sample
from ..entropy.dual import Status, solve
from ..entropy.quadrature import Effort
from ..entropy.solved import Solved
from ..model import Model
from ..model.constraints import slacks
from ..model.paths import differentiable_paths, fixed_anchor
from .derivatives import Derivatives, vectorised
from .newton import NewtonState, Point, constrained_newton
from .penalty import Penalty
from .streamed import BLOCKS_FROM, can_stream, streamed, with_columns

MARGIN = 1e-11
"""Constraints are kept by this much, so that rounding cannot take a persistence above 1."""
_EXTREMES = 6
"""How many residuals at each end are kept inside a bounded support by constraints of their own."""
AT_THE_END = "a return at the end of the support"
_BUDGET, _BUDGET_IF_ROUGH, _BUDGET_IF_INACCURATE = 250, 60, 20
"""The most evaluations of the likelihood in one run."""


@dataclasses.dataclass(frozen=True)
class Plan:
    """Everything that a compiled fit is specialised to, apart from the padded length."""

    layout: Layout
    effort: Effort
    platform: str

    @functools.cached_property
    def template(self) -> Model:
        """A model of the right structure, whose values mean nothing."""
        return self.layout.build(np.ones(self.layout.size))

    @functools.cached_property
    def described(self) -> tuple[Parameter, ...]:
        """The parameters."""
        return self.template.describe()

    @functools.cached_property
    def names(self) -> list[str]:
        """The parameters' names."""
        return [described.name for described in self.described]

    @functools.cached_property
    def news(self) -> Real:
        """Which parameters let shocks move the variance."""
        return np.isin(self.names, self.template.variance.news_names)

    @functools.cached_property
    def box(self) -> Real:
        """Row 0 holds the lower ends of the search, and row 1 the upper."""
        ends = [
            p.search or (p.low + 1e-9 * p.strict, p.high - 1e-9 * p.strict) for p in self.described
        ]
        return np.array(ends).T

    @functools.cached_property
    def bounds(self) -> list[tuple[int, int]]:
        """The row and column in `box` of each finite end."""
        return [(side, i) for side, i in np.argwhere(np.isfinite(self.box)).tolist()]

    @functools.cached_property
    def constraints(self) -> list[str]:
        """What it means for each element of a point's slack to be zero. The bounds come first."""
        model = self.template
        ends = [f"{self.names[i]} = {self.box[side, i]:g}" for side, i in self.bounds]
        with eager():  # Only the names are wanted, so nothing is computed.
            found = jax.eval_shape(
                lambda at: _named(self.layout.build(at)), np.ones(self.layout.size)
            )
        general = list(found)
        return ends + general + [AT_THE_END] * (2 * _EXTREMES if model.density.support else 0)

    @functools.cached_property
    def streams(self) -> bool:
        """Whether the derivatives come from one loop over time."""
        recursion = self.template.recursion
        if recursion == "parallel" or (recursion == "auto" and self.platform != "cpu"):
            return False
        if self.template.density.support:  # Its constraints need the whole paths anyway.
            return False
        with eager():
            return can_stream(self.template)

    @property
    def can_be_rough(self) -> bool:
        """Whether a task that is not `exact` is cheaper."""
        model = self.template
        return bool(model.shape_dynamics or (model.variance.kernel_names and self.streams))

    def length(self, size: int) -> int:
        """The length to pad a series to."""
        return wide_bucket(size) if self.streams else bucket(size)


plan_for = functools.lru_cache(maxsize=256)(Plan)
"""One `Plan` for each structure, so that its properties are worked out once."""


class Task(NamedTuple):
    """One run of the optimiser, on returns scaled to unit variance."""

    start: Real
    free: Real
    stationary: Real | np.bool_
    tolerance: Scalar
    penalty: Penalty
    sample: Sample
    exact: Real | np.bool_ = np.True_
    """Otherwise a moving shape is interpolated, and a long memory's Hessian approximated."""


class Outcome(NamedTuple):
    """Where a run ended."""

    point: Point
    proposal: Vector
    """The point that would have been tried next."""
    decrement: Scalar
    evaluations: Real


def _general(model: Model) -> dict[str, Scalar]:
    """The constraints that always hold, beyond the bounds. The optimiser needs at least one."""
    found = slacks(model, stationary=False)
    return found if found or model.variance.stationarity() else {"nothing": 1.0}


def _named(model: Model) -> OrderedDict[str, Scalar]:
    return OrderedDict(_general(model) | model.variance.stationarity())


def slack(plan: Plan, task: Task, theta: Vector) -> Real:
    """How far each of `plan.constraints` is from binding."""
    model = plan.layout.build(theta)
    sides, indices = np.array(plan.bounds, dtype=int).reshape(-1, 2).T
    general = list(_general(model).values())
    general += [
        jnp.where(task.stationary, value, 1e6) for value in model.variance.stationarity().values()
    ]
    box = (1.0 - 2 * sides) * (theta[indices] - plan.box[sides, indices])
    box = jnp.where(task.free[indices], box, 1.0)  # A fixed value may lie outside the search.
    room = []
    if support := model.density.support:
        dual = model.density.dual(plan.effort)
        density = Solved(dual, solve(dual).multipliers) if model.variance.sees_density else None
        z = differentiable_paths(model, task.sample, density).z
        room = [abs(end) - 1e-7 - lax.top_k(np.sign(end) * z, _EXTREMES)[0] for end in support]
    return jnp.concatenate([box, jnp.stack(general) - MARGIN, *room])


def _priced(plan: Plan, theta: Vector, prices: Real) -> Real:
    """The constraints beyond the bounds, each times its Lagrange multiplier."""
    general = jnp.stack(list(_named(plan.layout.build(theta)).values()))
    return general @ prices[len(plan.bounds) : len(plan.bounds) + len(general)]


def maximise(plan: Plan, task: Task, steps: Count) -> Outcome:
    """Run the optimiser. `steps` is the longest sample among the tasks that run together."""
    import optax  # A program that comes from the cache has no need of it.

    model = plan.template
    anchor = fixed_anchor(model, task.sample)
    if plan.streams:  # XLA would not take this out of the loop.
        task = task._replace(sample=with_columns(model, task.sample))

    def evaluate(theta: Vector, warm: Real, prices: Real) -> tuple[Point, Real]:
        arguments = (plan.layout, plan.effort, theta, task.sample, warm)
        found, warm = (
            streamed(*arguments, anchor, steps, task.exact)
            if plan.streams
            else vectorised(*arguments, task.exact)
        )
        found = task.penalty.added_to(found, theta)
        # With fewer nodes an inaccurate solve is let through, and the fit is then redone.
        worst = Status.OK if plan.effort == Effort.FULL else Status.INACCURATE
        found = found._replace(value=jnp.where(found.status <= worst, found.value, jnp.nan))
        if model.variance.curved:  # Along a curved constraint, the Lagrangian's Hessian counts.
            bend = jax.jacfwd(jax.grad(lambda at: _priced(plan, at, prices)))(theta)
            found = found._replace(hessian=found.hessian + bend)
        normals, room = jax.jacfwd(lambda at: (slack(plan, task, at),) * 2, has_aux=True)(theta)
        return Point(theta, found, room, normals), warm

    size, count = len(task.start), len(plan.constraints)
    vector, square = jnp.zeros(size), jnp.zeros((size, size))
    nothing = Derivatives(0.0, vector, square, square, Status.OK.value)
    blank = Point(vector, nothing, jnp.zeros(count), jnp.zeros((count, size)))
    smooth = (model.variance.smooth and model.density.smooth) or not model.mean.params
    smooth &= not model.variance.kinked
    # Cusps, moving shapes and scores have rival peaks. Eased steps now and then end on a lower one.
    eased = model.variance.smooth and not (model.shape_dynamics or model.variance.sees_density)
    optimiser = constrained_newton(
        blank, task.free, task.sample.size, kinked=not smooth, eased=eased
    )
    low, high = (jnp.where(task.free, end, task.start) for end in plan.box)

    def unfinished(carry: tuple[Any, NewtonState, Real, Real]) -> Real:
        _, state, _, evaluations = carry
        # Near the optimum, an interpolant's own error can make every step fail.
        shortest = jnp.where(task.exact | (state.decrement > 0.1), 1e-9, 0.2)
        going = (state.decrement > task.tolerance) & (state.length > shortest)
        started = jnp.isfinite(state.best.found.value)
        budget = jnp.where(state.best.found.status == Status.OK, _BUDGET, _BUDGET_IF_INACCURATE)
        budget = jnp.where(task.exact, budget, jnp.minimum(budget, _BUDGET_IF_ROUGH))
        return (evaluations == 0) | (going & started & (evaluations < budget))

    def iterate(carry: tuple[Any, Any, Real, Real]) -> tuple[Any, Any, Real, Real]:
        theta, state, warm, evaluations = carry
        point, fresh = evaluate(theta, warm, state.prices)
        updates, state = optimiser.update(point.found.gradient, state, theta, point=point)
        theta = optax.projections.projection_box(optax.apply_updates(theta, updates), low, high)
        return theta, state, jnp.where(jnp.isfinite(fresh), fresh, warm), evaluations + 1

    cold = jnp.full(model.density.multiplier_count, jnp.nan)
    start = (task.start, optimiser.init(task.start), cold, 0)
    theta, state, _, evaluations = lax.while_loop(unfinished, iterate, strongly_typed(start))
    return Outcome(state.best, theta, state.decrement, evaluations)


def strongly_typed(tree: Any) -> Any:
    """Give Python numbers their final types, which spares the loop's body a second trace."""
    return jax.tree.map(lambda x: lax.convert_element_type(x, jnp.result_type(x)), tree)


def _is_scalar(plan: Plan, task: Task) -> bool:
    return plan.streams and len(task.sample.x) < BLOCKS_FROM


@program("the fit", quick=_is_scalar)
def maximise_one(plan: Plan, task: Task) -> Outcome:
    """One task."""
    return maximise(plan, task, task.sample.size)


@program("the fits", quick=False)
def maximise_batch(plan: Plan, mesh: Any, tasks: Task) -> Outcome:
    """A batch of tasks: split over the mesh's devices, and vmapped on each."""

    def local(part: Task) -> Outcome:
        steps, exact = jnp.max(part.sample.size), jnp.any(part.exact)
        return jax.vmap(lambda task: maximise(plan, task._replace(exact=exact), steps))(part)

    if mesh.size == 1:
        return local(tasks)
    lanes = jax.sharding.PartitionSpec("lanes")
    return jax.shard_map(local, mesh=mesh, in_specs=lanes, out_specs=lanes, check_vma=False)(tasks)
