"""Fits by an optax optimiser: of one series, or of many that share their parameters."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ..core.arrays import Real, Vector
from ..core.errors import InputError, check_count
from ..core.parameters import Layout
from ..core.precision import run
from ..core.programs import program
from ..core.random import as_key
from ..dynamics.sample import WEIGHT, padded_sample
from ..model.chart import Chart
from ..model.charting import chart_of
from ..model.likelihood import evaluate
from .descent import Descent, decrement_along_gradient, descend
from .estimate import Estimate
from .losses import Custom, Likelihood
from .measure_law import with_measure_law
from .penalty import Penalty
from .problem import Problem
from .runner import run_one
from .search import judged
from .units import is_confirmed
from .verdict import CONVERGED

MOST_WITH_ERRORS = 100
_ADVICE = "take more steps, or try another learning rate or optimiser"
_shares = program("your loss")(Custom.shares)


@dataclasses.dataclass(frozen=True)
class Method:
    """An optimiser, and how long to run it."""

    optimiser: Any
    steps: int
    advance: Callable[[int], None] = lambda _: None

    @classmethod
    def checked(cls, optimizer: Any, steps: Any) -> "Method":
        """By default, Adam at a rate that falls to nothing."""
        import optax

        steps = check_count("steps", 2000 if steps is None else steps)
        if optimizer is None or (isinstance(optimizer, str) and optimizer == "adam"):
            optimizer = optax.adam(optax.cosine_decay_schedule(0.1, steps), b2=0.99)
        elif isinstance(optimizer, str) and optimizer == "lbfgs":
            optimizer = optax.lbfgs()
        if not all(callable(getattr(optimizer, part, None)) for part in ("init", "update")):
            raise InputError(
                'optimizer must be "adam", "lbfgs", or one from optax, such as optax.adam(0.02); '
                f"got {optimizer!r:.60}"
            )
        return cls(optimizer, steps)


def chart_for(problem: Problem, theta: Vector) -> Chart:
    """The chart of a problem's free parameters, with the others as in `theta`."""
    own = {*problem.model.variance.set_beforehand, *problem.model.variance.set_afterwards}
    held = {
        i: 1.0 if problem.plan.names[i] in own else float(theta[i])  # No constraint reads those.
        for i in np.flatnonzero(~problem.free).tolist()
    }
    stationary = problem.options.stationary
    return chart_of(problem.plan.template, held, stationary=stationary, in_own_unit=False)


def by_likelihood(problem: Problem, method: Method, covariance: str, device: Any) -> Estimate:
    """Maximise one series' likelihood, and judge the result as Newton's own would be."""
    objective, chart, found = _pooled([problem], problem.penalty, method, 1, 0)
    shift = (problem.size - problem.model.held_back) * math.log(problem.scale)
    if not problem.trusts_units:
        scaled = evaluate(problem.plan.layout.build(found.theta), problem.x, problem.rows)[1].sum()
        fitted = Layout.of(problem.model).build(problem.values(found.theta))
        if not is_confirmed(fitted, float(scaled) - shift, *problem.unscaled()):
            return by_likelihood(problem.in_own_units(fitted.params), method, covariance, device)
    history = problem.size * found.history + shift
    if covariance == "none":
        decrement = decrement_along_gradient(objective, chart, found.theta)
        why = f"There are over {MOST_WITH_ERRORS} parameters, so standard errors were not computed."
        estimate = _unjudged(problem, found.theta, decrement, decrement <= CONVERGED, why)
    else:
        estimate = run_one(judged(problem, found.theta, covariance, _ADVICE), device)
    return _with_history(estimate, found, history)


