"""Variance models with finitely many lags.

    level_t = omega + Σ_i news_i(e_{t-i}) + Σ_j beta[j] level_{t-j}

A model of this family gives `news`. Its state holds, for each step ahead, the part of that
step's level that is already known, so GARCH(1,1) carries one number.
"""

import abc
import itertools
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from ..core import limits
from ..core.arrays import Real, Scalar, Series
from ..core.errors import check_count
from ..entropy.solved import Solved
from .intercept import WithIntercept
from .linear import lag, linear_recursion
from .regressors import check_names
from .sample import Row, Sample
from .step import Start, Step

_STARTS = ((0.08, 0.9), (0.02, 0.975), (0.2, 0.6), (0.1, 0.05))
"""Sums of alpha and of beta to start from: typical, long memory, short memory, nearly none."""


class LaggedVariance(WithIntercept):
    """A variance model of order (p, q), with o asymmetric terms."""

    alpha: eqx.AbstractVar[tuple[Scalar, ...]]
    gamma: eqx.AbstractVar[tuple[Scalar, ...]]
    beta: eqx.AbstractVar[tuple[Scalar, ...]]

    curved: ClassVar[bool] = False
    linear: ClassVar[bool] = True
    """Whether `news` ignores the level, so that a whole series is one linear recursion."""

    def _set_orders(self, p: int, q: int, o: int | None, regressors: Sequence[str]) -> None:
        """Give a new model its lags, with values that make a unit variance."""
        p, q = check_count("p", p, 1, limits.ORDER), check_count("q", q, 0, limits.ORDER)
        o = p if o is None else check_count("o", o, 0, limits.ORDER)
        self.regressors = check_names(regressors)
        self.slopes = (0.0,) * len(self.regressors)
        self.alpha, self.gamma = (0.08 / p,) * p, (0.0,) * o
        self.beta = (0.9 / max(q, 1),) * q
        self.omega = self._omega_for(1.0, 0.08, 0.9 * (q > 0))

    @property
    def label(self) -> str:
        orders = [len(self.alpha), len(self.beta)]
        orders += [len(self.gamma)] * (len(self.gamma) not in (0, len(self.alpha)))
        return " + ".join(
            [f"{type(self).__name__}({','.join(map(str, orders))})", *self.regressors]
        )

    def arguments(self) -> dict[str, Any]:
        orders = {"p": len(self.alpha), "q": len(self.beta), "o": len(self.gamma)}
        return orders | super().arguments()

    def _spread(self, **sums: tuple[float, float]) -> dict[str, tuple[float, float]]:
        """A prior from those of the order (1, 1). Several lags share its mean, more loosely."""
        if not self.beta:
            return {f"alpha[{i + 1}]": (0.5 / len(self.alpha), 0.2) for i in range(len(self.alpha))}
        prior: dict[str, tuple[float, float]] = {}
        for name, (mean, sd) in sums.items():
            count, simple = len(getattr(self, name)), max(len(self.alpha), len(self.beta)) == 1
            sd = sd if simple else 0.5 if name == "beta" and count > 1 else 2 * sd
            prior |= {f"{name}[{i + 1}]": (mean / count, sd) for i in range(count)}
        return prior

    @property
    @abc.abstractmethod
    def persistence(self) -> Scalar:
        """The share of a change in the level that lasts, with symmetric shocks."""

    @abc.abstractmethod
    def news(self, alpha: Scalar, gamma: Scalar | None, residual: Real, level: Any) -> Real:
        """What a residual adds to the level at one lag. `gamma` is None at a symmetric lag."""

    def all_news(self, residual: Real, level: Real | None) -> tuple[Real, ...]:
        """`news` at each lag."""
        lags = itertools.zip_longest(self.alpha, self.gamma)
        return tuple(self.news(0.0 if a is None else a, g, residual, level) for a, g in lags)

    def presample_news(self, residual: Real) -> tuple[Real, ...] | None:
        return self.all_news(residual, None) if self.linear else None

    def carried(self, state: tuple[Real, ...]) -> Real:
        return state[0]

    def update(self, state: tuple[Real, ...], step: Step) -> tuple[Real, ...]:
        level = self.level(state, step.row)
        return self._advance(state, level, self.all_news(step.residual, level))

    def _advance(
        self, state: Sequence[Real], level: Real, news: Sequence[Real]
    ) -> tuple[Real, ...]:
        terms = itertools.zip_longest(news, [beta * level for beta in self.beta], state[1:])
        present = ([term for term in ahead if term is not None] for ahead in terms)
        return tuple(sum(ahead[1:], ahead[0]) for ahead in present)

    def typical(self, row: Row, density: Solved | None) -> Real:
        """The unconditional level, or else that of an otherwise quiet past. With no omega, 1."""
        gap, quiet = 1 - self.persistence, jnp.maximum(1 - sum(self.beta), 0.01)
        level = self.omega / jnp.where(gap > 1e-6, gap, quiet)
        return jnp.where(self.to_variance(level) == 0, 1.0, self.to_variance(level))

    def start(self, before: Start) -> tuple[Real, ...]:
        level, news = self.to_level(before.variance), before.news
        if not (self.linear or self.affine):
            news = (0.0 * level,) * max(len(self.alpha), len(self.gamma))
        elif news is None:
            size = jnp.sqrt(before.variance)
            signs = zip(self.all_news(size, level), self.all_news(-size, level), strict=True)
            news = tuple((up + down) / 2 for up, down in signs)
        ahead = self._advance((), level, news)
        state = tuple(itertools.accumulate(ahead[::-1]))[::-1]
        return (
            (level - self.intercept(before.row), *state[1:]) if before.rule == "sample" else state
        )

    @property
    def parallel(self) -> bool:
        return self.linear

    def filter(
        self,
        sample: Sample,
        residuals: Series,
        before: Start,
        centre: Scalar,
        density: Solved | None,
        form: str,
    ) -> Real:
        if not self.linear:
            return super().filter(sample, residuals, before, centre, density, form)
        known = jnp.pad(jnp.stack(self.start(before)), (0, len(residuals)))[: len(residuals)]
        inputs = known + self.intercept(sample.regressors)
        for steps, news in enumerate(self.all_news(residuals, None), start=1):
            inputs += lag(news, steps)
        return self.to_variance(linear_recursion(inputs, self.beta, form))

    def _omega_for(self, variance: float, alpha: float, beta: float) -> float:
        """The omega that gives this unconditional variance with these sums of alpha and beta."""
        return variance * (1 - alpha - beta)

    def guesses(self, variance: float) -> list[dict[str, float]]:
        starts = _STARTS if self.beta else ((0.3, 0.0), (0.8, 0.0), (0.05, 0.0))
        guesses, zeros = [], dict.fromkeys(self.params, 0.0)
        for (alpha, beta), decay in zip(starts, (0.3, 1.0, 3.0, 1.0), strict=False):
            values = {
                **zeros,
                "omega": self._omega_for(variance, alpha, beta),
            }
            for name, total, count in (
                ("alpha", alpha, len(self.alpha)),
                ("beta", beta, len(self.beta)),
            ):
                shares = [(decay if self.beta else 0.9) ** i for i in range(count)]
                values |= {
                    f"{name}[{i + 1}]": total * s / sum(shares) for i, s in enumerate(shares)
                }
            guesses.append(values)
        return guesses
