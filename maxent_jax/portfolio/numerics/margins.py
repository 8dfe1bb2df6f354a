"""Between the margins' own shocks and normal scores, for many margins at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ...arrays import Real
from ...compiling.padding import pad
from ...core.parameters import Layout, flatten
from ...entropy.base import Density
from ...entropy.integrals import Integrals, Sampler
from ...estimation.batches.dispatch import cores, in_threads
from ...model.predictive import for_each_shape
from .dependence import Dependence, padded_length
from .student import REACH

_TOGETHER, _KNOTS = 8, 257


def normal_scores(
    densities: Sequence[Density], shapes: Sequence[Real | None], z: Real
) -> tuple[Real, Real]:
    """The normal score and the log density of each shock, by (date, asset).

    A moving shape has a row of `shapes` for each date. The others have None.
    """
    from scipy.special import ndtri

    found = np.empty((3, *z.shape))
    normal = np.array([_is_normal(density) for density in densities])
    constant = [i for i, own in enumerate(shapes) if own is None and not normal[i]]
    padded = pad(z, padded_length(len(z))).T
    for i, rows in _by_density(_score_all, densities, constant, padded).items():
        found[:, :, i] = [row[: len(z)] for row in rows]
    for i, own in enumerate(shapes):
        if own is not None:
            found[:, :, i] = for_each_shape(_score, densities[i], own, z[:, i])
    tail, upper, logs = found
    scores, logs[:, normal] = z.copy(), -0.5 * (z[:, normal] ** 2 + np.log(2 * np.pi))
    scores[:, ~normal] = ndtri(np.maximum(tail[:, ~normal], 0)) * (1 - 2 * upper[:, ~normal])
    return scores, logs


def clip_scores(
    dependence: Dependence, densities: Sequence[Density], scores: Real
) -> tuple[Real, Real]:
    """The scores as the copula takes them, and where they had to be brought in for that."""
    exact = np.array([dependence.nu is None and _is_normal(density) for density in densities])
    beyond = (np.abs(scores) > REACH) & ~exact
    return np.where(beyond, np.sign(scores) * REACH, scores), beyond


def samplers(densities: Sequence[Density]) -> list[Sampler]:
    """For each density, the map from a normal score to its shock."""
    chosen = [i for i, density in enumerate(densities) if not _is_normal(density)]
    found = _by_density(_sampler, densities, chosen, np.zeros(len(densities)))
    return [Sampler(*found.get(i, (None, None))) for i in range(len(densities))]


def _is_normal(density: Density) -> bool:
    return not jax.tree.leaves(density) and density.dual().is_normal


def _by_density(
    function: Callable[..., Any], densities: Sequence[Density], chosen: list[int], values: Real
) -> dict[int, tuple[Real, ...]]:
    """`function(integrals, values[i])` for each chosen density. Those of one kind run together."""
    groups, device = defaultdict(list), jax.default_device.value
    for i in chosen:
        groups[Layout.of(densities[i])].append(i)
    parts = [m[at : at + _TOGETHER] for m in groups.values() for at in range(0, len(m), _TOGETHER)]

    def work(part: list[int]) -> list[Any]:
        shapes = np.stack([flatten(densities[i]) for i in part])
        with jax.default_device(device):
            results = for_each_shape(function, densities[part[0]], shapes, values[part])
        return list(zip(part, zip(*results, strict=True), strict=True))

    return dict(pair for done in in_threads(work, parts, cores(), lambda _: None) for pair in done)


def _score(table: Integrals, z: Real) -> tuple[Real, Real, Real]:
    return *table.nearer_tail(z), table.dual.log_density(table.multipliers, z)


def _score_all(table: Integrals, z: Real) -> tuple[Real, Real, Real]:
    found = jax.lax.map(jax.vmap(lambda one: _score(table, one)), z.reshape(-1, 256))
    return jax.tree.map(lambda x: x.ravel(), found)


def _sampler(table: Integrals, _: Real) -> Sampler:
    return table.sampler(_KNOTS)
