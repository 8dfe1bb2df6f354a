"""What the recursions run on."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Count, Real, Scalar, Series
from ..core.buckets import pad

Row = dict[str, Real]
"""The regressors by name: one value each for a step, or one array each for a whole series."""

SCALE, TICK, LOG_MEASURE, MEASURED = "#scale", "#tick", "#ln measure", "#measured"
"""Columns of our own among them: the season's scale; the tick; the logarithm of a measure, with the
season taken out; and 1 where there is a measure, else 0."""
WEIGHT, SCORED = "#weight", "#scored"
"""What a fit multiplies each observation's term by; and 0 on rows that are held back, else 1."""


def term_weights(row: Row) -> Real | None:
    """The product of those two, if there is either."""
    if WEIGHT in row and SCORED in row:
        return row[WEIGHT] * row[SCORED]
    return row.get(WEIGHT, row.get(SCORED))


class Sample(NamedTuple):
    """Returns and regressors. Rows from `size` on are zeros that pad the arrays to a bucket."""

    x: Series
    regressors: Row
    size: Count

    @property
    def mask(self) -> Real:
        """True on the rows that hold data."""
        return jnp.arange(len(self.x)) < self.size

    def mean(self, values: Real) -> Real:
        """The average over the rows that hold data."""
        return jnp.sum(jnp.where(self.mask, values, 0.0)) / self.size


def padded_sample(x: Series, rows: Row, length: int) -> Sample:
    """Concrete data, padded to `length` rows."""
    columns = {name: pad(column, length, repeat=name == SCALE) for name, column in rows.items()}
    return Sample(pad(x, length), columns, np.int64(len(x)))


def first_row(rows: Row, held_back: int = 0) -> Row:
    """The regressors of the first observation that is not held back."""
    return {name: column[held_back] for name, column in rows.items()}


class Anchor(NamedTuple):
    """All that the recursions take from the sample as a whole, rather than from the past."""

    centre: Scalar
    """The sample mean."""
    variance: Real
    """The variance before the first observation, or at it."""
    news: tuple[Real, ...] | None = None
    """The mean of each news term. If None, that of shocks of either sign with this variance."""
