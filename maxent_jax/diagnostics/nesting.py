"""Whether one fitted model is a special case of another."""

from ..core.errors import InputError
from ..dynamics.targeting import untargeted
from ..entropy.base import Density
from ..entropy.density import MaxEnt
from ..entropy.entropies import Kapur, Shannon, Tsallis
from ..estimation.estimate import Estimate

_WITHIN = {(Shannon, Tsallis), (Shannon, Kapur)}
_RENAMED = {("t", "skewt"): {"nu": "eta"}, ("t", "tsallis"): {"nu": "q"}, ("normal", "ged"): {}}
"""A density that is a special case of one of another kind, and what its parameters become."""


def _density_conditions(a: Density, b: Density) -> dict[str, bool]:
    if not (isinstance(a, MaxEnt) and isinstance(b, MaxEnt)):
        alike = type(a) is type(b) or (a.label, b.label) in _RENAMED
        return {"the density is of another family": alike}
    entropies = (type(a.entropy), type(b.entropy))
    functions = [{moment.function for moment in one.basis.moments} for one in (a, b)]
    return {
        "the entropy is of another family": entropies[0] is entropies[1] or entropies in _WITHIN,
        "their moments or supports differ": functions[0] <= functions[1] and a.support == b.support,
    }


def degrees_of_freedom(small: Estimate, large: Estimate) -> int:
    """How many more parameters `large` estimates. Raises unless `small` is nested in it."""
    a, b = small.model, large.model
    renamed = _RENAMED.get((a.density.label, b.density.label), {})
    params = {renamed.get(name, name): value for name, value in a.params.items()}
    free = {renamed.get(name, name) for name in small.free}
    neutral = {"q": 1.0, "c": 0.0, "nu": 2.0, **b.variance.neutral}
    held = [name for name in b.params if name not in large.free]
    variances = [untargeted(model.variance) for model in (a, b)]
    forms = [getattr(model.mean, "form", None) for model in (a, b)]
    conditions = _density_conditions(a.density, b.density) | {
        "the variance is of another family": type(variances[0])
        in (type(variances[1]), *variances[1].contains),
        "their decays or truncations differ": all(
            len({getattr(one, name, None) for one in variances} - {None}) < 2
            for name in ("decay", "truncation")
        ),
        "their premiums differ": forms[0] in (None, forms[1]),
        "their seasons or ticks differ": (a.season, a.tick) == (b.season, b.tick),
        "their measures differ": a.variance.measure == b.variance.measure,
        "their initial variances differ": a.initial_variance == b.initial_variance,
        "their means differ": b.mean.level in ("constant", a.mean.level),
        "neither estimates all that the other does": free < set(large.free)
        and params.keys() <= b.params.keys(),
        "they fix a parameter at different values": all(
            name.endswith(".persistence")
            or b.params[name] == params.get(name, neutral.get(name, 0.0))
            for name in held
        ),
    }
    for reason, holds in conditions.items():
        if not holds:
            raise InputError(f"the models are not nested: {reason}; compare them by AIC or BIC")
    return len(large.free) - len(small.free)
