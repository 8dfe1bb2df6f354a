"""GARCH, and its threshold form GJR."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from ...core.arrays import Real, Scalar
from ...core.parameters import parameter
from ..lagged import LaggedVariance
from ..registry import register


class _Quadratic(LaggedVariance):
    omega: Scalar = parameter(low=0, search=(1e-12, math.inf), power=2)
    alpha: tuple[Scalar, ...] = parameter(low=0)
    gamma: tuple[Scalar, ...] = parameter()
    beta: tuple[Scalar, ...] = parameter(low=0)
    slopes: tuple[Scalar, ...] = parameter(power=2)
    regressors: tuple[str, ...] = eqx.field(static=True, default=())

    affine: ClassVar[bool] = True
    smooth: ClassVar[bool] = True

    def news(self, alpha: Scalar, gamma: Scalar | None, residual: Real, level: Any) -> Real:
        weight = alpha if gamma is None else alpha + jnp.where(residual < 0, gamma, 0.0)
        return weight * (residual * residual)

    @property
    def persistence(self) -> Scalar:
        return sum(self.alpha) + sum(self.gamma) / 2 + sum(self.beta)

    def constraints(self) -> dict[str, Scalar]:
        lags = enumerate(
            zip(self.gamma, itertools.chain(self.alpha, itertools.repeat(0.0)), strict=False), 1
        )
        return {f"alpha[{i}] + gamma[{i}] = 0": alpha + gamma for i, (gamma, alpha) in lags}


@register("garch", {"arch": lambda p=1: {"p": p, "q": 0}})
class GARCH(_Quadratic):
    """GARCH(p, q), and with q = 0 pure ARCH(p).

        σ²_t = omega + Σ alpha[i] e²_{t-i} + Σ beta[j] σ²_{t-j} + Σ variance[name] · name_t

    Args:
        p: The number of lagged squared residuals.
        q: The number of lagged variances.
        regressors: Names of columns in the regressors passed with the returns.
    """

    def __init__(self, p: int = 1, q: int = 1, *, regressors: Sequence[str] = ()):
        self._set_orders(p, q, 0, regressors)

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in super().arguments().items() if name != "o"}

    def daily_prior(self) -> dict[str, tuple[float, float]]:
        return self._spread(alpha=(0.08, 0.04), beta=(0.91, 0.045))


@register("gjr")
class GJR(_Quadratic):
    """GARCH in which a fall counts for more than a rise (Glosten, Jagannathan and Runkle).

        σ²_t = omega + Σ (alpha[i] + gamma[i]·[e_{t-i} < 0]) e²_{t-i} + Σ beta[j] σ²_{t-j}

    Args:
        p: The number of lagged squared residuals.
        q: The number of lagged variances.
        o: The number of asymmetric terms; `p` by default.
        regressors: Names of columns in the regressors passed with the returns.
    """

    contains: ClassVar[tuple[type, ...]] = (GARCH,)

    def __init__(
        self, p: int = 1, q: int = 1, o: int | None = None, *, regressors: Sequence[str] = ()
    ):
        self._set_orders(p, q, o, regressors)

    def daily_prior(self) -> dict[str, tuple[float, float]]:
        return self._spread(alpha=(0.05, 0.04), gamma=(0.05, 0.06), beta=(0.91, 0.045))
