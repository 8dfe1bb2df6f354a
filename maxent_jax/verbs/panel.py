"""Fitting one model to many series."""

import dataclasses
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import ConvergenceWarning, InputError, check_choice, warn
from ..core.frames import to_pandas
from ..estimation.batch import estimate_many
from ..estimation.covariance import KINDS
from ..estimation.devices import DeviceLike
from ..estimation.problem import Options
from ..inputs.data import as_data
from ..model import Model
from ..results.result import Result
from .fit import doubts_about, result_of
from .progress import progress_bar


class Results(Mapping[Hashable, Result]):
    """A mapping from each column that could be fitted to its result."""

    def __init__(self, model: Model, outcomes: dict[Hashable, Result | InputError]):
        self._names, self._outcomes = list(model.params), outcomes
        self._results = {key: one for key, one in outcomes.items() if isinstance(one, Result)}

    def __getitem__(self, column: Hashable) -> Result:
        if column in self._outcomes and column not in self._results:
            raise KeyError(f"{column!r} could not be fitted: {self._outcomes[column]}")
        return self._results[column]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<Results: {len(self)} columns fitted, {len(self.errors)} not; see .table>"

    @property
    def errors(self) -> dict[Hashable, str]:
        """Why each of the other columns could not be fitted."""
        return {key: str(one) for key, one in self._outcomes.items() if key not in self._results}

    @property
    def table(self) -> pd.DataFrame:
        """By column: the estimates, `loglik`, `aic`, `bic`, `nobs`, `converged`, `note`."""
        rows = []
        for one in self._outcomes.values():
            if isinstance(one, Result):
                scores = [
                    one.loglik,
                    one.aic,
                    one.bic,
                    one.nobs,
                    one.converged,
                    "; ".join(note.removesuffix(".") for note in one.notes),
                ]
                rows.append([*one.model.params.values(), *scores])
            else:
                rows.append([*[np.nan] * (len(self._names) + 3), 0, False, str(one)])
        index = pd.Index(list(self._outcomes), name="column", tupleize_cols=False)
        return pd.DataFrame(
            rows, index, [*self._names, "loglik", "aic", "bic", "nobs", "converged", "note"]
        )


def fit_many(
    model: Model,
    returns: Any,
    regressors: Any = None,
    *,
    covariance: str = "robust",
    stationary: bool = True,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    device: DeviceLike = None,
    client: Any = None,
    progress: bool | None = None,
) -> Results:
    """Fit one model to every column, in batches. A bad column is reported, and stops no other.

    Args:
        model: What to fit.
        returns: A DataFrame, a mapping of series, or an array with a column for each. Columns may
            start and end at different rows, with NaN outside their own.
        regressors: As for `fit`, shared by all columns. In a mapping, a frame with the columns of
            `returns` gives each its own values, as a measure needs.
        covariance: As for `fit`.
        stationary: As for `fit`.
        fixed: As for `fit`.
        start: As for `fit`.
        device: As for `fit`. The columns are sharded over all the devices it names.
        client: A `dask.distributed.Client`, to spread the work over its workers.
        progress: Whether to show a bar. By default, in a terminal or a notebook.
    """
    check_choice("covariance", covariance, KINDS)
    options = Options.checked(model, stationary, fixed, start)
    columns, regressors, ready = columns_of(returns), to_pandas(regressors), {}
    outcomes: dict[Hashable, Any] = dict(columns)
    for key, column in columns.items():
        try:
            if not isinstance(column, InputError):  # The command passes on what it could not read.
                data = as_data(column, model, own_regressors(regressors, key))
                ready[key] = dataclasses.replace(data, name=key)
        except InputError as error:
            outcomes[key] = error
    series = [(data.x, data.rows) for data in ready.values()]
    with progress_bar("Fitting", len(series), progress) as advance:
        estimates = estimate_many(
            model, series, options, covariance, device=device, client=client, advance=advance
        )
    troubled = [key for key in columns if key not in ready]
    for (key, data), one in zip(ready.items(), estimates, strict=True):
        doubts = doubts_about(data, model)
        outcomes[key] = (
            one if isinstance(one, InputError) else result_of(one, covariance, data, doubts)
        )
        troubled += [key] * bool(isinstance(one, InputError) or one.warnings or doubts)
    if troubled:
        listed = ", ".join(map(repr, troubled[:5])) + ", ..." * (len(troubled) > 5)
        warn(
            f"{len(troubled)} of {len(columns)} columns failed or have warnings ({listed}): see "
            "their notes in the table",
            ConvergenceWarning,
        )
    return Results(model, outcomes)


def own_regressors(regressors: Any, key: Hashable) -> Any:
    """The regressors of one column."""
    if not isinstance(regressors, Mapping):
        return regressors
    own = {}
    for name, given in regressors.items():
        given = to_pandas(given, dated=True)
        several = isinstance(given, pd.DataFrame | Mapping)
        if several and key not in given:
            raise InputError(f"the frame of {name!r} has no column {key!r}")
        own[name] = given[key] if several else given
    return own


def columns_of(returns: Any) -> dict[Hashable, Any]:
    """Each series of a panel, by its name."""
    returns = to_pandas(returns, dated=True)
    if isinstance(returns, pd.DataFrame) and not returns.columns.is_unique:
        raise InputError(
            f"two columns are named {returns.columns[returns.columns.duplicated()][0]!r}"
        )
    if isinstance(returns, pd.DataFrame | Mapping):
        columns = dict(returns.items())
    elif isinstance(returns, list | tuple) and all(np.ndim(one) == 1 for one in returns):
        columns = dict(enumerate(returns))
    elif getattr(returns, "ndim", 0) == 2:
        columns = dict(enumerate(np.asarray(returns).T))
    else:
        raise InputError("returns must be a DataFrame, a mapping or list of series, or a 2-D array")
    if not columns:
        raise InputError("there are no columns to fit")
    return columns
