"""Joint paths of the assets' returns, from all that is known on one date."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.arrays import Real
from ..core.precision import run
from ..core.programs import program
from ..dynamics.sample import Row
from ..entropy.integrals import Sampler
from ..entropy.quadrature import Effort
from ..model.stepping import Recursions, State
from ..simulation import Draws, checked_draws, draw
from . import draws
from .estimate import Fitted

Paths = tuple[Real, Real]
"""One asset's returns and volatilities, by (path, step)."""


class Margin(Protocol):
    """From one asset's normal scores, by (path, step)."""

    def __call__(self, scores: Real, random: np.random.Generator) -> Paths: ...


class Running(NamedTuple):
    """A `Margin` that runs a model's recursions."""

    recursions: Recursions
    state: State
    rows: Row
    sampler: Sampler

    def __call__(self, scores: Real, random: np.random.Generator) -> Paths:
        model = self.recursions.model
        other = random.standard_normal(scores.shape) if model.variance.measure else None
        law, z, _, _ = checked_draws(model, len(scores), _run, self, scores, other)
        volatility = np.sqrt(law.variance)
        return law.mean + volatility * z, volatility


@program("the simulation")
def _run(margin: Running, scores: Real, other: Any, effort: Effort) -> Draws:
    if margin.recursions.model.shape_dynamics:
        return draw(*margin[:3], scores, other, effort)
    return draw(*margin[:3], margin.sampler(scores), other, None)


class Known(NamedTuple):
    """A `Margin` for one step, whose law is known."""

    mean: Real
    volatility: Real
    sampler: Sampler

    def __call__(self, scores: Real, random: np.random.Generator) -> Paths:
        z = scores if self.sampler.v is None else run(_shocks, self.sampler, scores)
        return self.mean + self.volatility * z, self.volatility


_shocks = program("the draws", quick=False)(Sampler.__call__)


@dataclasses.dataclass(frozen=True)
class Outlook:
    """The dependence, its next Q, and each margin, in the order of the columns."""

    fitted: Fitted
    matrix: Real
    margins: Sequence[Margin]

    def paths(self, noise: Iterable[draws.Noise], random: np.random.Generator) -> Paths:
        """Returns and volatilities by (asset, path, step)."""
        fitted, order = self.fitted, self.fitted.order
        start = fitted.target.among(order), self.matrix[np.ix_(order, order)]
        scores = draws.scores(fitted.dependence, *start, noise, random).T
        returns, volatility = np.empty((2, *scores.shape))
        for own, i in zip(scores, order, strict=True):
            returns[i], volatility[i] = self.margins[i](np.ascontiguousarray(own), random)
        return returns, volatility

    def drawn(self, steps: int, paths: int, seed: list[int], *, even: bool) -> Paths:
        """`paths`, on new random numbers."""
        first, second = np.random.default_rng(seed).spawn(2)
        size = steps, paths, len(self.margins)
        return self.paths(draws.noises(self.fitted.dependence, size, first, even=even), second)
