"""Priors: independent normals on parameters, or on their logarithms or logits."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core.errors import InputError
from ..core.precision import as_float64

if TYPE_CHECKING:
    from .model import Model

Prior = str | tuple[tuple[str, tuple[float, float]], ...] | None
"""As a model holds it: None, `"daily"`, or the items of the user's mapping."""
SCALES = ("", "ln", "logit")


class Normal(NamedTuple):
    """A normal prior on one parameter, on one of the `SCALES`."""

    name: str
    scale: str
    mean: float
    sd: float

    def __str__(self) -> str:
        return f"{self.scale} {self.name} {self.mean:g} ± {self.sd:g}".strip()


def as_prior(given: Any) -> Prior:
    """The argument of `Model` in a form that can be hashed."""
    if given is None or (isinstance(given, str) and given == "daily"):
        return given
    if not isinstance(given, Mapping | tuple | list) or not all(
        isinstance(given, Mapping) or (isinstance(item, tuple | list) and len(item) == 2)
        for item in given
    ):
        raise InputError(f'prior must be None, "daily" or {{name: (mean, sd)}}; got {given!r}')
    items = []
    for name, pair in dict(given).items():
        values = as_float64(pair, f"the mean and sd of the prior on {name}")
        if values.shape != (2,) or not (math.isfinite(values.sum()) and values[1] > 0):
            raise InputError(
                f"the prior on {name} must be (mean, sd), with sd above 0; got {pair!r}"
            )
        items.append((str(name), (float(values[0]), float(values[1]))))
    return tuple(items) or None


def normals(model: "Model") -> list[Normal]:
    """A model's prior, in the order of its parameters. Raises if it does not suit them."""
    if model.prior is None:
        return []
    known = {described.name: described for described in model.describe()}
    found: dict[str, Normal] = {}
    for key, pair in _daily(model).items() if isinstance(model.prior, str) else model.prior:
        match = None if key in known else re.fullmatch(r"(ln|log|logit)[ (](.+?)\)?", key)
        name, scale = (match[2], "logit" if match[1] == "logit" else "ln") if match else (key, "")
        if name not in known or name in found:
            fault = f"names {name} twice" if name in found else f"is on {key!r}, which is none"
            raise InputError(f"the prior {fault} of the parameters: {', '.join(list(known)[:20])}")
        if name in (*model.variance.set_beforehand, *model.variance.set_afterwards):
            raise InputError(
                f"{name} is not found by likelihood, so it can be fixed, but has no prior"
            )
        if scale and (known[name].low < 0 or (scale == "logit" and known[name].high > 1)):
            needs = "positive" if scale == "ln" else "between 0 and 1"
            raise InputError(f"a prior on {key} needs a parameter that is always {needs}")
        found[name] = Normal(name, scale, *pair)
    return [found[name] for name in known if name in found]


def _daily(model: "Model") -> dict[str, tuple[float, float]]:
    terms = {**model.variance.daily_prior(), **model.density.daily_prior()}
    terms |= model.shape_dynamics.daily_prior() if model.shape_dynamics else {}
    if not terms:
        raise InputError(
            'the prior "daily" covers none of the parameters of this model: give your own, as '
            "prior={name: (mean, sd)}"
        )
    return terms
