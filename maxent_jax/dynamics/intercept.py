"""Variance models that add omega and regressors to what the past contributes.

Each works on a *level*: σ² for GARCH, σ^δ for APARCH, ln σ² for EGARCH.
"""

import abc
from typing import Any

import equinox as eqx

from ..core.arrays import Real, Scalar
from ..core.parameters import Parameter
from .regressors import add_regression, describe_slope
from .sample import Row
from .shocks import Shocks
from .variance import Variance


class WithIntercept(Variance):
    """level_t = omega + Σ variance[name] · name_t + what is carried from the past."""

    omega: eqx.AbstractVar[Scalar]
    slopes: eqx.AbstractVar[tuple[Scalar, ...]]

    @abc.abstractmethod
    def carried(self, state: Any) -> Real:
        """What the past contributes to the level."""

    def intercept(self, row: Row) -> Real:
        """omega and the regressors' term."""
        return add_regression(self.omega, self.regressors, self.slopes, row)

    def level(self, state: Any, row: Row) -> Real:
        """The level of the next observation."""
        return self.intercept(row) + self.carried(state)

    def predict(self, state: Any, row: Row) -> Real:
        return self.to_variance(self.level(state, row))

    def to_variance(self, level: Real) -> Real:
        """σ² at a level."""
        return level

    def to_level(self, variance: Real) -> Real:
        """The level at a σ²."""
        return variance

    def unconditional(self, shocks: Shocks, row: Row) -> float | None:
        if not self.affine or self.persistence is None:
            return None
        threshold = self.threshold and not self.symmetric
        falls = sum(v for name, v in self.params.items() if name.startswith("gamma"))
        gap = 1 - self.persistence - (falls * (shocks.downside - 0.5) if threshold else 0.0)
        return float(self.intercept(row) / gap) if gap > 1e-9 else None

    @property
    def news_names(self) -> list[str]:
        return [name for name in self.params if name.partition("[")[0] in ("alpha", "gamma", "b")]

    @property
    def symmetric(self) -> bool:
        return not any(value for name, value in self.params.items() if name.startswith("gamma"))

    def _element(self, field: str, index: int, declared: Parameter) -> Parameter:
        if field == "slopes":
            return describe_slope(declared, "variance", self.regressors[index])
        return super()._element(field, index, declared)
