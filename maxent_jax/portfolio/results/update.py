"""Carrying a portfolio over new returns, with nothing estimated again."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Real
from ...core.errors import warn_each
from ...core.frames import last_close
from ...core.notes import Note
from ...inputs import timeline
from ...inputs.data import columns_of, split_frames
from ...scenarios.holdings import for_assets
from ..inputs import alignment, periods
from . import margin_results
from .record import PortfolioRecord

_RECENT = 200
_WAITING = Note(
    "the new returns do not end a period of the other assets, so the figures stay those of the "
    "last one; the new returns are kept, and the next filter sums them",
    "data",
)


def carried_over(
    record: PortfolioRecord, dates: pd.Index, returns: Any, regressors: Any
) -> PortfolioRecord:
    """The record on new returns. `dates` are those of its calendar."""
    assets, past = alignment.asset_index(record.margins), record.alignment
    models = [margin.model for margin in record.margins.values()]
    returns, regressors = split_frames(models, returns, regressors)
    given = dict(zip(assets, for_assets(columns_of(returns), assets, "returns"), strict=True))
    closes = _closes(record, list(given.values()))
    history, period = dates[-_RECENT:], periods.period_of(dates[-_RECENT:])
    frame, matched, offsets, repairs = alignment.join_columns(given, past, history)
    frame, running = alignment.with_waiting_returns(frame, dates, past, period)
    frame, aligned = alignment.on_longest_period(
        frame, past.finer, record.units.summed, running=running
    )
    aligned = dataclasses.replace(aligned, matched=matched, offsets=offsets, repairs=repairs)
    if frame.empty and len(aligned.dropped):
        warn_each([_WAITING])
        told = tuple(dict.fromkeys((*record.warnings, _WAITING)))
        return dataclasses.replace(record, alignment=aligned, warnings=told, closes=None)
    periods.refuse_restatement(history, frame.index, period)
    lines = timeline.as_comparable_times(history, frame.index)
    known = frame.index if lines is None else lines[0].union(lines[1])
    carried, margin_warnings = margin_results.filter_margins(
        record.margins, frame, regressors, known
    )
    margins = {**record.margins, **carried}
    calendar = margin_results.calendar_of(margins)
    scores, data_warnings = margin_results.scores_of(margins, calendar, record.fitted.dependence)
    warn_each(told := (*aligned.notes, *margin_warnings, *data_warnings))
    nobs = margin_results.reported_dates(margins, calendar, carried)
    changed: dict[str, Any] = {"margins": margins, "scores": scores, "alignment": aligned}
    changed["closes"] = closes
    return dataclasses.replace(record, **changed, nobs=nobs, warnings=told, filtered=True)


def _closes(record: PortfolioRecord, returns: list[Any]) -> Real:
    """The last prices after some new returns. An asset that has none keeps its own."""
    earlier = np.nan if record.closes is None else record.closes
    return np.where([len(x) > 0 for x in returns], list(map(last_close, returns)), earlier)
