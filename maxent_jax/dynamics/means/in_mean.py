"""GARCH-in-mean: a premium for risk."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from ...core.arrays import Real, Scalar
from ...core.elementary import log
from ...core.errors import InputError, check_choice
from ...core.parameters import Parameter, log_of, parameter
from ..arma import ARMA
from ..registry import register
from ..sample import Row

_POWERS = {"volatility": 0, "variance": -1, "log-variance": 1}
"""How the premium of each form changes with the units."""


def _in(form: str) -> Any:
    return lambda p=0, q=0: {"p": p, "q": q, "form": form}


@register("in-mean", {f"{form}-in-mean": _in(form) for form in _POWERS})
class InMean(ARMA):
    """`ARMA` about a mean that moves with the conditional variance.

        m_t = mu + premium · g(σ²_t) + Σ mean[name] · name_t

    Args:
        p: The number of autoregressive lags.
        q: The number of moving-average lags.
        form: What g gives: `"volatility"`, `"variance"` or `"log-variance"`.
        level: As for `ARMA`.
        regressors: As for `ARMA`.
    """

    premium: Scalar = parameter(0.0)
    form: str = eqx.field(static=True, default="volatility")

    sees_variance: ClassVar[bool] = True

    def __init__(
        self,
        p: int = 0,
        q: int = 0,
        *,
        form: str = "volatility",
        level: str = "constant",
        regressors: Sequence[str] = (),
    ):
        check_choice("form", form, _POWERS)
        super().__init__(p, q, level=level, regressors=regressors)
        if form == "log-variance" and level != "constant":
            raise InputError('a log variance has no natural zero, so it needs level="constant"')
        self.premium, self.form = 0.0, form

    def _describe(self) -> list[Parameter]:
        *others, premium = super()._describe()
        return [*others, dataclasses.replace(premium, power=_POWERS[self.form])]

    @property
    def label(self) -> str:
        rest = super().label
        return f"{rest} + " * (rest != "constant") + f"{self.form} in mean"

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"form": self.form}

    def trend(self, row: Row, centre: Scalar, variance: Real) -> Real:
        risk = jnp.sqrt(variance) if self.form == "volatility" else variance
        risk = log(risk) if self.form == "log-variance" else risk
        return super().trend(row, centre, variance) + self.premium * risk

    def rescale(self, params: dict[str, Any], scale: float) -> dict[str, Any]:
        scaled = super().rescale(params, scale)
        if self.form != "log-variance":
            return scaled
        return scaled | {"mu": scaled["mu"] - 2 * log_of(scale) * scaled["premium"]}
