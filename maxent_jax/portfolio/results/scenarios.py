"""What a portfolio's simulations give."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jax import lax

from ...arrays import Real
from ...core.errors import InputError
from ...core.precision import is_traced
from ...forecasting.tail_levels import as_lower, check_levels
from ..inputs.selection import as_weights
from ..numerics import risk
from ..numerics.risk import takes_shares


@dataclasses.dataclass(frozen=True, eq=False)
class JointSimulation:
    """Simulated series in the units of the data, by (path, step, asset).

    Example:
        >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
        >>> portfolio.simulate(5, paths=100).volatility.shape
        (100, 5, 4)
    """

    returns: Real
    """Each asset's returns."""
    volatility: Real
    """Their conditional standard deviations."""
    assets: pd.Index
    """The names along the last axis."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Scenarios:
    """Equally likely outcomes of holding each asset for some steps.

    Example:
        >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
        >>> scenarios = portfolio.scenarios(paths=4096)
        >>> scenarios.returns.shape
        (4096, 4)
    """

    returns: pd.DataFrame
    """By (scenario, asset): simple returns, which weights can multiply."""
    units: str
    """What those are, in words."""

    def __repr__(self) -> str:
        return "<Scenarios: {:,} of {:,} assets; {}>".format(*self.returns.shape, self.units)

    def _weights(self, weights: Any) -> Real:
        return as_weights(weights, self.returns.columns, shares=takes_shares(self.units))

    def _worst(self, weights: Any, level: float) -> tuple[Real, Real]:
        levels, values = check_levels(level), self.returns.to_numpy()
        if len(levels) > 1:
            raise InputError("give one level")
        risk.check_tails(len(values), levels)
        sign, tail = as_lower(float(levels[0]))
        totals, shares = self._weights(weights) @ values.T, risk.tail_weights(len(values), tail)
        if is_traced(totals):
            return -sign * lax.top_k(-sign * totals, len(shares))[0], shares
        return np.sort(totals)[::sign][: len(shares)], shares

    def value_at_risk(self, weights: Any = None, level: float = 0.01) -> Real:
        """Compute the quantile of the portfolio's return.

        Args:
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file. By default they are equal.
            level: The tail probability, such as 0.01.

        Returns:
            One number. A loss is negative.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> scenarios = portfolio.scenarios(paths=4096)
            >>> bool(scenarios.value_at_risk([0.4, 0.3, 0.2, 0.1], 0.05) < 0)
            True
        """
        return self._worst(weights, level)[0][-1]

    def shortfall(self, weights: Any = None, level: float = 0.01) -> Real:
        """Compute the mean of the portfolio's return beyond its quantile.

        Args:
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file. By default they are equal.
            level: The tail probability, such as 0.01.

        Returns:
            One number, which is differentiable in the weights.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> scenarios = portfolio.scenarios(paths=4096)
            >>> bool(scenarios.shortfall(level=0.05) < scenarios.value_at_risk(level=0.05))
            True
        """
        worst, shares = self._worst(weights, level)
        return worst @ shares

    def contributions(
        self, weights: Any = None, levels: Sequence[float] = (0.01, 0.05)
    ) -> pd.DataFrame:
        """Split the portfolio's risk into each asset's part.

        Args:
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file. By default they are equal.
            levels: Tail probabilities, such as 0.01. One above 0.5 is the upper tail.

        Returns:
            A row for each asset, with its `weight` and its part in each figure. The parts add up.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> scenarios = portfolio.scenarios(paths=4096)
            >>> scenarios.contributions(levels=[0.05]).columns.tolist()
            ['weight', 'mean', 'variance', 'var_0.05', 'es_0.05']
        """
        checked, assets = check_levels(levels), self.returns.columns
        risk.check_tails(len(self.returns), checked)
        own = self._weights(weights)
        parts = risk.contributions(self.returns.to_numpy() * own, checked)
        return pd.DataFrame({"weight": own} | parts, assets)
