"""Means by slot, sharpened from coarse to fine as far as the data allow."""

import numpy as np

from ..core.arrays import Real


def sharpened(
    levels: Real, sums: Real, counts: Real, noise: float, reach: int
) -> tuple[Real, float]:
    """Correct `levels` towards each slot's mean, with ever narrower windows around the circle.

    Each correction is shrunk by its own noise, so a thin or empty slot keeps what its neighbours
    gave it, and a spike that the data are sure of survives.

    Args:
        levels: The first guess for each slot.
        sums: Of the observations in each slot.
        counts: Their number.
        noise: One observation's variance, relative to its mean squared.
        reach: The half-width of the first window, in slots.

    Returns:
        The levels, and the effective number of parameters that were spent on them.
    """
    spikes = _spikes(sums / levels, counts, noise, min(reach, 8))
    means, spent = sums / np.maximum(counts, 1), float(spikes.sum())
    sums, counts = sums * ~spikes, counts * ~spikes
    while True:
        weight = _windowed(counts, reach)
        seen = weight > 1e-6
        weight = np.where(seen, weight, 1e-6)
        ratio = np.where(seen, np.maximum(_windowed(sums / levels, reach) / weight, 0.05), 1.0)
        kept = _trust(ratio, noise / weight * (2 / 3 if reach else 1), counts)
        levels = levels * (1 + kept * (ratio - 1))
        spent += float(np.sum(kept * counts / weight))
        if not reach:
            return np.where(spikes, means, levels), min(spent, float(np.sum((counts > 0) | spikes)))
        reach //= 3


def _spikes(sums: Real, counts: Real, noise: float, reach: int) -> Real:
    """Which slots stand 4 standard errors above their neighbours.

    They keep their own means, or the windows would spread each one over the slots around it.
    """
    around = _windowed(sums, reach) - sums, _windowed(counts, reach) - counts
    known = (counts > 0) & (around[0] > 1e-6) & (around[1] > counts)
    ratio = np.ones(len(sums))
    ratio[known] = (sums * around[1])[known] / (counts * around[0])[known]
    return np.log(np.maximum(ratio, 1)) ** 2 * counts > 16 * noise


def _windowed(values: Real, reach: int) -> Real:
    """Sums under a triangle of height 1, around the circle."""
    for _ in range(2 * bool(reach)):
        totals = np.cumsum(np.r_[0.0, values, values[:reach]])
        values = totals[reach + 1 :] - totals[: -reach - 1]
    return np.roll(values, reach) / (reach + 1)


def _trust(ratio: Real, noise: Real, counts: Real) -> Real:
    """The share of each correction to keep: by empirical Bayes, or more if it stands out."""
    squares, signal = (ratio - 1) ** 2, np.inf
    for _ in range(4):  # A few spikes must not vouch for the noise in all the other slots.
        capped = np.minimum(squares, 9 * (noise + signal))
        signal = max(np.average(capped - noise, weights=counts), 0.0)
    evidence = np.minimum(squares, np.log(ratio) ** 2)
    return np.maximum(signal / (signal + noise), 1 - 9 * noise / np.maximum(evidence, 1e-300))
