"""A model run over a series, as arrays: its paths, its last state, and the steps after it."""

import dataclasses
import functools
from typing import Any

import numpy as np

from ..arrays import Real
from ..core.errors import DataWarning, check_count, warn
from ..dynamics.sample import TICK, InitialConditions, Row
from ..entropy.integrals import Tails
from ..forecasting.forecast import Forecaster, Request
from ..forecasting.simulation import news_impact
from ..inputs.ahead import steps_ahead
from ..inputs.data import Data
from ..model import Model
from ..model.columns import compiled_form
from ..model.distributions.predictive import Predictive
from ..model.evaluation import (
    advance,
    check_variances,
    evaluate,
    filter_in_blocks,
    initial_conditions,
    last_state,
    log_densities_along,
    long_run_component,
    next_prediction,
)
from ..model.recursions import Paths, Recursions, State
from ..model.regimes import RegimePaths, regime_paths
from ..model.specification import WARM_UP


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """A model, however it got its parameters, on a series. Each array is computed on demand."""

    model: Model
    data: Data
    skip: int = 0
    """Leading rows of `data` that only carry the recursions up to the rows that are reported."""
    anchor: InitialConditions | None = None
    """The initial conditions of an earlier sample. If None, `data` gives its own."""

    @functools.cached_property
    def reported(self) -> Data:
        """The rows that are reported."""
        return self.data[self.skip :]

    @functools.cached_property
    def rows(self) -> Row:
        """Their columns, in the compiled form."""
        return {name: column[self.skip :] for name, column in self._compiled[2].items()}

    @functools.cached_property
    def _evaluated(self) -> tuple[Paths, Real]:
        if not self.model.variance.advances_in_blocks:
            return evaluate(self.model, self.data.x, self.data.rows, self.anchor)
        return self.all_paths, log_densities_along(*self._compiled, self.all_paths)

    @property
    def _compiled(self) -> tuple[Model, Real, Row]:
        model, rows = compiled_form(self.model, self.data.rows, len(self.data))
        return model, self.data.x, rows

    @property
    def _in_blocks(self) -> tuple[Recursions, State, Paths]:
        """The one pass of a model that advances in blocks, which is slow enough to keep.

        In Python 3.11, `cached_property` would make the threads of a panel take turns.
        """
        if "_filtered" not in vars(self):
            filtered = filter_in_blocks(*self._compiled, self.initial_conditions)
            check_variances(filtered[2].variances)
            vars(self)["_filtered"] = filtered
        return vars(self)["_filtered"]

    @property
    def all_paths(self) -> Paths:
        """The residuals, variances and shapes on every row of `data`."""
        return self._in_blocks[2] if self.model.variance.advances_in_blocks else self._evaluated[0]

    @functools.cached_property
    def paths(self) -> Paths:
        """The same on the rows that are reported."""
        return self.all_paths.rows(slice(self.skip, None))

    @property
    def log_densities(self) -> Real:
        """The terms of the log-likelihood."""
        return self._evaluated[1][self.skip :]

    @property
    def scored_log_densities(self) -> Real:
        """The same, with those of the rows that only carry the recursions."""
        return self._evaluated[1][self.model.held_back :]

    @property
    def initial_conditions(self) -> InitialConditions:
        """What the recursions start from."""
        if self.anchor is None and self.model.initial_variance == WARM_UP:
            return initial_conditions(self.model, self.data.x, self.data.rows)
        return self.anchor or self.all_paths.initial_conditions

    @property
    def past_shocks(self) -> Real:
        """Every standardised residual that is scored, with those that only carry the recursions."""
        return self.all_paths.z[self.model.held_back :]

    @property
    def predictive(self) -> Predictive:
        """The distribution of each return, given those before it."""
        ticks = self.rows[TICK] if self.model.tick else None
        return Predictive.from_paths(self.model.density, self.reported.x, self.paths, ticks)

    @functools.cached_property
    def pit(self) -> Real:
        """The probability transform of each return."""
        return self.predictive.pit(self.reported.x)

    @functools.cached_property
    def regime_paths(self) -> RegimePaths:
        """The regimes' probabilities and variances, on every row of `data`."""
        initial = self.all_paths.initial_conditions
        return regime_paths(self.model, self.data.x, self.data.rows, initial)

    def long_run_variances(self) -> Real:
        """The long-run component of the variance."""
        data = self.data
        tau = long_run_component(self.model, data.x, data.rows, self.initial_conditions)
        return tau[self.skip :]

    def reference_quantiles(self, levels: Real) -> Real:
        """Of the density that residuals are set against. With regimes, that of the commonest."""
        parts = self.model.density.components
        commonest = np.argmax(self.regime_paths.smoothed.sum(axis=0)) if parts[1:] else 0
        return parts[commonest].at_values(Tails.var_and_es, levels)[0]

    def news_impact(self, shocks: Real) -> Real:
        """The next variance after each shock, on the day whose variance is the median."""
        data, variances = self.data, self.paths.variances
        day = self.skip + int(np.argsort(variances)[len(variances) // 2])
        return news_impact(self.model, data.x, data.rows, self.initial_conditions, day, shocks)

    def last_state(self, ahead: int) -> tuple[Recursions, State]:
        """The recursions after the last return, good for `ahead` more steps."""
        if self.model.variance.advances_in_blocks:
            return self._in_blocks[:2]
        return last_state(self.model, self.data.x, self.data.rows, self.initial_conditions, ahead)

    def next_step(self, dates: Any, calendar: str | None) -> Predictive:
        """The distribution of the return after the last. It keeps nothing in memory."""
        model, data = self.model, self.data
        rows = steps_ahead(model, data, 1, None, dates, calendar)[0]
        if not model.variance.advances_in_blocks:
            return self.step_with(rows)
        first = next_prediction(model, data.x, data.rows, self.initial_conditions, rows)
        return Predictive(model.density, *first)

    def step_with(self, rows: Row) -> Predictive:
        """The same, from the last state and that return's compiled row."""
        recursions, state = self.last_state(1)
        if self.model.variance.advances_in_blocks:
            return Predictive(self.model.density, *advance(recursions, state, np.zeros(1), rows)[1])
        request = Request(1, np.array([0.5]), rows, False, None, 1, 0)
        first = Forecaster(recursions, request).steps(state, None).first
        return Predictive(self.model.density, *first)

    def carried_over(self, data: Data, skip: int) -> "Run":
        """The same model on other data, whose first `skip` rows only carry the recursions."""
        skip = max(skip, self.model.held_back)
        check_count("the number of returns", len(data), skip + 1)
        warms_up = self.model.initial_variance == WARM_UP
        carried = Run(self.model, data, skip, None if warms_up else self.initial_conditions)
        if not np.isfinite(carried.log_densities).all():
            warn(
                "a return lies outside the fitted density's support: its log density is -inf",
                DataWarning,
            )
        return carried