def by_loss(problem: Problem, method: Method, loss: Callable[..., Any]) -> Estimate:
    """Minimise a loss. It may have kinks, so it converges when it settles with a small gradient."""
    start, (x, rows) = problem.first_start(), problem.unscaled()
    layout, scale = Layout.of(problem.model), np.float64(problem.scale)
    objective = Custom(loss, layout, scale, problem.units, x, rows.get(WEIGHT), np.float64(1))
    shares = run(_shares, objective, start)
    size = np.abs(shares - np.median(shares) * (len(shares) > 1)).sum() or 1.0
    objective, chart = objective._replace(size=np.float64(size)), chart_for(problem, start)
    found = descend(objective, chart, start, method.optimiser, method.steps, method.advance)
    least = np.fmin.accumulate(found.history)
    settled = (least[len(least) * 9 // 10 - 1] - least[-1]) * len(x) < 0.05 and len(least) > 10
    decrement = decrement_along_gradient(objective, chart, found.theta) if len(shares) > 1 else 0.0
    why = (
        "The estimates minimise a loss, and not the likelihood. They have no standard errors, and "
        "whatever the loss does not look at may be far off."
    )
    estimate = _unjudged(problem, found.theta, decrement, bool(settled and decrement < 1), why)
    return _with_history(estimate, found, found.history * size)


def together(
    problems: Sequence[Problem], method: Method, batch: int, seed: Any
) -> tuple[Vector, list[Estimate]]:
    """The parameters at unit scale that several series share, and the estimate for each."""
    first, count = problems[0], len(problems[0].free)
    penalty = Penalty.of(first.normals, first.plan.names, np.ones(count), np.zeros(count))
    objective, chart, found = _pooled(problems, penalty, method, batch, seed)
    decrement = decrement_along_gradient(objective, chart, found.theta)
    why = f"The parameters were trained on {len(problems):,} series, and have no standard errors."
    thetas = np.where(first.free[None], found.theta[None], objective.bases)
    estimates = [
        _unjudged(problem, theta, decrement, decrement <= CONVERGED, why)
        for problem, theta in zip(problems, thetas, strict=True)
    ]
    return found.theta, [_with_history(one, found, found.history) for one in estimates]


def _pooled(
    problems: Sequence[Problem], penalty: Penalty, method: Method, batch: int, seed: Any
) -> tuple[Likelihood, Chart, Descent]:
    first, starts = problems[0], np.array([problem.first_start() for problem in problems])
    length = first.plan.length(max(problem.size for problem in problems))
    padded = [padded_sample(problem.x, problem.rows, length) for problem in problems]
    samples = jax.tree.map(lambda *lanes: np.stack(lanes), *padded)
    objective = Likelihood(first.plan, penalty, first.free, starts, samples, batch, as_key(seed))
    start = np.where(first.free, starts.mean(axis=0), starts[0])
    chart, noisy = chart_for(first, start), batch < len(problems)
    found = descend(
        objective, chart, start, method.optimiser, method.steps, method.advance, noisy=noisy
    )
    return objective, chart, found


def _unjudged(
    problem: Problem, theta: Vector, decrement: float, converged: bool, why: str
) -> Estimate:
    """An estimate with no covariance."""
    model, given = Layout.of(problem.model).build(problem.values(theta)), problem.unscaled()
    unknown, distance = np.broadcast_to(np.nan, (len(theta),) * 2), math.sqrt(decrement)
    cause = f"the gradient still points at least {distance:.2g} standard errors downhill"
    cause = cause if decrement >= 1 or "loss" not in why else "the loss is still falling"
    marks = dict(model.variance.set_beforehand)
    marks |= dict.fromkeys(problem.options.fixed, "fixed")
    warnings = (f"the fit did not converge: {cause}; {_ADVICE}",) * (not converged)
    loglik = float(evaluate(model, *given)[1].sum())
    estimate = Estimate(model, unknown, loglik, converged, distance, 0, marks, (why,), warnings)
    lawful = with_measure_law(estimate, *given, problem.options.fixed)
    return dataclasses.replace(lawful, covariance=unknown)


def _with_history(estimate: Estimate, found: Descent, history: Real) -> Estimate:
    note = f"{found.retreats:,} steps met a loss that was not finite, and were taken back."
    notes = (*estimate.notes, *[note] * bool(found.retreats))
    return dataclasses.replace(estimate, notes=notes, evaluations=len(history), history=history)
