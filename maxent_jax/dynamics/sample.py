"""The returns and regressors that the recursions run on."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..arrays import Count, Real, Scalar, Series
from ..compiling.padding import pad
from ..core import limits
from ..core.errors import InputError, check_count
from ..core.parameters import Parameter

Row = dict[str, Real]
"""The regressors by name: one value each for a step, or one array each for a whole series."""

SCALE, TICK, LOG_MEASURE, MEASURED = "#scale", "#tick", "#ln measure", "#measured"
"""Columns of our own among them: the season's scale; the tick; the logarithm of a measure, with the
season taken out; and 1 where there is a measure, else 0."""
DATE = "#date"
"""The days from 1970-01-01 to each return, for a variance that reads dates."""
SHAPE = "#shape"
"""In `update`, the density's parameters at that step, if they move."""
MEAN_NEWS = "#mean news"
"""In a fit, the weighted mean that a variance's `factors` give, if that is known already."""
WALL, SPAN = "#wall", "#span"
"""The `Clock` of a model that needs the times of its returns. Compiled code does not see these."""
WEIGHT, SCORED = "#weight", "#scored"
"""What a fit multiplies each observation's term by; and 0 on rows that are held back, else 1."""


def observed_columns(name: str) -> tuple[str, str]:
    """The columns for one that is observed with the return: its values, and where it has one."""
    return f"#observed {name}", f"#present {name}"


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
    repeated = (SCALE, DATE)
    columns = {name: pad(column, length, repeat=name in repeated) for name, column in rows.items()}
    return Sample(pad(x, length), columns, np.int64(len(x)))


def first_row(rows: Row, held_back: int = 0) -> Row:
    """The regressors of the first observation that is not held back."""
    return {name: column[held_back] for name, column in rows.items()}


class InitialConditions(NamedTuple):
    """All that the recursions take from the sample as a whole, rather than from the past."""

    centre: Scalar
    """The sample mean."""
    variance: Real
    """The variance before the first observation, or at it."""
    news: tuple[Real, ...] | None = None
    """The mean of each news term. If None, that of shocks of either sign with this variance."""


def check_names(names: str | Sequence[str]) -> tuple[str, ...]:
    """The names of the regressors' columns, as a tuple."""
    is_table = len(getattr(names, "shape", ())) > 1
    names = (names,) if isinstance(names, str) else tuple(names)
    if is_table or not all(isinstance(name, str) for name in names):
        raise InputError(
            "a model holds no data: give it the regressors' names, and pass their values to "
            "fit(..., regressors=frame)"
        )
    if len(set(names)) < len(names):
        raise InputError(f"a regressor is named twice in {list(names)}")
    check_count("the number of regressors", len(names), 0, limits.REGRESSORS)
    return names


def check_measure(name: Any) -> str:
    """The name of a measure's column."""
    if not isinstance(name, str):
        raise InputError(
            'a model holds no data: give it the name of the measure, as in measure="range", and '
            "pass its values to fit(..., regressors=frame)"
        )
    return name


def describe_slope(declared: Parameter, equation: str, regressor: str) -> Parameter:
    """The parameter that multiplies a regressor in the mean or the variance equation."""
    return dataclasses.replace(declared, name=f"{equation}[{regressor}]", regressor=regressor)


def add_regression(level: Any, names: Sequence[str], slopes: Sequence[Scalar], row: Row) -> Real:
    """`level` plus each slope times its regressor."""
    for name, slope in zip(names, slopes, strict=True):
        level = level + slope * row[name]
    return level
