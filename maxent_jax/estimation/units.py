"""How a model's parameters change with the units of the returns."""

from typing import Any

import numpy as np

from ..core.arrays import Real, Series
from ..core.errors import InputError
from ..core.parameters import Layout, cached_by_value
from ..core.precision import run
from ..core.programs import program
from ..dynamics import registry
from ..dynamics.sample import Row, Sample
from ..entropy.solved import Solved
from ..model import Model
from ..model.likelihood import evaluate
from ..model.paths import whole_paths
from ..model.stepping import seen_density


def rescaled(model: Model, params: dict[str, Any], scale: float) -> dict[str, Any]:
    """The parameters for returns multiplied by `scale`, in NumPy. They may be complex."""
    return params | model.mean.rescale(params, scale) | model.variance.rescale(params, scale)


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
