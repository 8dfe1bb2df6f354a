"""Weeks and months as whole numbers, and the columns that a model reads by them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..arrays import Real
from ..core.precision import is_traced

SHORTEST = {"week": 7, "month": 28}
"""The fewest days in each kind of period."""


class Covariate(NamedTuple):
    """A column that has one value for each period, of which a step reads the latest."""

    name: str
    period: str
    lags: int
    delay: int
    """The days after a period's end until its value is published."""

    @property
    def column(self) -> str:
        """The compiled column. Each row is a vector of the `lags`, newest first."""
        return f"#lags {self.name}"


def period_number(days: Real, period: str, weekday: Any = 0) -> Real:
    """The period of each of some days from 1970-01-01. Weeks begin on `weekday`; 0 is Monday."""
    xp: Any = jnp if is_traced(days) else np

    def whole(numerator: Real, denominator: int) -> Real:
        return xp.floor((numerator + 0.5) / denominator)  # The half keeps rounding from mattering.

    days = xp.floor(days)
    if period == "week":
        return whole(days + 3 - weekday, 7)
    # Years that begin in March have their leap day last, and repeat every 400 years.
    days = days + 719_468
    era = whole(days, 146_097)
    days = days - 146_097 * era
    year = whole(days - whole(days, 1460) + whole(days, 36_524) - whole(days, 146_096), 365)
    days = days - (365 * year + whole(year, 4) - whole(year, 100))
    return 12 * (400 * era + year) + whole(5 * days + 2, 153)
