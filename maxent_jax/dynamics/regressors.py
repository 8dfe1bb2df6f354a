"""The regression term that a mean or a variance may have."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ..core import limits
from ..core.arrays import Real, Scalar
from ..core.errors import InputError, check_count
from ..core.parameters import Parameter
from .sample import Row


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
