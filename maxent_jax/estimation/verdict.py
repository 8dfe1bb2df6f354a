"""What a run of the optimiser amounts to: converged or not, and on which constraints."""

import functools
import itertools
import math

import numpy as np

from ..core.arrays import Real
from ..entropy.dual import Status
from .covariance import Curvature
from .problem import Problem
from .program import AT_THE_END, Outcome, Plan

CONVERGED = 1e-5
"""The largest Newton decrement that counts: the optimum is within 0.003 standard errors."""


class Verdict:
    """An outcome, judged."""

    def __init__(self, problem: Problem, plan: Plan, outcome: Outcome):
        self.problem, self.plan, self.outcome, self.point = problem, plan, outcome, outcome.point
        slack, found = self.point.slack, self.point.found
        broken = itertools.compress(plan.constraints, slack < -1e-7)
        self.value = -math.inf if AT_THE_END in broken else float(found.value)
        self.started = math.isfinite(self.value)
        self.accurate = self.started and found.status == Status.OK
        self.settled = self.accurate and outcome.decrement <= CONVERGED and slack.min() > -1e-7
        self.binding = (slack < 1e-9) & self.point.normals[:, problem.free].any(axis=1)
        self.bounds_met = list(itertools.compress(plan.bounds, self.binding))

    @functools.cached_property
    def idle(self) -> Real:
        """With no response to shocks, the variance's other parameters have nothing to describe."""
        plan = self.plan
        if not plan.news.any() or np.abs(self.point.params[plan.news]).max() > 1e-9:
            return np.zeros(len(plan.names), dtype=bool)
        own = plan.template.variance.describe()
        memory = [p.name for p in own if p.name != "omega" and not p.regressor]
        return (
            np.isin(plan.names, memory) & ~plan.news & self.problem.free & ~self.problem.has_prior
        )

    @functools.cached_property
    def curvature(self) -> Curvature:
        """The curvature at the estimate."""
        free = self.problem.free & ~self.idle
        return Curvature.along(self.point.found, free, self.point.normals[self.binding])

    @property
    def converged(self) -> bool:
        """Whether the gradient vanishes along every feasible direction, at a maximum."""
        return bool(self.settled and not self.curvature.saddle)

    def is_clear(self) -> bool:
        """Whether the data speak so plainly that other starts would be wasted.

        Likelihoods of this kind have rival peaks when shocks move the variance only weakly, when
        one return dwarfs the rest, and when lags can stand in for each other.
        """
        problem, news = self.problem, self.plan.news & self.problem.free
        if (
            not self.converged
            or problem.model.mean.variants()
            or problem.model.variance.rival_peaks
        ):
            return False
        errors = np.sqrt(np.diag(self.curvature.covariance("hessian")))
        strong = (np.abs(self.point.params) > 3.5 * errors) & (errors > 0)
        if news.any() and not strong[news].any():
            return False
        if "beta[2]" in self.plan.names or (self.binding.any() and problem.size < 5000):
            return False
        return bool(max(problem.x.max(), -problem.x.min()) ** 2 < 0.1 * (problem.x @ problem.x))
