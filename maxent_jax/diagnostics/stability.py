"""Nyblom's test that parameters are constant, in Hansen's form."""

import functools

import numpy as np

from ..core.arrays import Real

_TERMS = 300


def nyblom(scores: Real) -> tuple[Real, Real]:
    """The statistics and p-values from scores by (time, parameter): each alone, and then all."""
    scores = scores - scores.mean(axis=0)  # At a bound or under a prior, they do not sum to zero.
    scores /= np.linalg.norm(scores, axis=0)
    sums, outer = np.cumsum(scores, axis=0), scores.T @ scores
    spread = sums.T @ sums / len(scores)
    joint = np.trace(np.linalg.pinv(outer, rtol=1e-12, hermitian=True) @ spread)
    rank = int(np.linalg.matrix_rank(outer, rtol=1e-12, hermitian=True))
    tails = [bridge_tail(value, 1) for value in np.diag(spread)] + [bridge_tail(joint, rank)]
    return np.r_[np.diag(spread), joint], np.array(tails)


@functools.cache
def _transform() -> tuple[Real, Real]:
    """Frequencies, and there the log characteristic function of Σ_j χ²_1 / (π j)²."""
    t, sizes = np.arange(0.125, 4000, 0.25), (np.pi * np.arange(1, _TERMS + 1)) ** -2.0
    rest = 1j * t * (1 / 6 - sizes.sum())
    return t, rest - sum(np.log(1 - 2j * t * size) for size in sizes) / 2


def bridge_tail(statistic: float, count: int) -> float:
    """P(the integrated squares of `count` Brownian bridges > statistic), to about 1e-9."""
    t, logs = _transform()
    if abs(statistic - count / 6) > 12:  # The inversion repeats itself after 8π.
        return float(statistic < count / 6)
    terms = np.exp(count * logs - 1j * t * statistic).imag / t
    return float(np.clip(0.5 + 0.25 * terms.sum() / np.pi, 0, 1))
