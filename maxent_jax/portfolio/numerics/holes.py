"""Correlations from scores with holes: holidays, halts, and histories that are short or ended."""

import numpy as np

from ...arrays import Real

FEWEST_SHARED = 20
"""The dates that an asset must share with the others, to have correlations."""
_FACTORS, _DATES_A_REGRESSOR = 8, 15
_CLOSE = 6.0
"""The t statistic past which the nearest of many assets explains more than the factors do."""


def completed(y: Real, weights: Real) -> Real:
    """Shocks with no NaN, whose weighted products estimate the covariances of `y`.

    As in Stambaugh (1997), each asset is regressed, on its own dates, on those with more dates.
    What that explains is extended to all dates, and the residuals are scaled up to stand for them
    all. The regressors are the first principal components and the nearest asset, so that a short
    history is not overfitted. Being products, the covariances are positive semidefinite.
    """
    seen = ~np.isnan(y)
    if seen.all():
        return y
    shares = weights @ seen / weights.sum()
    order, roots = np.argsort(-shares, kind="stable"), np.sqrt(weights)
    scales = 1 / np.sqrt(np.maximum(shares[order], 1e-300))
    seen, filled = seen.T[order], np.nan_to_num(y.T[order]) * roots
    whole, squares = filled * scales[:, None], filled * filled
    loadings = _components(whole)
    first = int(np.argmin(np.r_[(seen == seen[0]).all(axis=1), False]))
    factors = np.stack([loadings[:first].T @ part[:first] for part in (filled, whole)])
    for i in range(first, len(order)):
        count = min(seen[i].sum() // _DATES_A_REGRESSOR, i, loadings.shape[1])
        regressors, own = factors[:, :count], seen[i]
        slopes, residuals = _regress(filled[i], regressors[0], own)
        nearest = np.argmax((filled[:i] @ filled[i]) ** 2 / (squares[:i] @ own + 1e-300))
        wider = np.concatenate([regressors, [filled[nearest, None], whole[nearest, None]]], axis=1)
        if (both := own & seen[nearest]).sum() >= max(own.sum() / 2, FEWEST_SHARED):
            more, less = _regress(filled[i], wider[0], both)
            if np.mean(residuals[own] ** 2) > np.mean(less[both] ** 2) * (
                1 + _CLOSE**2 / both.sum()
            ):
                regressors, slopes, residuals, own = wider, more, less, both
        explained = slopes @ regressors
        filled[i] = np.where(seen[i], filled[i], explained[0])
        squares[i] = filled[i] ** 2
        whole[i] = explained[1] + residuals * np.sqrt(weights.sum() / (weights @ own + 1e-300))
        factors += loadings[i, :, None] * np.stack([filled[i], whole[i]])[:, None]
    return (whole / roots)[np.argsort(order)].T


def _components(rows: Real) -> Real:
    """By (row, component), about the leading eigenvectors of the rows' products."""
    start = np.sin(np.outer(np.arange(1, rows.shape[1] + 1) ** 2.0, np.arange(1, _FACTORS + 1)))
    for _ in range(4):
        loadings = np.linalg.qr(rows @ start)[0]
        start = rows.T @ loadings
    return loadings @ np.linalg.eigh(start.T @ start)[1][:, ::-1]


def _regress(values: Real, regressors: Real, dates: Real) -> tuple[Real, Real]:
    """The slopes and the residuals on some dates. The regressors are rows, and may be alike."""
    values, regressors = values * dates, regressors * dates
    products = regressors @ regressors.T
    ridge = 1e-10 * np.trace(products) + 1e-300
    slopes = np.linalg.solve(products + ridge * np.eye(len(products)), regressors @ values)
    return slopes, values - slopes @ regressors


def complete_block(scores: Real, *, tall: bool) -> tuple[Real, Real]:
    """Dates and assets with no hole among them, and about as many pairs of scores as can be had.

    If it must be `tall`, it has more dates than assets.
    """
    seen = ~np.isnan(scores)
    order, counts = np.argsort(-seen.sum(axis=0), kind="stable"), np.arange(1, seen.shape[1] + 1)
    shared = np.logical_and.accumulate(seen[:, order], axis=1)
    dates = shared.sum(axis=0)
    pairs = (counts - 1) * dates * (dates > counts * tall)
    last = max(int(np.argmax(pairs)), 1)
    return np.flatnonzero(shared[:, last]), np.sort(order[: last + 1])


def conditional(precision: Real, y: Real) -> tuple[Real, Real]:
    """Rows whose holes are alike, each filled by its normal mean; and the holes' covariance."""
    missing, filled = np.isnan(y[0]), np.nan_to_num(y)
    covariance = np.linalg.inv(precision[np.ix_(missing, missing)])
    filled[:, missing] = -filled @ precision[:, missing] @ covariance
    return filled, covariance
