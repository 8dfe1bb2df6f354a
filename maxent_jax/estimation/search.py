"""The strategy of a fit: which runs of the optimiser to make, and which to keep.

It is a generator that asks for runs and is sent their outcomes, so one series and a batch of
thousands follow the same steps, and reach the same estimates.
"""

from collections.abc import Generator, Iterable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Real
from ..core.parameters import Layout
from ..dynamics.shape import MovingShape
from ..entropy.formula import Formula
from ..entropy.quadrature import Effort
from .estimate import Estimate, as_given, conclude
from .measure_law import with_measure_law
from .persistence import likely_starts
from .problem import Problem
from .program import Outcome, Plan, plan_for
from .units import is_confirmed
from .verdict import Verdict

_INTERPOLATED, _APPROXIMATED = 1e-6, 0.02
"""The decrements that end a rough search. An approximate Hessian is slow near the end."""


class Job(NamedTuple):
    """A run of the optimiser on the first `size` observations of a problem."""

    plan: Plan
    problem: Problem
    start: Real
    size: int
    tolerance: float
    exact: bool = True


Search = Generator[list[Job], list[Outcome], Estimate]
_Step = Generator[list[Job], list[Outcome], Verdict]


def search(problem: Problem, covariance: str) -> Search:
    """Estimate a problem."""
    if not problem.free.any():
        fixed, own = problem.options.fixed, problem.model.variance.set_beforehand
        theta = problem.values(problem.first_start()) if own.keys() - fixed else None
        model = (
            problem.model.with_params(fixed)
            if theta is None
            else Layout.of(problem.model).build(theta)
        )
        found = as_given(model, *problem.unscaled(), fixed)
        return with_measure_law(found, *problem.unscaled(), fixed)
    tally: list[int] = []
    best = yield from _best(problem, tally)
    found = conclude(best, covariance, sum(tally))
    if not (problem.trusts_units or is_confirmed(found.model, found.loglik, *problem.unscaled())):
        best = yield from _best(problem.in_own_units(found.model.params), tally)
        found = conclude(best, covariance, sum(tally))
    return with_measure_law(found, *problem.unscaled(), problem.options.fixed)


def probed(problem: Problem, theta: Real) -> _Step:
    """The verdict on one point."""
    for effort in (problem.plan.effort, Effort.FULL):
        plan = plan_for(problem.plan.layout, effort, problem.plan.platform)
        (outcome,) = yield [Job(plan, problem, theta, problem.size, np.inf)]
        verdict = Verdict(problem, plan, outcome)
        if verdict.accurate:
            break
    return verdict


def judged(problem: Problem, theta: Real, covariance: str, advice: str) -> Search:
    """Report where another optimiser ended.

    Free coordinates only approach a bound. An estimate that has converged is put on it.
    """
    verdict = yield from probed(problem, theta)
    if verdict.settled and verdict.point.slack.min() < 1e-3:
        verdict = yield from _run(problem, verdict.plan, [theta], [])
    found = conclude(verdict, covariance, 0, advice)
    return with_measure_law(found, *problem.unscaled(), problem.options.fixed)


def _best(problem: Problem, tally: list[int]) -> _Step:
    if problem.model.shape_dynamics is None:
        starts = [(yield from _warm_start(problem))]
        best = yield from _roughly_first(problem, starts, tally)
        if not best.is_clear():
            best = yield from _roughly_first(problem, problem.other_starts(), tally, best)
        if not best.started:
            best = yield from _run(problem, problem.plan, problem.wide_starts(), tally, best)
    else:
        constant = yield from _best(problem.with_constant_shape(), tally)
        likely, starts = _moving_starts(problem, constant)
        best = yield from _roughly_first(problem, likely or starts, tally)
        if likely and not best.converged:
            best = yield from _roughly_first(problem, starts, tally, best)
    best = yield from _with_more_nodes(best, starts, tally)
    return (yield from _onto_a_cusp(best, tally))


def _moving_starts(problem: Problem, constant: Verdict) -> tuple[list[Real], list[Real]]:
    """The starts that the fit with a constant shape points to, if any, and the usual ones."""
    dynamics, options, inner = problem.model.shape_dynamics, problem.options, constant.problem
    assert dynamics is not None
    levels = dict(zip(inner.plan.names, constant.point.params, strict=True))
    usual = [
        problem.start_from(levels | guess, as_asked=i == 0)
        for i, guess in enumerate(dynamics.guesses())
    ]
    chosen = options.start or options.fixed.keys() & dynamics.params.keys()
    if type(dynamics) is not MovingShape or chosen or not constant.converged:
        return [], usual
    fitted = inner.plan.layout.build(constant.point.params)
    guesses = likely_starts(fitted, dynamics, inner.x, inner.rows)
    return [problem.start_from(levels | guess) for guess in guesses], usual


