"""What a forecast must know of the steps ahead: their dates, regressors and seasonal scales."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.frames import to_pandas
from ..dynamics.sample import DATE, SCALE, SPAN, WALL, Row
from ..model import Model
from ..model.columns import check_column, date_rows
from ..model.covariates import lags_ahead
from ..model.pretrained_rules import has_dates
from ..report.tables import label
from ..season.calendar import DAY, Clock, as_times, clock_of, times_of, went_back
from . import timeline
from .data import Data, floats, given_columns


def dates_ahead(past: pd.Index, horizon: int, given: Any) -> pd.Index:
    """The labels of the next steps: those of `given` that are later, or `past`'s own pattern."""
    if given is not True:
        index = pd.Index(given)
        lines = timeline.as_comparable(index, past)
        if lines is not None and not timeline.zones_differ(*lines):
            index = index[lines[0] > lines[1][-1]]
        if len(index) < horizon:
            raise InputError(f"dates needs {horizon} labels after the sample; got {len(index)}")
        return index[:horizon].rename("date")
    if isinstance(past, pd.PeriodIndex) and (np.diff(past.asi8[-30:]) == 1).all():
        return pd.period_range(past[-1] + 1, periods=horizon, name="date")
    times = timeline.moments(past[-500:])
    if times is None:
        raise InputError("the returns have no dates: leave dates= out, or pass the labels in it")
    step = _pattern(times)
    if step is None:
        raise InputError(
            "the dates of the returns follow no simple pattern: pass those to come, as dates=[...]"
        )
    dates = pd.date_range(times[-1], periods=horizon + 1, freq=step, name="date")
    return dates[1:].as_unit(times.unit)


def _pattern(times: pd.DatetimeIndex) -> Any:
    """An offset that leads from each time to the next, but for holidays."""
    if len(times) < 3 or not (times.is_monotonic_increasing and times.is_unique):
        return None
    local = times.tz_localize(None)
    days = np.diff(local.to_numpy().astype("M8[D]")).astype(int)
    if days.min() > 0 and np.quantile(days, 0.3) == 1:
        usual = np.bincount(local.day_of_week, minlength=7) > len(local) / 50
        usual[local[-1].day_of_week] = True
        return pd.offsets.CustomBusinessDay(weekmask=usual.tolist())
    if found := times.freq or pd.infer_freq(times):
        return found
    if np.median(days) == 7:
        return pd.DateOffset(weeks=1)
    if days.min() > 24 and days.max() < 36 and local.day.min() > 20:
        return pd.offsets.BMonthEnd() if local[-1] == local[-1] + pd.offsets.BMonthEnd(0) else None
    return None


def date_rows_ahead(model: Model, rows: Row, horizon: int, past: Any, labels: Any = None) -> Row:
    """The compiled dates of the next steps, if the variance reads them: `labels`, or the usual."""
    if not model.variance.sees_dates:
        return {}
    if not has_dates(rows):
        return {DATE: np.full(horizon, np.nan)}
    if labels is None:
        if model.pretraining:  # Its returns are daily, whatever else is wrong with their dates.
            labels = _days_after(np.unique(rows[WALL][-500:] // DAY).tobytes(), horizon)
        else:
            labels = dates_ahead(past, horizon, True)
    return date_rows(model, labels)


@functools.lru_cache(maxsize=16)
def _days_after(days: bytes, horizon: int) -> pd.Index:
    """The series of a panel mostly share their days, and pandas is slow to find the next."""
    return dates_ahead(times_of(np.frombuffer(days) * DAY, None), horizon, True)


def steps_ahead(
    model: Model, past: Data, horizon: int, regressors: Any, dates: Any
) -> tuple[Row, pd.Index | None]:
    """The compiled rows of the next steps, and their labels if `dates` asks for them."""
    rows, labels = _daily_rows(model, past, horizon, regressors, dates)
    return rows | covariates_ahead(model, past.rows, rows, regressors), labels


def covariates_ahead(model: Model, past: Row, ahead: Row, regressors: Any) -> Row:
    """The lags of any covariates at the dates `ahead`. Only a column that goes on is read."""
    if not model.covariates:
        return {}
    given, later = to_pandas(regressors, dated=True), {}
    given = (
        {given.name or model.covariates[0].name: given} if isinstance(given, pd.Series) else given
    )
    if given is not None and not any(name in given for name in model.regressors):
        raise InputError(f"regressors= has none of the model's columns: {list(model.regressors)}")
    for term in model.covariates:
        if given is not None and term.name in given:
            later[term.name] = column = to_pandas(given[term.name], dated=True)
            times = (
                timeline.moments(column.dropna().index) if isinstance(column, pd.Series) else None
            )
            if times is not None and not (clock_of(times).wall > past[WALL][-1]).any():
                del later[term.name]
    return lags_ahead(model, past, ahead[DATE], later)


def _daily_rows(
    model: Model, past: Data, horizon: int, regressors: Any, dates: Any
) -> tuple[Row, pd.Index | None]:
    rows = _regressors(model, regressors, horizon, past.index)
    wanted, pattern = dates is not None and dates is not False, model.pattern
    if pattern is None:
        labels = dates_ahead(past.index, horizon, dates) if wanted else None
        return rows | date_rows_ahead(model, past.rows, horizon, past.index, labels), labels
    last, fold = float(past.rows[WALL][-1]), went_back(Clock(past.rows[WALL], past.rows[SPAN]))
    if wanted and dates is not True:
        labels = dates_ahead(past.index, horizon, dates)
    else:
        labels = pattern.after(last, horizon, fold).as_unit(getattr(past.index, "unit", "us"))
        zone = getattr(past.index, "tz", None)
        labels = labels.tz_convert(zone) if labels.tz and zone else labels
    if not (times := as_times(labels)).is_monotonic_increasing:
        raise InputError("dates must be in time order, since each bar's scale depends on its span")
    rows |= date_rows(model, times) | {SCALE: pattern.following(last, times, fold)}
    return rows, labels if wanted else None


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
        is_series = isinstance(column, pd.Series)
        if is_series and (column.index.dtype.kind != "i" or len(column) != horizon):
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
    lines = timeline.as_comparable(column.index, past)
    if lines is None:
        return column
    if timeline.zones_differ(*lines):
        if len(column) == horizon:
            return column
        raise InputError(str(timeline.zone_advice(what, column.index, past)))
    column = column.set_axis(lines[0])
    return column[lines[0] > lines[1][-1]].sort_index().iloc[:horizon]


def forecast_index(horizon: int, dates: pd.Index | None = None) -> pd.Index:
    """The labels of a forecast's rows: its dates if it has any, or else the steps from 1."""
    return pd.RangeIndex(1, horizon + 1, name="horizon") if dates is None else dates
