"""One asset's simulated returns, from the normal scores that the copula drew for it."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...arrays import Real
from ...compiling.programs import program
from ...core.parameters import Layout
from ...core.precision import run
from ...dynamics.sample import Row
from ...entropy.integrals import Sampler
from ...entropy.quadrature import Resolution
from ...forecasting.simulation import Draws, checked_draws, draw
from ...forecasting.tabulated_cdf import Quantiles
from ...model import Model
from ...model.distributions.predictive import Predictive
from ...model.recursions import Recursions, State
from . import margins

Paths = tuple[Real, Real]
"""One asset's returns and volatilities, by (path, step)."""
Shocks = Callable[[Real], Real] | Quantiles
"""From normal scores to the shocks at the same probabilities."""


class Margin(Protocol):
    """From one asset's normal scores, by (path, step). Its residuals come out times `scale`."""

    def __call__(self, scores: Real, random: np.random.Generator, scale: float) -> Paths: ...


class Running(NamedTuple):
    """A `Margin` that runs a model's recursions. Fewer `steps` are padded, to share a program."""

    recursions: Recursions
    state: State
    rows: Row
    sampler: Sampler
    steps: int

    def draws(self, scores: Real, random: np.random.Generator) -> Draws:
        """The distribution of each step, and its shock."""
        model = self.recursions.model
        scores = np.pad(scores, ((0, 0), (0, self.steps - scores.shape[1])))
        other = random.standard_normal(scores.shape) if model.measure else None
        return checked_draws(model, len(scores), _run, self, scores, other)

    def __call__(self, scores: Real, random: np.random.Generator, scale: float) -> Paths:
        prediction, z, *_ = self.draws(scores, random)
        assert z is not None
        volatility, steps = scale * np.sqrt(prediction.variance), scores.shape[1]
        return (prediction.mean + volatility * z)[:, :steps], volatility[:, :steps]


@program("the simulation")
def _run(margin: Running, scores: Real, other: Any, resolution: Resolution) -> Draws:
    if margin.recursions.model.moves:
        return draw(*margin[:3], scores, other, resolution)
    return draw(*margin[:3], margin.sampler(scores), other, None)


class Known(NamedTuple):
    """A `Margin` for one step, whose distribution is known."""

    mean: Real
    volatility: Real
    shocks: Shocks

    def __call__(self, scores: Real, random: np.random.Generator, scale: float) -> Paths:
        returns = self.mean + scale * self.volatility * self.shocks(scores)
        return returns, np.broadcast_to(scale * self.volatility, scores.shape)


def known_margins(given: Sequence[tuple[Model, Predictive, int, Sampler]]) -> list[Margin]:
    """From each model, its distributions, one row of those, and the sampler of a constant shape."""
    shapes = {
        i: steps.shapes[t] for i, (_, steps, t, _) in enumerate(given) if steps.shapes is not None
    }
    solved = [i for i in shapes if not given[i][0].variance.shape_ranges]
    moving = margins.samplers([given[i][1].density for i in solved], [shapes[i] for i in solved])
    samplers, known = dict(zip(solved, moving, strict=True)), []
    by_ranges, tabulated = defaultdict(list), dict[int, Shocks]()
    for i in shapes.keys() - samplers.keys():
        by_ranges[Layout.of(given[i][0].density), given[i][0].variance.shape_ranges].append(i)
    for group in by_ranges.values():
        table = margins.quantile_table(given[group[0]][0])
        tabulated |= zip(group, table.at_shapes(np.array([shapes[i] for i in group])), strict=True)
    for i, (_, steps, t, constant) in enumerate(given):
        shocks = tabulated.get(i) or functools.partial(_sampled, samplers.get(i, constant))
        known.append(Known(steps.mean[t], steps.variance[t] ** 0.5, shocks))
    return list(known)


def _sampled(sampler: Sampler, scores: Real) -> Real:
    return scores if sampler.v is None else run(_shocks, sampler, scores)


_shocks = program("the draws", quick=False)(Sampler.__call__)
