"""From a user's arguments to those of the differentiable estimator."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..core import limits
from ..core.arrays import Real
from ..core.errors import InputError, check_count
from ..core.parameters import Layout, flatten
from ..core.placement import platform
from ..core.precision import as_float64, is_traced
from ..dynamics.sample import Row
from ..entropy.quadrature import Effort
from ..model import Model
from ..model.columns import with_fields
from ..model.prior import as_prior, normals
from .implicit import Inputs, Setup
from .penalty import Penalty
from .problem import check_series, fewest_observations
from .program import plan_for
from .units import follows_units, scale_mixes


def arranged(
    model: Model, x: Real, rows: Row, fixed: Mapping[str, Any], prior: Any, stationary: bool
) -> tuple[Setup, Inputs]:
    """For a model and rows in their compiled form, whose values may be traced."""
    layout = Layout.of(with_fields(model, prior=None))
    plan = plan_for(layout, Effort.LANE if model.shape_dynamics else Effort.FULL, platform())
    check_count("the number of parameters", layout.size, 1, limits.FITTED_PARAMETERS)
    theta, template = flatten(model.with_params(fixed)), plan.template
    free = ~np.isin(plan.names, list(fixed))
    fewest = model.held_back + fewest_observations(int(free.sum()))
    if not is_traced(x) or len(x) < fewest:
        check_series(x, fewest)
    penalty, has_prior = _penalty(model, plan.names, free, prior)
    scalable = follows_units(template if is_traced(model) else layout.build(flatten(model)))
    scalable = scalable and not scale_mixes(template, free, has_prior)
    known = {p.name for p in plan.described if not p.weight}
    shape = template.shape_dynamics.guesses()[0] if template.shape_dynamics else {}
    typical = {p.name: p.typical for p in template.density.describe() if p.typical is not None}
    typical = {} if template.density.support else typical
    common = dict.fromkeys(template.mean.params, 0.0) | typical | shape
    starts = tuple(
        tuple((name, float(value)) for name, value in (common | guess).items() if name in known)
        for guess in template.variance.guesses(1.0)[:3]
    )
    held = tuple(np.flatnonzero(~free).tolist())
    return Setup(plan, held, bool(stationary), scalable, starts), Inputs(theta, x, rows, penalty)


def _penalty(model: Model, names: list[str], free: Real, prior: Any) -> tuple[Penalty, Real]:
    """The model's prior, or one whose numbers may be traced; and which parameters it covers."""
    pairs = {}
    if isinstance(prior, Mapping) and is_traced(dict(prior)):
        pairs = {key: as_float64(pair, f"the prior on {key}") for key, pair in prior.items()}
        if any(pair.shape != (2,) for pair in pairs.values()):
            raise InputError("each term of a prior must be (mean, sd)")
        prior = {key: (float(i), 1.0) for i, key in enumerate(pairs)}  # Each mean is a position.
    plain = Layout.of(model).build(np.ones(len(names)))
    plain = plain if prior is None else with_fields(plain, prior=as_prior(prior))
    terms = [term for term in normals(plain) if free[names.index(term.name)]]
    penalty = Penalty.of(terms, names, np.ones(len(names)), np.zeros(len(names)))
    covered = penalty.inverse_sd > 0
    if pairs:
        means, sds = jnp.stack(list(pairs.values()))[penalty.mean.astype(int)].T
        penalty = penalty._replace(mean=means, inverse_sd=jnp.where(covered, 1 / sds, 0.0))
    return penalty, covered
