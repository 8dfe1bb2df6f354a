"""Engle and Ng's nonlinear asymmetric GARCH."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from ...core.arrays import Real, Scalar
from ...core.errors import InputError
from ...core.parameters import Parameter, parameter
from ..lagged import LaggedVariance
from ..registry import register
from .garch import GARCH


@register("ngarch")
class NGARCH(LaggedVariance):
    """NGARCH(p, q), as in `arch`. `rugarch` calls it NAGARCH.

        σ²_t = omega + Σ alpha[i] (e_{t-i} - theta[i] σ_{t-i})² + Σ beta[j] σ²_{t-j}

    Args:
        p: The number of lagged shocks.
        q: The number of lagged variances.
        o: The number of lags that are shifted, at most `p`; `p` by default.
        regressors: Names of columns in the regressors passed with the returns.
    """

    omega: Scalar = parameter(low=0, strict=True, search=(1e-12, math.inf), power=2)
    alpha: tuple[Scalar, ...] = parameter(low=0)
    gamma: tuple[Scalar, ...] = parameter(search=(-5.0, 5.0))
    beta: tuple[Scalar, ...] = parameter(low=0)
    slopes: tuple[Scalar, ...] = parameter(power=2)
    regressors: tuple[str, ...] = eqx.field(static=True, default=())

    linear: ClassVar[bool] = False
    affine: ClassVar[bool] = True
    threshold: ClassVar[bool] = False
    smooth: ClassVar[bool] = True
    curved: ClassVar[bool] = True
    contains: ClassVar[tuple[type, ...]] = (GARCH,)

    def __init__(
        self, p: int = 1, q: int = 1, o: int | None = None, *, regressors: Sequence[str] = ()
    ):
        self._set_orders(p, q, o, regressors)
        if len(self.gamma) > len(self.alpha):
            raise InputError(f"NGARCH needs o ≤ p; got o = {o} and p = {p}")

    def _element(self, field: str, index: int, declared: Parameter) -> Parameter:
        return super()._element("theta" if field == "gamma" else field, index, declared)

    def news(self, alpha: Scalar, gamma: Scalar | None, residual: Real, level: Any) -> Real:
        shock = residual if gamma is None else residual - gamma * jnp.sqrt(level)
        return alpha * (shock * shock)

    @property
    def persistence(self) -> Scalar:
        lags = itertools.zip_longest(self.alpha, self.gamma, fillvalue=0.0)
        return sum(alpha * (1 + theta * theta) for alpha, theta in lags) + sum(self.beta)

    def daily_prior(self) -> dict[str, tuple[float, float]]:
        shifts = {f"theta[{i + 1}]": (0.5, 0.5) for i in range(len(self.gamma))}
        return self._spread(alpha=(0.07, 0.04), beta=(0.89, 0.05)) | shifts
