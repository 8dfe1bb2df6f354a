"""A portfolio's next steps, and each margin's own returns in them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Real
from ...compiling.threads import in_threads
from ...core.errors import InputError
from ...dynamics.sample import Row
from ...forecasting.forecast import Forecaster, Request
from ...inputs.ahead import forecast_index, steps_ahead, usual_dates
from ...inputs.data import own_regressors
from ...preparing.exchanges import checked_calendar
from ..inputs.calendar import Calendar
from ..numerics import margins
from ..numerics.response import quickest
from ..numerics.running import Margin, Running, known_margins
from .margin_results import Margins


class Ahead(NamedTuple):
    """The steps after the last date."""

    results: Margins
    index: pd.Index
    counts: Real
    """By (step, asset), how many of the asset's own returns the step holds."""
    rows: list[Row]
    """For each margin, the compiled rows of those returns."""

    @classmethod
    def of(
        cls,
        results: Margins,
        calendar: Calendar,
        steps: int,
        regressors: Any,
        dates: Any,
        exchange: str | None,
    ) -> "Ahead":
        """From the arguments of a forecast."""
        if regressors is not None and not any(r.model.regressors for r in results.values()):
            raise InputError("regressors were passed, but no margin uses any")
        assets, named = list(results), not (dates is None or isinstance(dates, bool))

        def rows_of(i: int, count: int, *when: Any) -> tuple[Row, pd.Index | None]:
            run = results[assets[i]].run
            try:
                given = (
                    own_regressors(regressors, assets[i]) if run.model.regressors_ahead else None
                )
                return steps_ahead(run.model, run.data, count, given, *when)
            except InputError as error:
                raise InputError(f"for {assets[i]!r}, {error}") from None

        others = [i for i in range(len(assets)) if i not in calendar.weekends] or [0]
        latest = max(others, key=lambda i: calendar.places[i][-1])
        rows = {i: rows_of(i, steps, dates if named else None, exchange)[0] for i in others}
        labels = None
        counts: Real = np.ones((steps, len(assets)), int)
        if named or (dates and results[assets[latest]].model.pattern):
            labels = rows_of(latest, steps, dates, exchange)[1]
        elif dates or calendar.weekends:
            past = calendar.dates
            labels = usual_dates(past, past, steps, checked_calendar(exchange))
        if calendar.weekends:
            counts = calendar.counts_ahead(labels)
            rows |= {i: rows_of(i, int(counts[:, i].sum()), None)[0] for i in calendar.weekends}
        index = forecast_index(steps, labels if named or dates else None)
        return cls(results, index, counts, [rows[i] for i in range(len(assets))])

    def margins(self, paths: int) -> list[Margin]:
        """Each one after its last return. For many `paths`, a slow one may have a stand-in."""
        runs, totals = [result.run for result in self.results.values()], self.counts.sum(axis=0)
        samplers = margins.constant_samplers([run.model for run in runs])

        def ready(i: int) -> Any:
            if (steps := int(totals[i])) == 1:
                return runs[i].step_with(self.rows[i])
            state = runs[i].last_state(steps)
            return quickest(Running(*state, self.rows[i], samplers[i], steps), paths)

        each = in_threads(ready, range(len(runs)))
        single = np.flatnonzero(totals == 1)
        known = known_margins([(runs[i].model, each[i], 0, samplers[i]) for i in single])
        return list((dict(enumerate(each)) | dict(zip(single, known, strict=True))).values())

    def moments(self) -> tuple[Real, Real]:
        """By (step, asset): the expected squared residuals, and the response to a residual."""
        shocks, responses, horizon = [], [], len(self.counts)
        for (asset, result), rows, counts in zip(
            self.results.items(), self.rows, self.counts.T, strict=True
        ):
            steps = int(counts.sum())
            recursions, state = result.run.last_state(steps)
            request = Request(steps, np.array([0.5]), rows, False, None, 20_000, 0)
            forecaster = Forecaster(recursions, request)
            if steps > 1 and forecaster.later_variance_is_infinite(quiet=True):
                raise InputError(
                    f"beyond one step {asset!r} has no variance, since its own is exponential in a "
                    "shock whose tails are power laws: use forecast for the quantiles"
                )
            squares = forecaster.squared_shocks(state)
            if np.isinf(squares).any():
                raise InputError(
                    f"beyond one step {asset!r} has no variance, since its shocks have no "
                    "kurtosis: use forecast for the quantiles"
                )
            shocks.append(np.add.reduceat(squares, np.cumsum(counts) - counts))
            response = result.model.mean.response(horizon)
            responses.append(np.eye(1, horizon)[0] if response is None else response)
        return np.stack(shocks, axis=1), np.stack(responses, axis=1)
