"""What a panel's returns are, and how they add up over time and across assets."""

import dataclasses

import numpy as np

from ..core.arrays import Real
from ..core.errors import InputError, check_choice

NAMES = ("log", "log-percent", "simple", "simple-percent", "changes")
PROFITS = "weighted changes"
"""What the figures of changes are. Their weights are holdings, and not shares of capital."""


@dataclasses.dataclass(frozen=True)
class Units:
    """The units of the returns. What comes out is simple returns on the same scale, or changes."""

    name: str
    doubt: str | None = None
    """Why a guess may be wrong."""

    @classmethod
    def of(cls, name: str | None, spreads: Real) -> "Units":
        """As named, or else log returns on the scale that their standard deviations suggest."""
        middle, low, high = np.median(spreads), spreads.min(), spreads.max()
        if name is None:
            name, percent = ("log-percent", True) if middle > 0.2 else ("log", False)
            clear = low > 0.05 and middle > 0.3 and high < 15 if percent else high < 0.12
        else:
            check_choice("units", name, NAMES)
            clear = name not in ("log", "simple") or high < 0.5
        doubt = (
            f"the data are taken as {cls(name).given}, but their standard deviations run from "
            f"{low:.2g} to {high:.2g}: "
            + "put every column in the same units, and " * bool(high > 10 * low)
            + f"say which with units= (--units), as one of {', '.join(NAMES)}"
        )
        return cls(name, None if clear else doubt)

    @property
    def scale(self) -> float:
        """The value that stands for 100%."""
        return 100.0 if self.name.endswith("percent") else 1.0

    @property
    def takes_shares(self) -> bool:
        """Whether weights are shares of capital."""
        return self.name != "changes"

    @property
    def _words(self) -> str:
        return "in percent" if self.scale > 1 else "as fractions"

    @property
    def given(self) -> str:
        """What the data are, in words."""
        kind = self.name.removesuffix("-percent")
        return kind if kind == "changes" else f"{kind} returns, {self._words}"

    @property
    def reported(self) -> str:
        """What a portfolio's figures are, in words."""
        return PROFITS if self.name == "changes" else f"simple returns, {self._words}"

    def summed(self, x: Real, starts: Real) -> Real:
        """One return for each run of rows, from where each starts."""
        if not self.name.startswith("simple"):
            return np.add.reduceat(x, starts)
        alone = np.diff(starts, append=len(x)) == 1
        compounded = (np.multiply.reduceat(1 + x / self.scale, starts) - 1) * self.scale
        return np.where(alone, x[starts], compounded)

    def simple(self, x: Real, *, cumulative: bool) -> Real:
        """What weights multiply: for each step along the last axis, or for all steps up to it."""
        if self.name.startswith("simple"):
            return (np.cumprod(1 + x / self.scale, axis=-1) - 1) * self.scale if cumulative else x
        x = np.cumsum(x, axis=-1) if cumulative else x
        if self.name == "changes":
            return x
        if (largest := x.max()) > 300 * self.scale:
            raise InputError(
                f"a return of {largest:.3g} overflows when taken as one of {self.given}: check "
                "units= (--units), and that no margin is explosive"
            )
        return np.expm1(x / self.scale) * self.scale
