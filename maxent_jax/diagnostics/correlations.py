"""Engle and Sheppard's (2001) test that correlations are constant."""

import itertools

import numpy as np

from ..arrays import Real
from .residuals import Test, chi_square


def constant_correlation(scores: Real, lags: int) -> Test:
    """From standardised shocks by (date, asset).

    They are made uncorrelated, and each pair's product is regressed on a constant and on its own
    lags, with the same slopes for all pairs. Sums over the pairs follow from sums over the assets.
    """
    x = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    sizes, axes = np.linalg.eigh(x.T @ x / len(x))
    kept = sizes > 1e-10  # With more assets than dates, some directions have no variance.
    u = x @ (axes[:, kept] / np.sqrt(sizes[kept])) @ axes[:, kept].T
    series = [u[lags - lag : len(u) - lag] for lag in range(lags + 1)]
    series.append(np.ones_like(series[0]))
    moments = np.empty((lags + 2, lags + 2))
    for i, j in itertools.combinations_with_replacement(range(lags + 2), 2):
        both = series[i] * series[j]
        moments[i, j] = moments[j, i] = (np.sum(both.sum(axis=1) ** 2) - np.sum(both**2)) / 2
    explained = moments[0, 1:] @ np.linalg.solve(moments[1:, 1:], moments[0, 1:])
    return chi_square(explained / (moments[0, 0] - explained) * moments[-1, -1], lags + 1)
