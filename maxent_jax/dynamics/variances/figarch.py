"""The fractionally integrated GARCH of Baillie, Bollerslev and Mikkelsen."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ...arrays import Real, Scalar, Series
from ...compiling.elementary import log1p
from ...core import limits
from ...core.errors import check_count
from ...core.parameters import parameter
from ...entropy.forms import Solved
from ..intercept import WithIntercept
from ..linear import lag, linear_recursion, short_convolution
from ..registry import register
from ..sample import Row, Sample
from ..step import Start, Step
from ..traits import FitHints, Shortcuts


class _Ahead(NamedTuple):
    """What the past adds to each later variance, and the weight of each lag."""

    known: Real
    weights: Real


@register("figarch")
class FIGARCH(WithIntercept):
    """FIGARCH(p, d, q), as in `arch`: a weighted sum of the last 1,000 squared residuals.

        σ²_t = omega / (1 - beta) + [1 - (1 - phi L) (1 - L)^d / (1 - beta L)] e²_t

    A fit keeps 2 phi + d ≤ 1 and beta ≤ phi + d, so that no weight is negative.

    Args:
        p: 1, or 0 to leave out phi.
        q: 1, or 0 to leave out beta.
        truncation: The number of lags.
        regressors: Names of columns in the regressors passed with the returns, to add to σ².

    Example:
        >>> list(mj.FIGARCH(truncation=500).params)
        ['omega', 'phi', 'd', 'beta']
    """

    omega: Scalar = parameter(low=0, search=(1e-12, math.inf), power=2)
    phi: Scalar | None = parameter(low=0)
    d: Scalar = parameter(low=0, high=1)
    beta: Scalar | None = parameter(low=0, high=1, search=(0.0, 0.9999))
    slopes: tuple[Scalar, ...] = parameter(power=2)
    regressors: tuple[str, ...] = eqx.field(static=True, default=())
    truncation: int = eqx.field(static=True, default=1000)

    affine: ClassVar[bool] = True
    smooth: ClassVar[bool] = True
    hints: ClassVar[FitHints] = FitHints(
        leverage=(),
        memory_weights=("phi", "d", "beta"),
        bounds_without_warning=(("omega", 0), ("beta", 0)),
        curved_constraints=False,
        must_match=("truncation",),
    )

    def __init__(
        self, p: int = 1, q: int = 1, *, truncation: int = 1000, regressors: Sequence[str] = ()
    ):
        self._set_regressors(regressors)
        self.truncation = check_count("truncation", truncation, 2, limits.TRUNCATION)
        self.omega, self.d = 0.03, 0.4
        self.phi = 0.2 if check_count("FIGARCH's p", p, 0, 1) else None
        self.beta = 0.3 + 0.2 * p if check_count("FIGARCH's q", q, 0, 1) else None

    @property
    def label(self) -> str:
        p, q, lags, regressors = self.arguments().values()
        name = f"FIGARCH({p},d,{q})" + (f" to {lags} lags" if lags != 1000 else "")
        return " + ".join([name, *regressors])

    def arguments(self) -> dict[str, Any]:
        orders = {"p": int(self.phi is not None), "q": int(self.beta is not None)}
        return orders | {"truncation": self.truncation} | super().arguments()

    @property
    def _short(self) -> tuple[Scalar, Scalar]:
        return 0.0 if self.phi is None else self.phi, 0.0 if self.beta is None else self.beta

    def constraints(self) -> dict[str, Scalar]:
        phi, beta = self._short
        found = {} if self.phi is None else {"2 phi + d = 1": 1 - self.d - 2 * phi}
        return found if self.beta is None else found | {"beta = phi + d": phi + self.d - beta}

    def weights(self, form: str = "auto") -> Real:
        """The weight of each lag, from the first."""
        (phi, beta), d, lags = self._short, self.d, np.arange(1.0, self.truncation + 1)
        # Those of 1 - (1 - L)^d. Its first two factors stay out of the logarithms: they may be 0.
        logs = log1p(-d * np.where(lags > 2, 1 / np.maximum(lags - 1, 1), 0.0))
        products = jnp.exp(linear_recursion(logs, [jnp.ones(())], form))
        fractional = jnp.where(lags == 1, d, d * (1 - d) * products / lags)
        inputs = fractional - phi * lag(fractional, 1) + (phi - beta) * (lags == 1)
        return linear_recursion(inputs, [] if self.beta is None else [beta], form)

    def intercept(self, row: Row) -> Real:
        beta = self._short[1]
        return super().intercept(row) + self.omega * beta / (1 - beta)

    def simulation_variance(self, row: Row) -> Real:
        gap = 1 - jnp.sum(self.weights())
        return self.omega / (1 - self._short[1]) / jnp.where(gap > 1e-3, gap, 1.0)

    def start(self, before: Start, form: str = "auto") -> _Ahead:
        weights, square = self.weights(form), before.variance
        later = linear_recursion(weights[::-1], [jnp.ones(())], form)[::-1]
        if before.rule == "sample":
            first = square - self.intercept(before.row)
            return _Ahead(jnp.where(np.arange(len(later)) == 0, first, square * later), weights)
        return _Ahead(square * later, weights)

    def carried(self, state: _Ahead) -> Real:
        return state.known[0]

    def update(self, state: _Ahead, step: Step) -> _Ahead:
        news = state.weights * (step.residual * step.residual)
        return state._replace(known=jnp.pad(state.known[1:], (0, 1)) + news)

    @property
    def shortcuts(self) -> Shortcuts:
        return Shortcuts(self._filter, parallel=True, truncate=self._truncate)

    def _truncate(self, state: _Ahead, steps: int) -> _Ahead:
        return _Ahead(state.known[:steps], state.weights[:steps])

    def _filter(
        self, sample: Sample, residuals: Series, before: Start, density: Solved | None, form: str
    ) -> Real:
        """All the sums as one convolution."""
        (known, weights), size = self.start(before, form), len(residuals)
        sums = short_convolution(weights, lag(residuals * residuals, 1))
        return self.intercept(sample.regressors) + jnp.pad(known, (0, size))[:size] + sums

    def guesses(self, variance: float) -> list[dict[str, float]]:
        guesses = []
        starts = ((0.2, 0.42, 0.85, 0.06), (0.05, 0.85, 0.96, 0.1), (0.2, 0.2, 0.5, 0.3))
        for phi, d, share, gap in starts:
            beta = share * (d + phi * (self.phi is not None)) * (self.beta is not None)
            values = {"omega": variance * (1 - beta) * gap, "phi": phi, "d": d, "beta": beta}
            guesses.append({name: values.get(name, 0.0) for name in self.params})
        return guesses

    def daily_prior(self) -> dict[str, tuple[float, float]]:
        prior = {"phi": (0.22, 0.12), "d": (0.45, 0.15), "beta": (0.55, 0.2)}
        return {name: pair for name, pair in prior.items() if name in self.params}
