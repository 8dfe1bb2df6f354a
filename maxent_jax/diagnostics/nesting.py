"""Whether one fitted model is a special case of another."""

from ..core.errors import InputError
from ..entropy.entropies import Kapur, Shannon, Tsallis
from ..estimation.estimate import Estimate

_WITHIN = {(Shannon, Tsallis), (Shannon, Kapur)}


def degrees_of_freedom(small: Estimate, large: Estimate) -> int:
    """How many more parameters `large` estimates. Raises unless `small` is nested in it."""
    a, b = small.model, large.model
    entropies = (type(a.density.entropy), type(b.density.entropy))
    functions = [{moment.function for moment in model.density.basis.moments} for model in (a, b)]
    neutral = {"q": 1.0, "c": 0.0, **b.variance.neutral}
    held = [name for name in b.params if name not in large.free]
    conditions = {
        "the entropy is of another family": entropies[0] is entropies[1] or entropies in _WITHIN,
        "the variance is of another family": type(a.variance)
        in (type(b.variance), *b.variance.contains),
        "their moments or supports differ": functions[0] <= functions[1]
        and a.density.basis.support == b.density.basis.support,
        "their seasons or ticks differ": (a.season, a.tick) == (b.season, b.tick),
        "their measures differ": a.variance.measure == b.variance.measure,
        "their initial variances differ": a.initial_variance == b.initial_variance,
        "their means differ": b.mean.level in ("constant", a.mean.level),
        "neither estimates all that the other does": set(small.free) < set(large.free)
        and a.params.keys() <= b.params.keys(),
        "they fix a parameter at different values": all(
            name.endswith(".persistence")
            or b.params[name] == a.params.get(name, neutral.get(name, 0.0))
            for name in held
        ),
    }
    for reason, holds in conditions.items():
        if not holds:
            raise InputError(f"the models are not nested: {reason}; compare them by AIC or BIC")
    return len(large.free) - len(small.free)
