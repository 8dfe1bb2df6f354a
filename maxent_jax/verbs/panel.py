"""Fitting one model to many series."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

from ..core.errors import ConvergenceWarning, InputError, check_choice, warn
from ..core.frames import to_pandas
from ..estimation.batch import estimate_many
from ..estimation.covariance import KINDS
from ..estimation.devices import DeviceLike
from ..estimation.problem import Options
from ..inputs.data import as_data
from ..inputs.panels import columns_of, own_regressors
from ..model import Model
from ..results.panel import Results
from .fit import doubts_about, result_of
from .progress import progress_bar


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
    where = {"device": device, "client": client}
    results = fit_columns(model, returns, regressors, options, covariance, progress, **where)
    troubled = [*results.errors, *(key for key, one in results.items() if one._estimate.warnings)]
    if troubled:
        listed = ", ".join(map(repr, troubled[:5])) + ", ..." * (len(troubled) > 5)
        warn(
            f"{len(troubled)} of {len(results) + len(results.errors)} columns failed or have "
            f"warnings ({listed}): see their notes in the table",
            ConvergenceWarning,
        )
    return results


def fit_columns(
    model: Model,
    returns: Any,
    regressors: Any,
    options: Options,
    covariance: str,
    progress: bool | None,
    **where: Any,
) -> Results:
    """`fit_many`, once its options are checked. The results keep their warnings."""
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
        estimates = estimate_many(model, series, options, covariance, advance=advance, **where)
    for (key, data), one in zip(ready.items(), estimates, strict=True):
        outcomes[key] = (
            one
            if isinstance(one, InputError)
            else result_of(one, covariance, data, doubts_about(data, model))
        )
    return Results(list(model.params), outcomes)
