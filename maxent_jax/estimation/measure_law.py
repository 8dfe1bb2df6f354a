"""The law of a measure, by least squares, for a variance whose likelihood leaves it out."""

import dataclasses
import itertools

import numpy as np

from ..core.arrays import Series
from ..core.errors import InputError
from ..dynamics.sample import LOG_MEASURE, MEASURED, SCALE, Row
from ..model.columns import compiled_form
from ..model.likelihood import evaluate
from .estimate import Estimate
from .problem import FEWEST_MEASURES


def with_measure_law(estimate: Estimate, x: Series, rows: Row, fixed: dict[str, float]) -> Estimate:
    """Fill in the parameters that only forecasts and simulation use: slopes, then a spread."""
    model = estimate.model
    if set(model.variance.set_afterwards) <= fixed.keys():
        return estimate
    *slopes, spread = model.variance.set_afterwards
    plain, rows = compiled_form(model, rows, len(x))
    paths, present = evaluate(plain, x, rows)[0], rows[MEASURED] > 0
    if present.sum() < FEWEST_MEASURES:
        raise InputError(f"the law of a measure needs {FEWEST_MEASURES} values of it above zero")
    surprises = rows[LOG_MEASURE] - np.log(paths.variances / rows.get(SCALE, 1.0) ** 2)
    terms = [surprises[present], *model.variance.measure_terms(paths.z[present], model.density)]
    left, *columns = (np.asarray(term - term.mean()) for term in terms)
    free = np.array([name not in fixed for name in slopes])
    left = left - np.array([fixed.get(name, 0.0) for name in slopes]) @ np.array(columns)
    design = np.array(columns)[free]
    weights = np.linalg.pinv(design.T)
    found = weights @ left
    left = left - found @ design
    # Each observation's pull on each estimate, which gives errors as the sandwich would.
    values, pulls = (
        dict(zip(itertools.compress(slopes, free), found, strict=True)),
        [*weights * left],
    )
    if spread not in fixed:
        values[spread] = size = max(float(left.std()), 1e-12)
        pulls.append((left**2 - size**2) / (2 * size * len(left)))
    covariance, at = estimate.covariance.copy(), np.isin(list(model.params), list(values))
    known = np.isfinite(np.diag(covariance))
    covariance[np.ix_(at, known)] = covariance[np.ix_(known, at)] = 0.0
    covariance[np.ix_(at, at)] = np.array(pulls) @ np.array(pulls).T
    marks = {name: mark for name, mark in estimate.marks.items() if name not in values}
    return dataclasses.replace(
        estimate, model=model.with_params(values), covariance=covariance, marks=marks
    )
