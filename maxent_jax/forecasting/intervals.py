"""Intervals for a forecast that allow for the error in the estimates, by the delta method."""

import warnings
from collections.abc import Callable

import numpy as np

from ..core.arrays import Matrix, Real
from ..core.errors import DataWarning, InputError
from ..core.parameters import Layout, flatten
from ..model import Model

_STEP = 0.1
"""In standard errors: small enough to be linear, and large beside the search for a quantile."""


def with_intervals(
    forecast: Callable[[Model], dict[str, Real]], model: Model, covariance: Matrix, reach: float
) -> dict[str, Real]:
    """The columns, then the ends of an interval of `reach` standard errors for each.

    Slopes are central differences along the covariance's own axes, from the same random numbers.
    That reuses the programs of the forecast itself.
    """
    known = np.diag(covariance) > 0
    if not known.any():
        raise InputError("intervals need standard errors, and this result has none")
    errors = np.sqrt(np.diag(covariance)[known])
    sizes, axes = np.linalg.eigh(covariance[np.ix_(known, known)] / np.outer(errors, errors))
    found, layout, theta = forecast(model), Layout.of(model), flatten(model)
    squares = {name: 0.0 * np.isfinite(v) for name, v in found.items() if not name.endswith("_se")}
    ends = np.array([(p.low, p.high) for p in model.describe()]).T
    room = np.minimum(theta - ends[0], ends[1] - theta)[known]
    for size, axis in zip(sizes[sizes > 1e-12], axes.T[sizes > 1e-12], strict=True):
        move = np.zeros(len(theta))
        move[known] = errors * axis * np.sqrt(size)
        step = min(_STEP, 0.5 / np.max(np.abs(move[known]) / room + 1e-300))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # The forecast itself has given them.
            above, below = (forecast(layout.build(theta + sign * step * move)) for sign in (1, -1))
        for name, total in squares.items():
            finite = np.isfinite(found[name])
            total[finite] += ((above[name][finite] - below[name][finite]) / (2 * step)) ** 2
    for name, total in squares.items():
        value, half = found[name], reach * np.sqrt(total)
        for side, sign in (("lower", -1), ("upper", 1)):
            # A variance's interval is symmetric in its logarithm, and so stays positive.
            end = value * np.exp(sign * half / value) if name == "variance" else value + sign * half
            found[f"{name}_{side}"] = end
    return found
