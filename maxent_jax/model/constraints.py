"""The constraints on a model's parameters."""

from collections import OrderedDict
from typing import TYPE_CHECKING

from ..core.arrays import Scalar

if TYPE_CHECKING:
    from .model import Model


def slacks(model: "Model", stationary: bool) -> OrderedDict[str, Scalar]:
    """What must not be negative, beyond each parameter's own range, named for where it is zero."""
    variance = model.variance
    found = (
        model.mean.constraints() | variance.constraints() | variance.constraints_on(model.density)
    )
    return OrderedDict(found | variance.stationarity() if stationary else found)
