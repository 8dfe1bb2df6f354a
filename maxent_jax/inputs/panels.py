"""Taking a panel apart into its series."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.frames import to_pandas


def own_regressors(regressors: Any, key: Hashable) -> Any:
    """The regressors of one column."""
    if not isinstance(regressors, Mapping):
        return regressors
    own = {}
    for name, given in regressors.items():
        given = to_pandas(given, dated=True)
        several = isinstance(given, pd.DataFrame | Mapping)
        if several and key not in given:
            raise InputError(f"the frame of {name!r} has no column {key!r}")
        own[name] = given[key] if several else given
    return own


def columns_of(returns: Any) -> dict[Hashable, Any]:
    """Each series of a panel, by its name."""
    returns = to_pandas(returns, dated=True)
    if isinstance(returns, pd.DataFrame) and not returns.columns.is_unique:
        raise InputError(
            f"two columns are named {returns.columns[returns.columns.duplicated()][0]!r}"
        )
    if isinstance(returns, pd.DataFrame | Mapping):
        columns = dict(returns.items())
    elif isinstance(returns, list | tuple) and all(np.ndim(one) == 1 for one in returns):
        columns = dict(enumerate(returns))
    elif getattr(returns, "ndim", 0) == 2:
        columns = dict(enumerate(np.asarray(returns).T))
    else:
        raise InputError("returns must be a DataFrame, a mapping or list of series, or a 2-D array")
    if not columns:
        raise InputError("there are no columns to fit")
    return columns
