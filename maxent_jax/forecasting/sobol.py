"""Scrambled Sobol points. They equal SciPy's, whose module takes most of a second to import."""

import functools
from importlib import resources

import numpy as np

from ..core.arrays import Real

DIMENSIONS, BITS = 128, 30
_PLACES = np.arange(BITS, dtype=np.uint32)[::-1]


@functools.cache
def _directions() -> Real:
    """Joe and Kuo's direction numbers, as bits by (dimension, number, place)."""
    text = resources.files("maxent_jax").joinpath("data/sobol.txt").read_text(encoding="ascii")
    rows = [[1] * BITS]
    for line in text.splitlines():
        polynomial, *numbers = map(int, line.split())
        degree = len(numbers)
        taps = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        while len(numbers) < BITS:
            following = numbers[-degree]
            for lag in taps:
                following ^= numbers[-lag] << lag
            numbers.append(following)
        rows.append(numbers)
    return (np.array(rows, dtype=np.uint32) << _PLACES)[..., None] >> _PLACES & 1


def sobol(dimensions: int, count: int, random: np.random.Generator) -> Real:
    """A power of two of points, by (dimension, point), under a random linear map and shift."""
    own, doublings = random.spawn(1)[0], count.bit_length() - 1
    shift = own.integers(2, size=(dimensions, BITS), dtype=np.uint32) @ (1 << _PLACES[::-1])
    below = np.tril(own.integers(2, size=(dimensions, BITS, BITS), dtype=np.uint32), -1)
    bits = _directions()[:dimensions, :doublings]
    directions = ((bits + bits @ below.mT) & 1) @ (1 << _PLACES)
    points = np.empty((dimensions, count), dtype=np.uint32)
    points[:, 0] = shift
    for k in range(doublings):  # In Gray's order, each half mirrors the one before.
        points[:, 2**k : 2 ** (k + 1)] = points[:, 2**k - 1 :: -1] ^ directions[:, k, None]
    return points / 2**BITS