def _roughly_first(
    problem: Problem, starts: list[Real], tally: list[int], *rivals: Verdict
) -> _Step:
    """As `_run`. If the likelihood has a cheap form, search on that, and finish the best run."""
    plan = problem.plan
    if not (plan.can_be_rough and starts):
        return (yield from _run(problem, plan, starts, tally, *rivals))
    tolerance = _INTERPOLATED if problem.model.shape_dynamics else _APPROXIMATED
    outcomes = yield [Job(plan, problem, start, problem.size, tolerance, False) for start in starts]
    tally += [int(outcome.evaluations) for outcome in outcomes]
    best = _best_of([Verdict(problem, plan, outcome) for outcome in outcomes])
    if best.started:
        near = best.outcome.decrement <= tolerance
        start = best.outcome.proposal if near else best.point.params
        finished = yield from _run(problem, plan, [start], tally)
        if finished.started:
            return _best_of([*rivals, finished])
    return (yield from _run(problem, plan, starts, tally, *rivals))


def _with_more_nodes(best: Verdict, starts: list[Real], tally: list[int]) -> _Step:
    """Redo a fit that went where the quick quadrature does not reach."""
    problem, model = best.problem, best.problem.model
    if best.converged or isinstance(model.density, Formula) or model.density.dual().is_normal:
        return best
    if best.accurate and (
        model.shape_dynamics or model.density.support or not model.variance.smooth
    ):
        return best  # More nodes would be slow, and something else is the likelier cause.
    full = plan_for(problem.plan.layout, Effort.FULL, problem.plan.platform)
    refined = yield from _run(problem, full, [best.point.params], tally)
    if not refined.converged:
        starts = starts if model.shape_dynamics else starts + problem.other_starts()
        refined = yield from _run(problem, full, starts, tally, refined)
    return refined if refined.started else best


def _onto_a_cusp(best: Verdict, tally: list[int]) -> _Step:
    """Finish a fit whose mean has stopped on a cusp of the likelihood, where it has no gradient.

    APARCH with delta below 1 has a cusp at every return. The other parameters are converged with
    the mean held, and the likelihood must then fall on both sides of it, 0.003 standard errors
    away.
    """
    problem = best.problem
    moving = np.flatnonzero(problem.free[: len(problem.model.mean.params)])
    if best.converged or not best.accurate or problem.model.variance.smooth or len(moving) != 1:
        return best
    held, step = (
        problem.holding(moving[0]),
        0.003 / np.sqrt(problem.size) * np.eye(len(problem.free))[moving[0]],
    )
    for _ in range(12):
        pinned = yield from _run(held, best.plan, [best.point.params], tally)
        sides = [pinned.point.params + step, pinned.point.params - step]
        probes = yield [Job(best.plan, problem, side, problem.size, np.inf) for side in sides]
        values = [float(probe.point.found.value) for probe in probes]
        if pinned.converged and max(values) <= pinned.value:
            return pinned
        best = yield from _run(problem, best.plan, [sides[int(np.argmax(values))]], tally)
        if best.converged or not best.accurate:
            break
    return best


def _run(
    problem: Problem, plan: Plan, starts: Iterable[Real], tally: list[int], *rivals: Verdict
) -> _Step:
    """The best of these runs and `rivals`."""
    # Short series are taken to 3e-6 standard errors. Long ones, whose errors are small already and
    # whose passes are dear, to just inside the 0.003 that counts as converged.
    tolerance = min(1e-11 * max(1.0, problem.size / 2000) ** 3.5, 9e-6)
    if problem.model.shape_dynamics:  # Every pass is dear.
        tolerance = max(tolerance, 1e-8)
    outcomes = yield [Job(plan, problem, start, problem.size, tolerance) for start in starts]
    tally += [int(outcome.evaluations) for outcome in outcomes]
    return _best_of([*rivals, *(Verdict(problem, plan, outcome) for outcome in outcomes)])


def _best_of(verdicts: list[Verdict]) -> Verdict:
    """A tiny gain does not unseat a run that converged."""
    best = verdicts[0]
    for verdict in verdicts[1:]:
        if verdict.value > best.value + (1e-3 if best.converged else -1e-3 * verdict.converged) or (
            verdict.converged and verdict.value > best.value + 1e-7
        ):
            best = verdict
    return best


def _warm_start(problem: Problem) -> Generator[list[Job], list[Outcome], Real]:
    """For a long series, the estimate from its first part: the same program, for fewer steps."""
    start = problem.first_start()
    if not problem.plan.streams or problem.options.start:
        return start
    stages = [(problem.size // 144, 0.5), (problem.size // 12, 0.5)]
    if problem.size >= 36_000:  # One step more, on a third, spares a pass over the whole.
        stages.append((problem.size // 3, 200.0))
    for size, tolerance in stages:
        if size >= 3000:
            (outcome,) = yield [Job(problem.plan, problem, start, size, tolerance)]
            verdict = Verdict(problem, problem.plan, outcome)
            if verdict.accurate and outcome.decrement <= tolerance and not verdict.binding.any():
                start = outcome.proposal
    return start
