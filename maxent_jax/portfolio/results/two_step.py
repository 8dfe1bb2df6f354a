"""The covariance of the copula's estimates, allowing for the error in the margins and the target.

Each date moves the estimates in three ways: by its own term in the copula's likelihood, through
each margin's estimates, and through the target. The covariance is that of their sum over the dates,
as in Newey and McFadden (1994, section 6) and Engle and Sheppard (2001).

No Hessian is needed. Along axes in which a sandwich covariance is the identity, the Hessian is the
square root of the scores' outer product. The scores along those axes come from finite differences.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...arrays import Count, Real, Scalar
from ...compiling.loops import kernels
from ...compiling.padding import pad
from ...compiling.programs import program
from ...compiling.threads import in_threads
from ...core.parameters import Layout, flatten
from ...core.precision import run
from ...model.distributions.predictive import Predictive
from ...results.result import Result
from ..numerics import margins
from ..numerics.dependence import (
    Dependence,
    copula_shocks,
    estimate_target,
    has_few_assets,
    padded_length,
    terms,
    width_of,
)
from ..numerics.estimate import fitted_block, persistence
from ..numerics.student import REACH
from .margin_results import calendar_of, in_sample
from .record import PortfolioRecord

_STEP = 1e-3
"""The step of the finite differences, in standard errors."""
_KNOTS, _TOGETHER = 257, 18
"""The points at which a margin's cdf is computed, and the margins in one batch of solves."""


def two_step_covariance(record: PortfolioRecord) -> Real:
    """For a portfolio on its own sample. It is NaN where the copula's own covariance is."""
    fitted = record.fitted
    if not fitted.covariance.size or not len(axes := _axes(fitted.covariance)):
        return fitted.covariance
    dates, assets = fitted_block(record.scores, fitted.order, fitted.method)
    size, places = len(dates), calendar_of(record.margins).places
    scores = pad(record.scores[np.ix_(dates, assets)], padded_length(size))
    share = None if fitted.method == "pairs" else np.float64(fitted.shrinkage)
    ends = [
        run(_slopes, moved, scores, np.int64(size), share, width=width_of(moved, scores))
        for moved in _along(fitted.dependence, np.r_[0 * axes[:1], axes])
    ]
    direct, in_scores, in_target = (
        (np.stack(part[1:]) - part[0])[:, :size] / _STEP for part in zip(*ends, strict=True)
    )
    total = direct + _through_target(fitted.dependence, in_target)
    # A date's last return stands for any others that it takes in.
    rows = [np.searchsorted(own, dates, side="right") - 1 for own in places]
    results = list(zip(record.margins.values(), rows, strict=True))

    def through(at: int) -> Real:
        some = slice(at, at + _TOGETHER)
        return _through_margins([results[i] for i in assets[some]], in_scores[:, :, some])

    total += sum(in_threads(through, range(0, len(assets), _TOGETHER)))
    moves = axes.T @ _inverse_root(direct @ direct.T) @ total
    return np.where(np.isnan(fitted.covariance), np.nan, moves @ moves.T)


@program("the standard errors", quick=has_few_assets)
def _slopes(
    dependence: Dependence, scores: Real, size: Count, shrinkage: Scalar | None
) -> tuple[Real, Real, Real]:
    """Each date's term, and the slope of their sum in each score and each share of the target."""

    def total(scores: Real, shares: Real) -> tuple[Real, Real]:
        y, logs = copula_shocks(dependence.nu, scores)
        data = estimate_target(dependence, y * jnp.sqrt(shares)[:, None], logs, size, shrinkage)
        by_date = terms(dependence, data._replace(y=y), size)
        return by_date.sum(), by_date

    with kernels(False):  # They cannot be differentiated in reverse.
        slopes, by_date = jax.grad(total, (0, 1), has_aux=True)(scores, jnp.ones(len(scores)))
    return by_date, *slopes


