"""Every combination of some names and orders, as models."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

from ..core import limits
from ..core.errors import InputError, check_count
from ..entropy.density import as_density
from ..model import Model

PARTS = ("mean", "variance", "density", "shape_dynamics")


def model_grid(
    mean: Any = "constant",
    variance: Any = "garch",
    density: Any = "tsallis",
    shape_dynamics: Any = "constant",
    **common: Any,
) -> list[Model]:
    """Every combination of the choices, for `compare`.

    Each argument is what `Model` takes, or a list of those. An order may be a range, so that
    `"garch(1-2,1-2)"` stands for four. A density with no shape to move takes part once, as it is.

    Args:
        mean: As for `Model`.
        variance: As for `Model`.
        density: As for `Model`.
        shape_dynamics: As for `Model`.
        **common: Other arguments of `Model`, for all of them.
    """
    return grid_of(
        lambda **parts: Model(**parts, **common), mean, variance, density, shape_dynamics
    )


def grid_of(build: Callable[..., Model], *choices: Any) -> list[Model]:
    """The distinct models that `build` makes of the choices for each of the `PARTS`."""
    listed = [
        [
            name
            for one in (given if isinstance(given, list | tuple) else [given])
            for name in _spelled(one)
        ]
        for given in choices
    ]
    check_count("the number of models", math.prod(map(len, listed)), 1, limits.MODELS)
    models: dict[str, list[Model]] = {}
    for combination in itertools.product(*listed):
        parts = dict(zip(PARTS, combination, strict=True))
        shape, described = parts["shape_dynamics"], as_density(parts["density"]).describe()
        if not described or (shape == "skew" and not any(p.odd for p in described)):
            parts["shape_dynamics"] = "constant"
        model = build(**parts)
        if model not in models.setdefault(model.label, []):
            models[model.label].append(model)
    return [model for alike in models.values() for model in alike]


def _spelled(name: Any) -> Iterator[Any]:
    """Each name that one with ranges of orders stands for."""
    match = re.search(r"(\d+) *- *(\d+)", name) if isinstance(name, str) else None
    if match is None:
        yield name
        return
    low, high = int(match[1]), int(match[2])
    if not low <= high <= limits.ORDER:
        raise InputError(f"a range of orders must rise, to at most {limits.ORDER}; got {name!r}")
    for order in range(low, high + 1):
        yield from _spelled(f"{name[: match.start()]}{order}{name[match.end() :]}")
