"""A portfolio's weights, in the order of its columns."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Real
from ..core.errors import DataWarning, InputError, warn
from ..core.precision import as_float64, is_traced
from ..model.columns import check_finite
from .alignment import for_assets

_MOST_LEVERAGE = 20


def as_weights(weights: Any, assets: pd.Index, *, shares: bool) -> Real:
    """From a mapping, a Series or a sequence, which may be traced. None is equal weights.

    They are `shares` of the capital, or else holdings, which may be of any size.
    """
    if weights is None:
        return np.full(len(assets), 1 / len(assets))
    if getattr(weights, "shape", None) != (len(assets),) or hasattr(weights, "keys"):
        weights = for_assets(weights, assets, "weights", ", so give 0 for what is not held")
    values = as_float64(weights, "weights")
    if values.ndim != 1:
        raise InputError(f"each weight must be one number; got shape {values.shape}")
    if not is_traced(values):
        check_finite(values, "the weights", lambda at: repr(assets[at]))
        if not values.any():
            raise InputError("every weight is zero")
        if shares and (gross := np.abs(values).sum()) > _MOST_LEVERAGE:
            warn(
                f"the weights hold {gross:,.0f} times the capital: if they are percentages, divide "
                "them by 100, and if they are amounts, by the capital",
                DataWarning,
            )
    return values