def _axes(covariance: Real) -> Real:
    """Rows whose outer products add up to a covariance. What has no error does not move."""
    covariance = np.nan_to_num(covariance)
    errors = np.sqrt(np.abs(np.diag(covariance)))
    units = np.where(errors > 0, errors, 1.0)
    sizes, axes = np.linalg.eigh(covariance / np.outer(units, units))
    return (axes * np.sqrt(np.abs(sizes))).T[sizes > 1e-10] * errors


def _along(component: Any, axes: Real) -> Iterator[Any]:
    layout, values = Layout.of(component), flatten(component)
    return (layout.build(values + _STEP * axis) for axis in axes)


def _inverse_root(matrix: Real) -> Real:
    sizes, axes = np.linalg.eigh(matrix)
    return axes / np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1])) @ axes.T


def _through_target(dependence: Dependence, slopes: Real) -> Real:
    """The same sum as that of the centred `slopes`, in terms that are uncorrelated over time.

    Each is the surprise in a date's products, times all that it goes on to add through later Q.
    """
    slopes = slopes - slopes.mean(axis=1, keepdims=True)
    if dependence.a is None:
        return slopes
    rate, expected = min(persistence(dependence, 0.5), 1.0), np.zeros(len(slopes))
    news, surprises = rate - float(dependence.b), np.empty_like(slopes)
    for t, today in enumerate(slopes.T):
        surprises[:, t] = today - expected
        expected = news * today + (rate - news) * expected
    later = np.r_[0.0, np.cumsum(rate ** np.arange(slopes.shape[1] - 1))][::-1]
    return surprises * (1 + news * later)


def _through_margins(results: list[tuple[Result, Real]], slopes: Real) -> Real:
    """What each date adds through some margins' estimates, given the slopes in their normal scores.

    Those are by (axis, date, margin). Each result comes with its rows on those dates.
    """
    total, parts = np.zeros(slopes.shape[:2]), {}
    models: list[Any] = []
    samples, traded = [], []
    for i, (result, traded_rows) in enumerate(results):
        if len(axes := _axes(result.record.estimate.covariance)):
            first = len(models)
            models += _along(result.model, np.r_[0 * axes[:1], axes])
            samples += [result.run.data] * (len(axes) + 1)
            traded += [traded_rows] * (len(axes) + 1)
            parts[i] = slice(first, len(models))
    if not models:
        return total
    seen, z = in_sample(models, samples, traded)
    scores, logs = _interpolated_scores(models, seen, np.stack(z, axis=1), list(parts.values()))
    logs -= np.log(np.stack([predictive.variance for predictive in seen], axis=1)) / 2
    for i, part in parts.items():
        rows, moves = ((x[:, part][:, 1:] - x[:, part][:, :1]) / _STEP for x in (logs, scores))
        rows -= rows.mean(axis=0)  # Under a prior, they do not add up to zero.
        total += slopes[:, :, i] @ moves @ _inverse_root(rows.T @ rows) @ rows.T
    return total


def _interpolated_scores(
    models: list[Any], seen: list[Predictive], z: Real, parts: list[slice]
) -> tuple[Real, Real]:
    """`own_scores`. Under constant shapes they are read from knots, which each part shares."""
    shapes = [predictive.shapes for predictive in seen]
    if any(shape is not None for shape in shapes):
        scores, logs = map(np.column_stack, margins.own_scores(models, shapes, z.T))
        return np.clip(scores, -REACH, REACH), logs
    knots = np.empty((_KNOTS, len(seen)))
    for part in parts:
        low, high = np.arcsinh([z[:, part].min(), z[:, part].max()])
        knots[:, part] = np.sinh(np.linspace(low, high, _KNOTS))[:, None]
    scores, logs = map(np.column_stack, margins.own_scores(models, shapes, knots.T))
    scores, logs = (
        np.stack(list(map(np.interp, z.T, knots.T, known.T)), axis=1)
        for known in (np.clip(scores, -REACH, REACH), logs)
    )
    return scores, logs
