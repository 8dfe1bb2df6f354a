"""A finished fit in the user's units, with all that they should be told about it."""

import dataclasses
import math
from collections.abc import Container

import numpy as np

from ..core.arrays import Matrix, Real, Series
from ..core.errors import InputError
from ..core.parameters import Layout
from ..dynamics import registry
from ..dynamics.sample import WEIGHT, Row
from ..entropy.density import MaxEnt
from ..model import Model
from ..model.likelihood import evaluate
from . import support
from .program import AT_THE_END
from .verdict import Verdict

_WEIGHTED = "The fit is weighted. The log-likelihood, AIC and BIC are not."
_UNSCALED = (
    "The returns were fitted in their own units, because the variance's parameters do not follow "
    "a change of units as declared. If a fit is slow or fails, declare power= or shift= on them."
)


@dataclasses.dataclass(frozen=True)
class Estimate:
    """The fitted model, its covariance, and how the fit went."""

    model: Model
    covariance: Matrix
    loglik: float
    converged: bool
    distance: float
    """The distance to the optimum that the gradient implies, in standard errors."""
    evaluations: int
    marks: dict[str, str]
    """`"fixed"`, `"on bound"`, `"on a cusp"`, `"not identified"`, `"few observations"`,
    `"sample mean"` or `"sample variance"`."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    history: Real | None = None
    """The loss before each step of an optax optimiser."""

    @property
    def free(self) -> list[str]:
        """The parameters that were estimated."""
        return [name for name in self.model.params if self.marks.get(name) != "fixed"]

    @property
    def counted(self) -> float:
        """How many values the likelihood of the returns was tuned on, a season's among them."""
        own, pattern = self.model.variance, self.model.pattern
        count = sum(not (own.measure and name in own.law_names) for name in self.free)
        return count + pattern.parameters if pattern else count


def as_given(model: Model, x: Series, rows: Row, fixed: Container[str]) -> Estimate:
    """The model as it is, for when the likelihood decides none of its parameters."""
    marks, loglik = dict.fromkeys(model.params, "fixed"), evaluate(model, x, rows)[1].sum()
    marks |= {n: mark for n, mark in model.variance.set_beforehand.items() if n not in fixed}
    warnings = ("a return lies outside the density's support",) * (not math.isfinite(loglik))
    unknown = np.full((len(marks), len(marks)), np.nan)
    return Estimate(model, unknown, float(loglik), True, 0.0, 1, marks, (), warnings)


def conclude(verdict: Verdict, covariance: str, evaluations: int, advice: str = "") -> Estimate:
    """Report the best run. Raises if there was none, or if the fixed values allow none."""
    _check_feasible(verdict)
    problem, plan, curvature = verdict.problem, verdict.plan, verdict.curvature
    theta = verdict.point.params.copy()
    for side, i in verdict.bounds_met:
        theta[i] = plan.box[side, i]
    values, jacobian = problem.to_user(theta)
    counts = support.effective_observations(problem)
    matrix, few, raised = support.supported(curvature, covariance, counts)
    matrix = jacobian @ matrix @ jacobian.T
    matrix[~curvature.estimated] = matrix[:, ~curvature.estimated] = np.nan
    model, marks, failure = (
        Layout.of(problem.model).build(values),
        _marks(verdict),
        _failure(verdict, advice),
    )
    warnings = [f"the fit did not converge: {failure}"] if failure else []
    for i in np.flatnonzero(few).tolist():
        marks.setdefault(plan.names[i], "few observations")
        count = f"as few as {counts[i]:.0f}" if counts[i] < support.FEW else "very few"
        warnings.append(
            f"{plan.names[i]} rests on {count} of the observations, so its standard error and any "
            "test of it are unreliable"
        )
    loglik = verdict.value - (problem.size - model.held_back) * math.log(problem.scale)
    if model.variance.joint or WEIGHT in problem.rows:  # Only this compares with other models'.
        loglik = float(evaluate(model, *problem.unscaled())[1].sum())
    elif problem.normals:
        loglik -= problem.penalty.log_density(verdict.point.params)
    fields = {} if registry.is_built_in(model.variance) else vars(model.variance)
    constants = [name for name, value in fields.items() if type(value) is float]
    frozen = [f"Not declared with parameter(), and so not estimated: {', '.join(constants)}."]
    corrected = ", ".join(plan.names[i] for i in np.flatnonzero(raised))
    notes = [f"Few observations carry {corrected}: the Hessian's larger standard error is shown."]
    return Estimate(
        model,
        matrix,
        loglik,
        failure is None,
        math.sqrt(max(verdict.outcome.decrement, 0.0)),
        evaluations,
        marks,
        (*_notes(verdict), *notes * bool(corrected), *frozen * bool(constants)),
        (*warnings, *_warnings(verdict, model, marks)),
    )


