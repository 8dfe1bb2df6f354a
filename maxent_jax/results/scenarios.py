"""What a portfolio's simulations give."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jax import lax

from ..core.arrays import Real
from ..core.errors import InputError
from ..core.precision import is_traced
from ..forecasting.columns import check_levels
from ..inputs.weights import as_weights
from ..portfolio import risk
from ..portfolio.units import PROFITS


@dataclasses.dataclass(frozen=True, eq=False)
class JointSimulation:
    """Simulated series in the units of the data, by (path, step, asset)."""

    returns: Real
    volatility: Real
    assets: pd.Index


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Scenarios:
    """Equally likely outcomes of holding each asset for some steps."""

    returns: pd.DataFrame
    """By (scenario, asset): simple returns, which weights can multiply."""
    units: str
    """What those are, in words."""

    def __repr__(self) -> str:
        return "<Scenarios: {:,} of {:,} assets; {}>".format(*self.returns.shape, self.units)

    def _weights(self, weights: Any) -> Real:
        return as_weights(weights, self.returns.columns, shares=self.units != PROFITS)

    def _worst(self, weights: Any, level: float) -> tuple[Real, Real]:
        levels, values = check_levels(level), self.returns.to_numpy()
        if len(levels) > 1:
            raise InputError("give one level")
        risk.check_tails(len(values), levels)
        totals = self._weights(weights) @ values.T
        shares = risk.tail_weights(len(values), float(levels[0]))
        if is_traced(totals):
            return -lax.top_k(-totals, len(shares))[0], shares
        return np.sort(totals)[: len(shares)], shares

    def value_at_risk(self, weights: Any = None, level: float = 0.01) -> Real:
        """The quantile of the portfolio's return. A loss is negative."""
        return self._worst(weights, level)[0][-1]

    def shortfall(self, weights: Any = None, level: float = 0.01) -> Real:
        """The mean return below that quantile. It is concave and differentiable in the weights."""
        worst, shares = self._worst(weights, level)
        return worst @ shares

    def contributions(
        self, weights: Any = None, levels: Sequence[float] = (0.01, 0.05)
    ) -> pd.DataFrame:
        """By asset: its `weight`, and its part in each column of a forecast. The parts add up."""
        checked, assets = check_levels(levels), self.returns.columns
        risk.check_tails(len(self.returns), checked)
        own = self._weights(weights)
        parts = risk.contributions(self.returns.to_numpy() * own, checked)
        return pd.DataFrame({"weight": own} | parts, assets)
