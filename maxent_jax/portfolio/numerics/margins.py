"""Between the margins' own shocks and normal scores, for many margins at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ...arrays import Real
from ...compiling.threads import in_threads
from ...core.parameters import Layout, flatten
from ...entropy.base import Density
from ...entropy.integrals import Sampler, Tails
from ...forecasting.tabulated_cdf import ShapeQuantiles, tabulate_ranges
from ...model import Model
from ...model.distributions.predictive import Predictive
from ...model.specification import Specification
from .dependence import Dependence
from .student import REACH

_KNOTS = 257


def quantile_table(model: Specification) -> ShapeQuantiles:
    """The quantiles over all the shapes that a variance may set."""
    return tabulate_ranges(Layout.of(model.density), model.variance.shape_ranges)[1]


def own_scores(
    models: Sequence[Model], shapes: Sequence[Real | None], z: Sequence[Real] | Real
) -> tuple[list[Real], list[Real]]:
    """The normal score and the log density of each of every margin's shocks.

    A moving shape has a row of `shapes` for each shock. The others have None.
    """
    from scipy.special import ndtri

    densities = [model.density for model in models]
    normal = [_is_normal(density) for density in densities]
    constant = [i for i, path in enumerate(shapes) if path is None and not normal[i]]
    longest = max(map(len, z))
    padded = np.stack([np.pad(shocks, (0, longest - len(shocks))) for shocks in z])
    tails, scores, logs = _by_density(_score, densities, constant, padded), [], []
    for i, (shocks, path) in enumerate(zip(z, shapes, strict=True)):
        if normal[i]:
            scores.append(shocks)
            logs.append(-0.5 * (shocks**2 + np.log(2 * np.pi)))
            continue
        columns = tails[i] if path is None else densities[i].at_rows(_score, path, shocks[:, None])
        tail, upper, log = (np.ravel(column)[: len(shocks)] for column in columns)
        scores.append(ndtri(np.maximum(tail, 0)) * (1 - 2 * upper))
        logs.append(log)
    return scores, logs


def tabulated_scores(model: Model, shapes: Real, z: Real) -> Real:
    """The same scores with no solve for each shock, if the variance has `shape_ranges`."""
    scores = quantile_table(model).scores(z, shapes)
    if (far := np.isnan(scores)).any():
        scores[far] = own_scores([model], [shapes[far]], [z[far]])[0][0]
    return scores


def scores_at(steps: Sequence[tuple[Predictive, int]], z: Real) -> tuple[Real, Real]:
    """Normal scores and log densities for a row of shocks at one step of each of some margins."""
    from scipy.special import ndtri

    densities = [each.density for each, _ in steps]
    shapes = [flatten(s.density) if s.shapes is None else s.shapes[t] for s, t in steps]
    found = _by_density(_score, densities, list(range(len(z))), z, shapes)
    tail, upper, logs = np.stack([found[i] for i in range(len(z))], axis=1)
    return ndtri(np.maximum(tail, 0)) * (1 - 2 * upper), logs


def quick_scores(
    models: Sequence[Model], shapes: Sequence[Any], z: Sequence[Real]
) -> tuple[list[Real], list[Real | None]]:
    """`own_scores`, from tables where there are any. Those give no log densities."""
    solved = [i for i, model in enumerate(models) if not model.variance.shape_ranges]
    given: Any = ([part[i] for i in solved] for part in (models, shapes, z))
    exact = own_scores(*given) if solved else ([], [])
    scores, logs = (dict(zip(solved, part, strict=True)) for part in exact)
    rest = [i for i in range(len(models)) if i not in scores]
    read = in_threads(lambda i: tabulated_scores(models[i], shapes[i], z[i]), rest)
    scores |= dict(zip(rest, read, strict=True))
    return [scores[i] for i in range(len(models))], [logs.get(i) for i in range(len(models))]


def clip_scores(dependence: Dependence, density: Density, scores: Real) -> tuple[Real, Real]:
    """One asset's scores as the copula takes them, and which had to be brought in for that."""
    reach = np.inf if dependence.copula == "normal" and _is_normal(density) else REACH
    return np.clip(scores, -reach, reach), np.abs(scores) > reach


def samplers(densities: Sequence[Density], shapes: Sequence[Real] | None = None) -> list[Sampler]:
    """For each density, the map from a normal score to its shock, at its row of any `shapes`."""
    chosen = [i for i, density in enumerate(densities) if not _is_normal(density)]
    scores = np.tile(Sampler.scores(_KNOTS), (len(densities), 1))
    knots = _by_density(Tails.knot, densities, chosen, scores, shapes)
    return [
        Sampler.through(*knots[i]) if i in knots else Sampler(None, None)
        for i in range(len(densities))
    ]


def constant_samplers(models: Sequence[Model]) -> list[Sampler]:
    """That of each model's density. A model whose shape moves needs none."""
    fixed = [i for i, model in enumerate(models) if not model.moves]
    found = dict(zip(fixed, samplers([models[i].density for i in fixed]), strict=True))
    return [found.get(i, Sampler(None, None)) for i in range(len(models))]


def _is_normal(density: Density) -> bool:
    return not jax.tree.leaves(density) and density.dual().is_normal


def _by_density(
    method: Callable[..., Any],
    densities: Sequence[Density],
    chosen: list[int],
    values: Real,
    rows: Sequence[Real] | None = None,
) -> dict[int, tuple[Real, ...]]:
    """A method at `values[i]`, for each chosen density. Those of one kind run together."""
    groups = defaultdict(list)
    by_asset: dict[int, tuple[Real, ...]] = {}
    for i in chosen:
        groups[Layout.of(densities[i])].append(i)
    for members in groups.values():
        shapes = np.stack([flatten(densities[i]) if rows is None else rows[i] for i in members])
        results = densities[members[0]].at_rows(method, shapes, values[members])
        by_asset |= dict(zip(members, zip(*results, strict=True), strict=True))
    return by_asset


def _score(tails: Tails, z: Real) -> tuple[Real, Real, Real]:
    return *tails.nearer_tail(z), tails.log_density(z)
