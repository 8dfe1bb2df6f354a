"""`Model.to_free` and its kin: the chart, for concrete or traced values."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Real, Scalar, Vector
from ..core.errors import InputError
from ..core.parameters import flatten
from ..core.precision import as_float64, is_traced, run
from ..core.programs import program
from .chart import Chart
from .charting import chart_of
from .columns import bare, with_fields

if TYPE_CHECKING:
    from .model import Model

parameters_at = program("the coordinates")(Chart.parameters)
coordinates_of = program("the coordinates")(Chart.coordinates)


def _chart(model: "Model", stationary: bool) -> Chart:
    return chart_of(
        with_fields(bare(model), prior=None), {}, stationary=stationary, in_own_unit=True
    )


def to_free(model: "Model", stationary: bool) -> Vector:
    """Raises if concrete parameters are not those of any point."""
    chart, theta = _chart(model, stationary), flatten(model)
    found = run(coordinates_of, chart, theta)
    if not is_traced(found):
        back = run(parameters_at, chart, found, theta)[0]
        wrong = ~np.isclose(back, theta, rtol=1e-6, atol=1e-9)
        if wrong.any():
            names = ", ".join(np.array(list(model.params))[wrong])
            hint = ": for a persistence above 1, pass stationary=False" * stationary
            raise InputError(f"these lie beyond a constraint or a search range: {names}{hint}")
    return found


def from_free(model: "Model", vector: Any, stationary: bool) -> tuple[Real, Scalar]:
    """The parameters, and the log Jacobian."""
    chart, vector = _chart(model, stationary), as_float64(vector, "the coordinates")
    if vector.shape != (chart.layout.size,):
        raise InputError(
            f"the model has {chart.layout.size} coordinates; got an array of shape {vector.shape}"
        )
    if not is_traced(vector) and not np.isfinite(vector).all():
        raise InputError("the coordinates must be finite")
    return run(parameters_at, chart, vector, vector)
