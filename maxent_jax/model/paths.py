"""Running a model's recursions over a whole series, inside compiled code."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Real, Series
from ..core.loops import kernels
from ..core.precision import is_traced
from ..dynamics.lagged import LaggedVariance
from ..dynamics.sample import SCALE, Anchor, Row, Sample, first_row
from ..dynamics.targeting import untargeted
from ..dynamics.variances.score import QScore
from ..entropy.solved import Solved
from .stepping import Recursions

if TYPE_CHECKING:
    from .model import Model


class Paths(NamedTuple):
    """The recursions' output for a whole series."""

    residuals: Series
    variances: Series
    shapes: Real | None
    """Every shape parameter, a row for each observation; None if the shape is constant."""
    anchor: Anchor

    @property
    def z(self) -> Real:
        """The standardised residuals."""
        return self.residuals / (jnp if is_traced(self.variances) else np).sqrt(self.variances)

    def rows(self, part: slice) -> "Paths":
        """The paths over some of the observations."""
        shapes = None if self.shapes is None else self.shapes[part]
        return Paths(self.residuals[part], self.variances[part], shapes, self.anchor)


def _unscaled(values: Real, row: Row) -> Real:
    return values / row[SCALE] if SCALE in row else values


def fixed_anchor(model: "Model", sample: Sample) -> Anchor:
    """The part of the anchor that no parameter enters."""
    centre = sample.mean(sample.x)
    if model.initial_variance == "backcast":
        held, residuals = (
            model.held_back,
            sample.x - (0.0 if model.mean.level == "zero" else centre),
        )
        if held or model.hold_back is not None:
            scored = 1.0 * sample.mask * (jnp.arange(len(sample.x)) >= held)
            residuals = model.mean.first_residuals(sample, scored)
        head = _unscaled(residuals, sample.regressors)[held : held + 75]
        weights = jnp.where(sample.mask[held : held + 75], 0.94 ** np.arange(len(head)), 0.0)
        return Anchor(centre, jnp.sum(weights * head * head) / jnp.sum(weights))
    spread = sample.mean(_unscaled(sample.x - centre, sample.regressors) ** 2)
    return Anchor(centre, spread * sample.size / jnp.maximum(sample.size - 1, 1))


def presample_terms(
    model: "Model", residual: Real, row: Row
) -> tuple[Real, tuple[Real, ...] | None]:
    """What `initial_variance="presample"` averages into the anchor's variance and news."""
    residual = _unscaled(residual, row)
    return residual * residual, model.variance.presample_news(residual)


def differentiable_paths(model: "Model", sample: Sample, density: Solved | None) -> Paths:
    """`whole_paths`, for a fit to differentiate.

    XLA can abort on the derivative of a loop that is marked as one kernel. So only the plain linear
    and lagged recursions keep that mark, and QScore, whose loops are never differentiated.
    """
    variance = untargeted(model.variance)
    plain = variance.parallel or isinstance(variance, LaggedVariance) or type(variance) is QScore
    with kernels(kernels.value and plain and not model.mean.sees_variance):
        return whole_paths(model, sample, density)


def whole_paths(
    model: "Model", sample: Sample, density: Solved | None, anchor: Anchor | None = None
) -> Paths:
    """Run the recursions over a whole series, from its own anchor or from another's."""
    own, form = anchor is None, model.recursion
    anchor = fixed_anchor(model, sample) if anchor is None else anchor
    residuals = model.mean.residuals(sample, anchor.centre, anchor.variance, form)
    if own and model.initial_variance == "presample":
        square, news = presample_terms(model, residuals, sample.regressors)
        anchor = Anchor(anchor.centre, sample.mean(square), news and tuple(map(sample.mean, news)))
    recursions = Recursions(model, anchor.centre, density)
    if model.mean.sees_variance:
        laws = recursions.replay(sample, anchor)[1]
        residuals, variances = jnp.where(sample.mask, sample.x - laws.mean, 0.0), laws.variance
    else:
        held = model.held_back
        before = recursions.before(anchor, first_row(sample.regressors, held), len(residuals))
        x, shocks = (_unscaled(values, sample.regressors) for values in (sample.x, residuals))
        x, rows, shocks = jax.tree.map(lambda v: v[held:], (x, sample.regressors, shocks))
        plain = Sample(x, rows, sample.size - held)
        variances = model.variance.filter(plain, shocks, before, anchor.centre, density, form)
        variances = jnp.pad(variances, (held, 0), mode="edge") if held else variances
        if SCALE in sample.regressors:
            variances *= sample.regressors[SCALE] ** 2
    paths = Paths(residuals, jnp.where(sample.mask, variances, 1.0), None, anchor)
    if model.shape_dynamics is None:
        return paths
    offsets = jnp.where(sample.mask[:, None], model.shape_dynamics.filter(paths.z, form), 0.0)
    return paths._replace(shapes=model.shape_dynamics.shapes(model.density, offsets))
