"""How returns add up over time and across assets, and the risk of their sum in scenarios."""

import dataclasses
import math

import numpy as np

from ...arrays import Real
from ...core import limits
from ...core.errors import InputError, check_choice, check_count
from ...forecasting.tail_levels import as_lower, check_tails, risk_columns
from ...scenarios.figures import PROFITS

NAMES = ("log", "log-percent", "simple", "simple-percent", "changes")


@dataclasses.dataclass(frozen=True)
class Units:
    """The units of the returns. What comes out is simple returns on the same scale, or changes."""

    name: str

    def __post_init__(self) -> None:
        check_choice("units", self.name, NAMES)

    @property
    def scale(self) -> float:
        """The value that stands for 100%."""
        return 100.0 if self.name.endswith("percent") else 1.0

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
        alone = (np.diff(starts, append=len(x)) == 1).reshape(-1, *[1] * (x.ndim - 1))
        compounded = (np.multiply.reduceat(1 + x / self.scale, starts) - 1) * self.scale
        return np.where(alone, x[starts], compounded)

    def simple(self, x: Real, *, cumulative: bool) -> Real:
        """What weights multiply: for each step along the last axis, or for all steps up to it."""
        if self.name.startswith("simple"):
            return (np.cumprod(1 + x / self.scale, axis=-1) - 1) * self.scale if cumulative else x
        x = np.cumsum(x, axis=-1) if cumulative else x
        if self.name == "changes":
            return x
        if (largest := x.max(initial=0)) > 300 * self.scale:
            raise InputError(
                f"a return of {largest:.3g} overflows when taken as one of {self.given}: check "
                "units= (--units), and that no margin is explosive"
            )
        return np.expm1(x) if self.scale == 1 else np.expm1(x / self.scale) * self.scale


REPLICATES = 8
"""Independent sets of scenarios, whose spread gives the Monte Carlo error."""


def path_count(paths: int, values: int, levels: Real) -> int:
    """The power of two to simulate, for paths of so many values."""
    count = max(1 << (check_count("paths", paths) - 1).bit_length(), 8 * REPLICATES)
    check_count("paths × horizon × assets", count * values, 1, limits.SIMULATED_VALUES)
    check_tails(count, levels)
    return count


def tail_weights(count: int, level: float) -> Real:
    """What each of the worst scenarios counts for in the shortfall. The last of them is the VaR."""
    share = level * count
    return np.minimum(share - np.arange(math.ceil(share - 1e-9)), 1) / share


def columns(totals: Real, levels: Real) -> dict[str, Real]:
    """A forecast's columns, from the portfolio's returns by (path, step)."""
    ordered = np.sort(totals, axis=0)
    tails = [(ordered[::sign], tail_weights(len(totals), p)) for sign, p in map(as_lower, levels)]
    var = np.stack([inward[len(w) - 1] for inward, w in tails], axis=1)
    es = np.stack([w @ inward[: len(w)] for inward, w in tails], axis=1)
    moments = {"mean": totals.mean(axis=0), "variance": totals.var(axis=0)}
    return moments | risk_columns(levels, var, es)


def errors(totals: Real, levels: Real) -> dict[str, Real]:
    """The Monte Carlo errors of those but the mean. The paths are `REPLICATES` sets in turn."""
    sets = [columns(part, levels) for part in np.split(totals, REPLICATES)]
    spread = {
        name: np.std([replicate[name] for replicate in sets], axis=0, ddof=1) for name in sets[0]
    }
    return {f"{name}_se": v / np.sqrt(REPLICATES) for name, v in spread.items() if name != "mean"}
