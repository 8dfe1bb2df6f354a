"""What a portfolio takes from the results of its margins."""

from collections.abc import Container, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...api.panel import Results
from ...arrays import Real
from ...compiling.threads import in_threads
from ...core.errors import InputError, group_warnings, held_warnings, list_assets
from ...core.notes import Note, span_of
from ...forecasting.rolling import Walk, Window, one_step
from ...inputs import timeline
from ...inputs.ahead import steps_ahead
from ...inputs.data import Data, own_regressors
from ...model import Model
from ...model.distributions.predictive import Predictive
from ...model.specification import shown_params
from ...report.tables import label
from ...results.result import Result
from ...results.run import Run
from ..inputs.alignment import own_returns
from ..inputs.calendar import Calendar
from ..numerics import margins
from ..numerics.dependence import Dependence
from ..numerics.student import REACH

_RESTATED = 10
"""The most of an asset's own dates that an update may cover, and give it no return on."""
Margins = Mapping[Hashable, Result]


def results_of(results: Margins) -> Results:
    """The margins, as `fit_many` would give them."""
    names = dict.fromkeys(name for r in results.values() for name in shown_params(r.model))
    return Results(list(names), dict(results))


def calendar_of(results: Margins) -> Calendar:
    """The dates of all their rows."""
    return Calendar.of([result.run.data for result in results.values()])


def reported_dates(results: Margins, calendar: Calendar, among: Container[Hashable]) -> int:
    """How many dates there are from the first row that any of some margins reports."""
    pairs = zip(results.items(), calendar.places, strict=True)
    firsts = [places[result.run.skip] for (asset, result), places in pairs if asset in among]
    return len(calendar.dates) - int(min(firsts))


def filter_margins(
    results: Margins, frame: pd.DataFrame, regressors: Any, dates: pd.Index
) -> tuple[Margins, list[Note]]:
    """Each margin that has new returns, carried over them; and what to warn of.

    One of the `dates` on which an asset has no return is its holiday, and not a gap.
    """
    carried: dict[Hashable, Result] = {}
    warnings: dict[Hashable, list[Note]] = {}
    for (asset, result), column in zip(results.items(), own_returns(frame).values(), strict=True):
        last = result.run.data.given_index[-1:]
        if not column.count():
            lines = timeline.as_comparable_times(frame.index, last)
            if not lines or lines[0][-1] < lines[1][0] or sum(lines[0] <= lines[1][0]) > _RESTATED:
                raise InputError(f"there are no returns for {asset!r}")
            continue
        closed = _after(dates, last)
        try:
            columns = own_regressors(regressors, asset) if result.model.regressors else None
            with held_warnings() as warnings[asset]:
                carried[asset] = Result(result.record.continued(column, columns, closed))
        except InputError as error:
            raise InputError(f"for {asset!r}, {error}") from None
    return carried, group_warnings(warnings, "filter those margins alone to see them")


def _after(labels: pd.Index, last: pd.Index) -> pd.Index:
    """Those that are known to be later than the one in `last`."""
    lines = timeline.as_comparable_times(labels, last)
    return labels[:0] if lines is None else labels[lines[0] > lines[1][0]]


def scores_of(
    results: Margins, calendar: Calendar, dependence: Dependence
) -> tuple[Real, list[Note]]:
    """Normal scores by (date, asset), and a warning if any is out of reach."""
    runs = [result.run for result in results.values()]
    rows = [np.arange(run.model.held_back, len(run.data)) for run in runs]
    models = [run.model for run in runs]
    if any(r.record.filtered or r.model.variance.advances_in_blocks for r in results.values()):
        whole = in_threads(lambda run: run.all_paths, runs)
        paths = [path.rows(scored) for path, scored in zip(whole, rows, strict=True)]
        z, shapes = [path.z for path in paths], [path.shapes for path in paths]
    else:
        seen, z = in_sample(models, [run.data for run in runs], rows)
        shapes = [predictive.shapes for predictive in seen]
    unclipped = margins.quick_scores(models, shapes, z)[0]
    scores, beyond = zip(
        *(
            margins.clip_scores(dependence, m.density, x)
            for m, x in zip(models, unclipped, strict=True)
        ),
        strict=True,
    )
    counts = np.nan_to_num(calendar.totals(beyond))
    if not counts.any():
        return calendar.scores(scores), []
    assets = [asset for i, asset in enumerate(results) if counts[:, i].any()]
    labels = calendar.dates[counts.any(axis=1)]
    whose = f" of {list_assets(assets)}, the first on {label(labels[0])},"
    dates = span_of(timeline.moments(labels), slice(None))
    asset = assets[0] if len(assets) == 1 else None
    warning = Note(out_of_reach(int(counts.sum()), whose), "data", asset, dates)
    return calendar.scores(scores), [warning]


def in_sample(
    models: list[Model], samples: list[Data], rows: Sequence[Real]
) -> tuple[list[Predictive], list[Real]]:
    """For each model, on some rows of its sample: the distributions, and the shocks z."""
    walks = [
        Walk(model, data.x, data.rows, Window(0, len(data), len(data)))
        for model, data in zip(models, samples, strict=True)
    ]
    whole = one_step(walks, [int(traded[0]) for traded in rows])
    seen = [
        predictive.rows(traded - traded[0]) for predictive, traded in zip(whole, rows, strict=True)
    ]
    return seen, [
        predictive.standardise(d.x[traded])
        for predictive, d, traded in zip(seen, samples, rows, strict=True)
    ]


def out_of_reach(count: int, whose: str = "") -> str:
    """The warning for returns that are too improbable to transform."""
    return (
        f"{count:,} returns{whose} have a probability under 1e-17 in their margins, and the copula "
        f"takes each as a normal score of ±{REACH}: give the margins heavier tails"
    )


def next_volatilities(results: Margins) -> Real:
    """Each margin's, on its usual next date. One that needs its next regressors gives its last."""

    def variance(run: Run) -> Real:
        if run.model.regressors_ahead:
            return run.all_paths.variances[-1:]
        return run.step_with(steps_ahead(run.model, run.data, 1, None, None)[0]).variance

    return np.sqrt(
        np.concatenate(in_threads(variance, [result.run for result in results.values()]))
    )