def _check_feasible(verdict: Verdict) -> None:
    problem = verdict.problem
    if not verdict.started:
        # Let the likelihood name the cause: a missing density, or a variance below zero.
        start = Layout.of(problem.model).build(problem.to_user(problem.first_start())[0])
        paths, _ = evaluate(start, *problem.unscaled())
        at = int(np.argmax(np.abs(paths.z)))
        raise InputError(
            f"no starting point has a finite likelihood: return {at} is {paths.z[at]:.3g} "
            "standard deviations from the mean, outside the density's support"
        )
    constraints = list(zip(verdict.plan.constraints, verdict.point.slack, strict=True))
    for label, slack in constraints[len(verdict.plan.bounds) :]:
        if slack < -1e-6 and problem.options.fixed:
            hint = "; pass stationary=False to allow it" * label.startswith("persistence")
            raise InputError(f"the fixed values go beyond the constraint {label}{hint}")


def _marks(verdict: Verdict) -> dict[str, str]:
    names, marks, variance = verdict.plan.names, {}, verdict.problem.model.variance
    for mark, where in (
        ("on bound", verdict.point.normals[verdict.binding].any(axis=0)),
        ("not identified", verdict.idle | verdict.curvature.flat),
        ("on a cusp", ~verdict.problem.free & ~np.isin(names, variance.set_afterwards)),
    ):
        marks.update({names[i]: mark for i in np.flatnonzero(where)})
    return {**marks, **variance.set_beforehand} | dict.fromkeys(
        verdict.problem.options.fixed, "fixed"
    )


def _limits(verdict: Verdict) -> list[tuple[int, int]]:
    """The bounds met that are limits of the search, rather than of the model."""
    plan, own = verdict.plan, verdict.problem.model.variance.own_ends
    searched = ((side, i) for side, i in verdict.bounds_met if plan.described[i].search)
    return [(side, i) for side, i in searched if (plan.names[i], side) not in own]


def _failure(verdict: Verdict, advice: str) -> str | None:
    """Why the estimate is not a maximum, or None if it is one."""
    problem = verdict.problem
    if _limits(verdict) or not verdict.converged:
        share = np.unique(problem.x, return_counts=True)[1].max() / problem.size
        if share > 0.15 and problem.model.tick is None:
            return (
                f"{share:.0%} of the returns are identical, so the likelihood can grow without "
                'bound as the density piles up on that value; use tick="auto" (--tick auto), or '
                "sample the prices less often"
            )
    if verdict.converged:
        return None
    if not verdict.accurate:
        return "the density cannot be integrated accurately there; raise MaxEnt(nodes=...)"
    if verdict.settled:
        return "it stopped where the likelihood is flat but not at a peak"
    density, values = problem.model.density, verdict.point.params
    if advice:
        cause = advice
    elif density.support is not None:
        cause = "a return may be pressing on the end of the support, so try a wider one"
    elif isinstance(density, MaxEnt) and density.basis.growth > 2.01:
        cause = "with these moments heavy tails need a bounded support"
    elif dict(zip(verdict.plan.names, values, strict=True)).get("delta", 2) < 1:
        cause = "with delta below 1 the likelihood has a cusp at every return, so fix delta"
    else:
        cause = "the data may be too few, or too extreme, for this model"
    distance = math.sqrt(verdict.outcome.decrement)
    return f"the gradient still points {distance:.2g} standard errors uphill; {cause}"


def _notes(verdict: Verdict) -> tuple[str, ...]:
    """The model's own constraints that bind. That is ordinary, and needs no warning."""
    plan = verdict.plan
    limits = [plan.bounds.index(bound) for bound in _limits(verdict)]
    labels = (plan.constraints[i] for i in np.flatnonzero(verdict.binding) if i not in limits)
    return (
        tuple(
            f"The estimate lies on the bound {label}. The standard errors hold that bound fixed."
            for label in labels
            if label != AT_THE_END
        )
        + (_WEIGHTED,) * (WEIGHT in verdict.problem.rows)
        + (_UNSCALED,) * (not verdict.problem.follows_units)
    )


def _warnings(verdict: Verdict, model: Model, marks: dict[str, str]) -> list[str]:
    names, warnings = verdict.plan.names, []
    unidentified = [name for name in names if marks.get(name) == "not identified"]
    for side, i in _limits(verdict):
        if not (unidentified and names[i] in (*unidentified, "omega")):
            warnings.append(
                f"{names[i]} stopped at the {('lower', 'upper')[side]} end of its range, "
                f"{model.params[names[i]]:.4g}: the data ask for a value beyond it"
            )
    if AT_THE_END in (verdict.plan.constraints[i] for i in np.flatnonzero(verdict.binding)):
        warnings.append(
            "a return lies at the very end of the support, so the standard errors are "
            "unreliable: try a wider support"
        )
    warnings += [
        f"{name} lies on a cusp of the likelihood, so it has no standard error; with delta "
        "below 1 there are many such peaks"
        for name, mark in marks.items()
        if mark == "on a cusp"
    ]
    if unidentified:
        idle = verdict.idle.any()
        cause = "shocks do not move the variance" if idle else "the likelihood is flat"
        warnings.append(f"not identified, because {cause}: {', '.join(unidentified)}")
    return warnings + model.mean.doubts()
