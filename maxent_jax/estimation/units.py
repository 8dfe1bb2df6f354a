"""How a model's parameters change with the units of the returns."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Real, Series
from ..core.errors import InputError
from ..core.parameters import Layout, cached_by_value
from ..core.precision import is_traced, run
from ..core.programs import program
from ..dynamics import registry
from ..dynamics.sample import Row, Sample
from ..entropy.solved import Solved
from ..model import Model
from ..model.likelihood import evaluate
from ..model.paths import whole_paths
from ..model.stepping import seen_density


def rescaled(model: Model, params: dict[str, Any], scale: float) -> dict[str, Any]:
    """The parameters for returns multiplied by `scale`, by name."""
    params = params | model.mean.rescale(params, scale)
    return params | model.variance.rescale(params, scale)


def rescaled_vector(layout: Layout, theta: Real, scale: Any) -> Real:
    """The same for a vector, or for its columns. They may be complex, or traced."""
    model, at = _declared(layout)
    found = rescaled(model, {name: theta[i] for name, i in at.items()}, scale)
    rows, values = np.array(list(at.values()), dtype=int), [found[name] for name in at]
    if is_traced(theta, scale):
        return jnp.asarray(theta).at[rows].set(jnp.array(values))
    changed = np.array(theta)
    changed[rows] = values
    return changed


@functools.lru_cache(maxsize=256)
def _declared(layout: Layout) -> tuple[Model, dict[str, int]]:
    """A model of this structure, and the position of each parameter that is not a weight."""
    model = layout.build(np.ones(layout.size))
    return model, {p.name: i for i, p in enumerate(model.describe()) if not p.weight}


def scale_mixes(model: Model, free: Real, has_prior: Real) -> bool:
    """Whether a fixed value or a prior would move with another, as EGARCH's omega does."""
    if free.all() and not has_prior.any():
        return False
    own = np.array([not p.weight for p in model.describe()])
    steps = np.arange(len(own))[:, None] == np.flatnonzero(own)[None]
    across = rescaled_vector(Layout.of(model), 1 + 1e-30j * steps, 2.0).imag * ~steps
    return bool(across[np.ix_(~free, free[own])].any() or across[has_prior].any())


def is_confirmed(fitted: Model, loglik: float, x: Series, rows: Row) -> bool:
    """Whether a fit to rescaled returns has the same likelihood on the returns as they were given.

    A constant in the recursion, such as a cap, can pass any trial and still tell on real data.
    """
    try:
        return abs(float(evaluate(fitted, x, rows)[1].sum()) - loglik) < 1e-4 + 2e-8 * len(x)
    except InputError:
        return False


def follows_units(model: Model) -> bool:
    """Whether `rescaled` is right for this model. A user's own variance is tried, not trusted."""
    return registry.is_built_in(model.variance) or _passes_trial(model)


@cached_by_value
def _passes_trial(model: Model) -> bool:
    layout, random = Layout.of(model), np.random.default_rng(0)
    guess = model.variance.guesses(1.0)[0]  # Nudged, since a zero would hide a wrong power.
    params = model.params | {n: v + 1e-3 * random.uniform(0.5, 1) for n, v in guess.items()}
    x, density = random.standard_normal(32), seen_density(model)
    rows: Row = {name: random.uniform(0.5, 1, 32) for name in model.regressors}

    def variances(scale: float) -> Real:
        there = layout.build(np.array(list(rescaled(model, params, scale).values())))
        return run(_variances, there, Sample(scale * x, rows, np.int64(32)), density) / scale**2

    return bool(np.allclose(variances(1.0), variances(0.03), rtol=1e-9, atol=0))


@program("your variance")
def _variances(model: Model, sample: Sample, density: Solved | None) -> Real:
    return whole_paths(model, sample, density).variances
