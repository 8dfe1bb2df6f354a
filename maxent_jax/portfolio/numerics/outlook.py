"""What lies ahead of one date: joint paths of the assets' returns, each on its own calendar."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...arrays import Real
from .draws import Noise, Shared, draw_noise, draw_scores, shared_parts
from .estimate import Fitted
from .path import Joint
from .risk import Units
from .running import Margin, Paths

_MOST_KEPT = 2**25
"""The entries of the steps' matrices that are kept from one set of paths to the next."""


@dataclasses.dataclass(frozen=True)
class Outlook:
    """The dependence, its next `Joint`, and each margin, in the order of the columns."""

    fitted: Fitted
    joint: Joint
    margins: Sequence[Margin]
    counts: Real
    """By (step, asset), how many of the asset's own returns the step holds."""
    units: Units

    def _shared(self) -> Iterable[Shared]:
        fitted, order = self.fitted, np.ix_(self.fitted.order, self.fitted.order)
        lagged = None if fitted.lagged is None else fitted.lagged[order]
        start = fitted.target.among(fitted.order), self.joint.matrix[order], lagged
        return shared_parts(fitted.dependence, *start, len(self.counts))

    @functools.cached_property
    def _kept(self) -> list[Shared] | None:
        is_small = len(self.counts) * self.joint.matrix.size <= _MOST_KEPT
        return list(self._shared()) if is_small else None

    def paths(
        self, noise: Iterable[Noise], random: np.random.Generator, wanted: Any = True
    ) -> Paths:
        """Returns and volatilities by (asset, path, step), of the `wanted` assets or of all."""
        order, shared = self.fitted.order, self._kept or self._shared()
        held = np.broadcast_to(wanted, len(order))
        scores = draw_scores(self.fitted.dependence, shared, noise, random)
        returns, volatility = np.zeros((2, held.sum(), *scores.shape[1::-1]))
        within, places = self._within_steps(scores.shape[1], random), np.cumsum(held) - 1
        for by_step, i in zip(scores.T, order, strict=True):
            counts, at, scale = self.counts[:, i] * held[i], places[i], self.joint.scales[i]
            if (counts == 1).all():
                returns[at], volatility[at] = self.margins[i](
                    np.ascontiguousarray(by_step), random, scale
                )
            elif counts.any():
                steps, starts = np.flatnonzero(counts), (np.cumsum(counts) - counts)[counts > 0]
                own = _split(by_step[:, steps], counts[steps], within.get(i))
                x, sigma = self.margins[i](own, random, scale)
                returns[at][:, steps] = self.units.summed(x.T, starts).T
                volatility[at][:, steps] = np.sqrt(np.add.reduceat(sigma * sigma, starts, axis=1))
        return returns, volatility

    def _within_steps(self, paths: int, random: np.random.Generator) -> dict[int, Real]:
        """More normal draws, with their correlations, for assets with several returns in a step."""
        assets = self.fitted.order[self.counts.max(axis=0)[self.fitted.order] > 1]
        if not len(assets):
            return {}
        root = np.linalg.cholesky(self.joint.correlations[np.ix_(assets, assets)])
        normals = random.standard_normal((len(assets), paths, self.counts.sum(axis=0).max()))
        return dict(zip(assets, np.tensordot(root, normals, 1), strict=True))

    def drawn(self, paths: int, seed: list[int], *, even: bool) -> Paths:
        """`paths`, on new random numbers."""
        first, second = np.random.default_rng(seed).spawn(2)
        size = len(self.counts), paths, len(self.margins)
        return self.paths(draw_noise(self.fitted.dependence, size, first, even=even), second)


def _split(scores: Real, counts: Real, normals: Real | None) -> Real:
    """Independent scores for `counts` returns in each step, whose scaled sum is the step's."""
    if normals is None:
        return scores
    normals = normals[:, : counts.sum()]
    means = np.add.reduceat(normals, np.cumsum(counts) - counts, axis=1) / counts
    return normals + np.repeat(scores / np.sqrt(counts) - means, counts, axis=1)
