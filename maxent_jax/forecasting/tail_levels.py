"""Tail probabilities, and the columns that are named for them."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import Real
from ..core.errors import InputError
from ..core.parameters import Parameter
from ..core.precision import as_float64


def check_tails(paths: int, levels: Real) -> None:
    """Raise unless so many paths are enough for the levels."""
    needed = math.ceil(10 / min(levels.min(), 1 - levels.max()) - 1e-6)
    if paths < needed:
        raise InputError(
            f"fewer than 10 paths would lie in a tail: ask for more paths, at least {needed:,} "
            f"for these levels; got {paths:,}"
        )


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
    for i, level in enumerate(levels):
        for measure, values in (("var", var), ("es", es)):
            columns[level_names(measure, [level])[0] + suffix] = values[:, i]
    return columns


def as_lower(level: float) -> tuple[int, float]:
    """The sign and the level that make a tail the lower one: -1 and 0.01 for 0.99."""
    return (-1, round(1 - float(level), 15)) if level > 0.5 else (1, float(level))


def infinite_shortfall(levels: Real) -> Real:
    """The shortfall at each level where a tail has no mean."""
    return np.where(levels > 0.5, np.inf, -np.inf)


def upper_tail_note(levels: Iterable[float]) -> list[str]:
    """What a table must add about its levels, if any is in the upper tail."""
    note = "A level above 0.5 is the upper tail: its figures are of the returns above the VaR."
    return [note] if max(levels) > 0.5 else []
