"""Which rows a backtest fits, and which it predicts."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core import limits
from ..core.arrays import Real
from ..core.errors import InputError, check_count
from ..forecasting.rolling import Window
from ..model import Model


@dataclasses.dataclass(frozen=True)
class Schedule:
    """A backtest's windows."""

    windows: list[Window]
    horizon: int
    scheme: str
    """The windows, in words."""

    @classmethod
    def of(
        cls,
        models: Sequence[Model],
        size: int,
        window: int,
        step: int,
        horizon: int,
        expanding: bool,
    ) -> "Schedule":
        """From a user's arguments, for `size` rows."""
        step = check_count("refit_every", step)
        horizon = check_count("horizon", horizon, 1, limits.HORIZON)
        if horizon > 1 and any(model.regressors_ahead for model in models):
            raise InputError(
                "a backtest over several steps cannot use regressors: their later values may not "
                "have been known when each forecast was made"
            )
        if (end := size - horizon + 1) <= window:
            raise InputError(
                f"too few observations: a window of {window:,} leaves none of the {size:,} to "
                "predict" + f" {horizon} steps ahead" * (horizon > 1)
            )
        origins = range(window, end, step)
        windows = [Window(0 if expanding else t - window, t, min(t + step, end)) for t in origins]
        scheme = f"{'expanding from' if expanding else 'rolling,'} {window:,}, refit every {step:,}"
        return cls(windows, horizon, scheme)

    def origins(self, index: pd.Index) -> pd.Index:
        """The first date that each window predicts."""
        _, origin, end = self.windows[0]
        return index[origin + self.horizon - 1 :: end - origin]

    def forecasts(self, columns: dict[str, Any], converged: Real, index: pd.Index) -> pd.DataFrame:
        """The columns by the date that they predict, with whether each row's fit converged."""
        rows = np.repeat(converged, [window.end - window.origin for window in self.windows])
        dates = index[self.windows[0].origin + self.horizon - 1 :]
        return pd.DataFrame(columns | {"converged": rows}, dates)
