"""Parameters that rest on a few observations, for which the sandwich fails.

A dummy for one day fits that day exactly. Its score is then zero on every day, and errors that are
built from scores collapse. The Hessian still knows how little one observation says.
"""

import numpy as np

from ..core.arrays import Real
from .covariance import Curvature
from .problem import Problem

FEW = 10
"""With fewer effective observations than this, no standard error is reliable."""
_SOME = 30
"""With fewer than this, errors from scores are often too small."""
_COLLAPSED = 0.05
"""A sandwich variance below this share of the Hessian's has too few scores behind it."""


def effective_observations(problem: Problem) -> Real:
    """How many observations carry each regression coefficient; infinite for other parameters.

    Least squares makes a coefficient a weighted sum of the returns. With weights a, the count is
    (Σ a²)² / Σ a⁴, which is k for a dummy on k days, and for one on all days but k.
    """
    names, model = problem.plan.names, problem.model
    counts = np.full(len(names), np.inf)
    for equation, regressors, constant in (
        ("mean", model.mean.regressors, "mu"),
        ("variance", model.variance.regressors, "omega"),
    ):
        columns = {f"{equation}[{name}]": problem.rows[name] for name in regressors}
        if columns and constant in names:
            columns[constant] = np.ones(problem.size)
        free = [name for name in columns if name in names and problem.free[names.index(name)]]
        if free:
            squares = np.linalg.pinv(np.column_stack([columns[name] for name in free])) ** 2
            found = squares.sum(axis=1) ** 2 / np.sum(squares**2, axis=1)
            # In a short sample every count is small, and that has a warning of its own.
            counts[list(map(names.index, free))] = np.where(found < problem.size / 4, found, np.inf)
    return counts


def supported(curvature: Curvature, kind: str, counts: Real) -> tuple[Real, Real, Real]:
    """The covariance, with no thinly supported variance below the Hessian's.

    Returns:
        That matrix, which parameters rest on few observations, and which were corrected.
    """
    matrix, plain = curvature.covariance(kind), curvature.covariance("hessian")
    floor = np.diag(plain)
    few = (counts < FEW - 0.5) | (np.diag(matrix) < _COLLAPSED * floor)
    raised = np.zeros(len(floor), dtype=bool)
    for i in np.flatnonzero(few | (counts < _SOME)):
        if (short := floor[i] - matrix[i, i]) > 0:
            # Along the direction in which the others follow this one, so that they stay coherent.
            matrix = matrix + short * np.outer(plain[i], plain[i]) / floor[i] ** 2
            raised[i] = True
    return matrix, few & curvature.estimated, raised
