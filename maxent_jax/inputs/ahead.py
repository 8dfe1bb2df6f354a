"""What a forecast must know of the steps ahead: regressors, and the season's scales."""

from typing import Any

import pandas as pd

from ..core.errors import InputError
from ..dynamics.sample import SCALE, Row
from ..model import Model
from ..model.columns import WALL, check_column
from ..report.tables import label
from ..season.clock import as_times
from . import timeline
from .calendars import dates_ahead
from .data import Data, floats, given_columns


def steps_ahead(
    model: Model, past: Data, horizon: int, regressors: Any, dates: Any
) -> tuple[Row, pd.Index | None]:
    """The compiled rows of the next steps, and their labels if `dates` asks for them."""
    rows = _regressors(model, regressors, horizon, past.index)
    wanted, pattern = dates is not None and dates is not False, model.pattern
    if pattern is None:
        return rows, dates_ahead(past.index, horizon, dates) if wanted else None
    last = float(past.rows[WALL][-1])
    if wanted and dates is not True:
        labels = dates_ahead(past.index, horizon, dates)
    else:
        labels = pattern.after(last, horizon).as_unit(getattr(past.index, "unit", "us"))
        zone = getattr(past.index, "tz", None)
        labels = labels.tz_convert(zone) if labels.tz and zone else labels
    if not (times := as_times(labels)).is_monotonic_increasing:
        raise InputError("dates must be in time order, since each bar's scale depends on its span")
    return rows | {SCALE: pattern.following(last, times)}, labels if wanted else None


def _regressors(model: Model, regressors: Any, horizon: int, past: pd.Index) -> Row:
    """The regressors of the next `horizon` steps: those after `past`, or just that many."""
    names = model.regressors_ahead
    if not names and (regressors is None or model.regressors):
        return {}
    if regressors is None:
        raise InputError(
            f"a forecast needs the next {horizon} values of {list(names)}: pass regressors="
        )
    rows = {}
    for name, column in given_columns(names, regressors).items():
        if isinstance(column, pd.Series) and (
            column.index.dtype.kind != "i" or len(column) != horizon
        ):
            column = _after(column, past, f"the regressor {name!r}", horizon)
        rows[name] = floats(column, f"values of the regressor {name!r}")
        if len(column) != horizon:
            raise InputError(
                f"the regressor {name!r} needs one row for each of the {horizon} steps after "
                f"{label(past[-1])}; got {len(column)}"
            )
        check_column(model, name, rows[name], lambda at: at + 1)
    return rows


def _after(column: pd.Series, past: pd.Index, what: str, horizon: int) -> pd.Series:
    """The first rows after `past`. If that cannot be told, the column as it is."""
    lines = timeline.on_one_line(column.index, past)
    if lines is None:
        return column
    if timeline.zones_differ(*lines):
        if len(column) == horizon:
            return column
        raise InputError(str(timeline.zone_advice(what, column.index, past)))
    column = column.set_axis(lines[0])
    return column[lines[0] > lines[1][-1]].sort_index().iloc[:horizon]
