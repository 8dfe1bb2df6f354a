"""Cleaning the eigenvalues of a weighted sample covariance.

The largest are too large, and the smallest too small. Each is replaced by an estimate of the true
variance along its eigenvector. That is Ledoit and Wolf's (2022) nonlinear shrinkage, with the
equation of Marchenko and Pastur written for dates of unequal weight.
"""

import numpy as np

from ...arrays import Real

_GROUPS, _TURNS = 12, 40
_RESOLVED = 0.6
"""How many eigenvalues can be told apart, for each effective date. The others share one value."""
LEAST = 1e-6
"""The least eigenvalue. Assets that are exactly alike then differ by a thousandth."""


def resolved_count(assets: int, weights: Real) -> int:
    """How many of the largest eigenvalues get a value of their own."""
    return int(np.clip(_RESOLVED / (weights @ weights), 1, assets))


def shrunk(eigenvalues: Real, weights: Real) -> Real:
    """From the rising eigenvalues of a correlation matrix, whose dates' weights add up to 1."""
    eigenvalues, size, dates = (
        np.maximum(eigenvalues, LEAST),
        len(eigenvalues),
        1 / (weights @ weights),
    )
    top = eigenvalues[-resolved_count(size, weights) :]
    width = (min(size / dates, dates / size) ** 2 / size) ** 0.35
    trace = (eigenvalues / (eigenvalues - top[:, None] * (1 + 1j * width))).sum(axis=1)
    starts = np.unique(np.linspace(0, len(weights), _GROUPS, endpoint=False).astype(int))
    shares = np.add.reduceat(weights, starts)
    typical = np.add.reduceat(weights * weights, starts) / shares
    root = trace
    # This solves Σ w θ / (1 + w θ) = the trace, on which Newton's method may diverge.
    for _ in range(_TURNS):
        root = trace / (1 / (1 + root[:, None] * typical) @ shares)
    cleaned = top / (np.abs(1 + root[:, None] * typical) ** -2 @ shares)
    cleaned = np.minimum(cleaned, np.maximum(top, 1))
    if len(top) == size:
        return cleaned * (size / cleaned.sum())
    # What the largest quarter leaves of the trace is shared by all the others.
    kept = cleaned[-(len(top) // 4 + 1) :][: size - 1]
    shared = max((size - kept.sum()) / (size - len(kept)), np.median(top) / 10)
    return np.r_[np.full(size - len(kept), shared), np.maximum(kept, shared)]
