"""Tail probabilities, and the columns that are named for them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..core.arrays import Real
from ..core.errors import InputError
from ..core.parameters import Parameter
from ..core.precision import as_float64


def check_levels(levels: Any) -> Real:
    """Tail probabilities as a vector."""
    checked = as_float64(levels, "levels").ravel()
    Parameter("a level, such as 0.01 for the 1% tail,", 0, 1, strict=True).check(checked)
    if not len(checked) or len(set(level_names("var", checked))) < len(checked):
        raise InputError(f"give at least one level, and each once; got {checked.tolist()}")
    return checked


def level_names(measure: str, levels: Iterable[Any]) -> list[str]:
    """Column names such as var_0.01."""
    return [f"{measure}_{np.format_float_positional(level, 12)}" for level in levels]


def risk_columns(levels: Real, var: Real, es: Real, suffix: str = "") -> dict[str, Real]:
    """The columns of two arrays that have one for each level, in pairs."""
    columns: dict[str, Real] = {}
    for i, names in enumerate(
        zip(level_names("var", levels), level_names("es", levels), strict=True)
    ):
        columns |= {names[0] + suffix: var[:, i], names[1] + suffix: es[:, i]}
    return columns
