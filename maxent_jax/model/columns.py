"""From a model's season, tick and measure to the plain columns that compiled code reads.

A pattern and a tick differ from fit to fit. As part of the model they would each need a program of
their own, so `compiled_form` moves them into the rows.
"""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Real, Series
from ..core.errors import InputError
from ..core.parameters import log_of
from ..core.precision import is_traced
from ..dynamics.sample import LOG_MEASURE, MEASURED, SCALE, SCORED, TICK, Row
from ..season.clock import Clock, clock_of
from ..season.estimation import estimate_pattern

if TYPE_CHECKING:
    from .model import Model

WALL, SPAN = "#wall", "#span"
"""The rows of a seasonal model's data that hold its `Clock`."""


def clock_rows(times: Any, zone: Any = None) -> Row:
    """Those rows, for a `DatetimeIndex`."""
    return dict(zip((WALL, SPAN), clock_of(times, zone), strict=True))


def with_fields(model: "Model", **fields: Any) -> "Model":
    """A copy with other static fields, and no checks."""
    changed = copy.copy(model)
    for name, value in fields.items():
        object.__setattr__(changed, name, value)
    return changed


def settled(model: "Model", x: Series, rows: Row, *, afresh: bool = False) -> "Model":
    """The model with the pattern and the tick that it takes from a sample, if it lacks them."""
    needs_pattern = model.season and (afresh or model.pattern is None)
    if (needs_pattern or model.tick == "auto") and is_traced(x):
        what = "season's pattern" if needs_pattern else "tick"
        raise InputError(f"traced returns cannot give the {what}: use result.model from a fit")
    if model.tick == "auto":
        model = with_fields(model, tick=smallest_move(x))
    if not needs_pattern:
        return model
    clock, tick = Clock(rows[WALL], rows[SPAN]), typical_tick(model, x, rows)
    return with_fields(model, pattern=estimate_pattern(str(model.season), x, clock, tick))


def typical_tick(model: "Model", x: Series, rows: Row) -> float:
    """A model's tick as one number, which is zero if it has none."""
    if isinstance(model.tick, str):
        return smallest_move(x) if model.tick == "auto" else float(np.median(rows[model.tick]))
    return model.tick or 0.0


def smallest_move(x: Series) -> float:
    """The typical return of one tick. Such returns are about twice as many as the zeros."""
    moves = np.abs(x[x != 0])
    if not len(moves):
        raise InputError('tick="auto" needs some returns that are not zero')
    rank = int(0.75 * min(len(x) - len(moves), len(moves) / 2))
    return float(np.partition(moves, rank)[rank])


def bare(model: "Model") -> "Model":
    """The model as compiled code takes it."""
    if model.season is None and model.tick is None:
        return model
    return with_fields(model, season=None, pattern=None, tick=None)


def compiled_form(model: "Model", rows: Row, size: int) -> tuple["Model", Row]:
    """A `settled` model and its rows as compiled code takes them. Twice is the same as once."""
    measure, found = model.variance.measure, dict(rows)
    if model.pattern is not None:
        wall, span = found.pop(WALL), found.pop(SPAN)
        found[SCALE] = model.pattern.at(Clock(wall, np.r_[np.nan, span[1:]]))
    if model.tick is not None:
        named = isinstance(model.tick, str)
        found[TICK] = found.pop(str(model.tick)) if named else np.full(size, model.tick)
    if model.held_back and SCORED not in found:
        found[SCORED] = 1.0 * (np.arange(size) >= model.held_back)
    if measure is not None and measure in found:
        values = found.pop(measure)
        backend: Any = jnp if is_traced(values) else np
        present = values > 0
        logs = backend.log(backend.where(present, values / found.get(SCALE, 1.0) ** 2, 1.0))
        found |= {LOG_MEASURE: logs, MEASURED: 1.0 * present}
    return bare(model), found


def in_units(rows: Row, scale: float) -> Row:
    """Compiled rows for returns that are divided by `scale`."""
    changed: dict[str, Real] = {}
    if TICK in rows:
        changed[TICK] = rows[TICK] / scale
    if LOG_MEASURE in rows:
        changed[LOG_MEASURE] = rows[LOG_MEASURE] - 2 * log_of(scale) * rows[MEASURED]
    return rows | changed


def check_finite(values: Real, what: str, where: Callable[[int], Any]) -> None:
    """Raise at the first value that is not. `where` names a row from its position."""
    faults = np.flatnonzero(~np.isfinite(values)).tolist()
    if faults:
        found = "NaN (a missing value)" if np.isnan(values[faults[0]]) else "an infinite value"
        more = f", and {len(faults) - 1:,} more that are not finite" * (len(faults) > 1)
        raise InputError(f"there is {found} in {what} at {where(faults[0])}{more}")


def check_column(model: "Model", name: str, values: Real, where: Callable[..., Any]) -> None:
    """Raise unless a concrete column suits its use. Only a measure may have NaN."""
    measured = name == model.variance.measure
    kind = "measure" if measured else "tick" if name == model.tick else "regressor"
    values = np.where(np.isnan(values), 0.0, values) if measured else values
    check_finite(values, f"the {kind} {name!r}", where)
    for at in np.flatnonzero(values < 0)[:1] if kind != "regressor" else ():
        hint = ": it must be a variance, not its logarithm, with NaN where it is missing" * measured
        raise InputError(f"the {kind} {name!r} is negative at {where(at)}{hint}")
