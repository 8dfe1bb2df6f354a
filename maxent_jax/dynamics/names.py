"""From names such as "gjr" or "arma(2,1)" to components."""

import re
from collections.abc import Callable
from typing import TypeVar

from ..core.errors import InputError, check_choice
from ..core.parameters import widened
from ..entropy.base import Density
from . import registry
from .mean import Mean
from .shape import MovingShape, ShapeDynamics
from .variance import Variance

T = TypeVar("T")
_BRACKETS = {
    "ewma": "hold the decay with EWMA(decay=0.97), or by fixing lam",
    "figarch": "d is always estimated, unless you fix it",
}


def _build(argument: str, name: object, known: dict[str, Callable[..., T]], **more: object) -> T:
    match = re.fullmatch(r"([a-z-]+)(?:\((\d+(?:,\d+)*)\))?", str(name).lower().replace(" ", ""))
    stem = str(name).lower().partition("(")[0].strip()
    if match is None and stem in known:
        hint = _BRACKETS.get(stem, "a range of them is for model_grid and the command compare")
        raise InputError(
            f"the brackets of {name!r} may hold only whole orders, as in (1,1): {hint}"
        )
    check_choice(argument, match[1] if match and isinstance(name, str) else name, known)
    assert match is not None
    orders = [int(order) for order in match[2].split(",")] if match[2] else []
    try:
        return known[match[1]](*orders, **more)
    except TypeError:
        raise InputError(f"{argument} {name!r} has too many orders") from None


def as_mean(mean: str | Mean, regressors: tuple[str, ...] = ()) -> Mean:
    """Resolve the name of a mean."""
    if isinstance(mean, Mean):
        return mean
    return _build("mean", mean, registry.names(Mean), regressors=regressors)


def as_variance(variance: str | Variance, regressors: tuple[str, ...] = ()) -> Variance:
    """Resolve the name of a variance model."""
    if isinstance(variance, Variance):
        return widened(variance)
    if isinstance(variance, type) and issubclass(variance, Variance):
        raise InputError(f"variance must be an instance, not a class: pass {variance.__name__}()")
    return _build("variance", variance, registry.names(), regressors=regressors)


def as_shape_dynamics(
    dynamics: str | ShapeDynamics | None, density: Density
) -> ShapeDynamics | None:
    """Resolve the name of a shape model. A constant shape is None."""
    if isinstance(dynamics, ShapeDynamics):
        return dynamics.bound(density)
    if dynamics is None or dynamics == "constant":
        return None
    check_choice("shape_dynamics", dynamics, ("constant", "skew", "full"))
    moves = [p.name for p in density.describe() if p.odd or dynamics == "full"]
    if not moves:
        raise InputError(
            f"shape_dynamics={dynamics!r} has nothing to move in the {density.label} density: "
            "choose shannon, tsallis, kapur or skewt"
        )
    return MovingShape(moves).bound(density)
