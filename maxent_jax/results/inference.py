"""What a result can say of its own estimates, beyond their standard errors."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.arrays import Real
from ..core.buckets import bucket
from ..core.errors import DataWarning, InputError, warn
from ..core.precision import run
from ..diagnostics import stability
from ..diagnostics.nesting import degrees_of_freedom
from ..diagnostics.residuals import Test, chi_square
from ..dynamics.sample import WEIGHT, padded_sample
from ..estimation import implicit, objective
from ..estimation.setups import arranged
from ..model.columns import compiled_form
from .record import Record

if TYPE_CHECKING:
    from .result import Result


def has_inference(record: Record) -> bool:
    """Whether the estimates are a maximum on these very returns, with standard errors."""
    return not record.filtered and record.covariance != "none" and record.estimate.converged


def _arranged(record: Record, what: str) -> tuple[implicit.Setup, implicit.Inputs]:
    if record.filtered:
        raise InputError(f"{what} needs a fit to these very returns, and they were only filtered")
    if not has_inference(record):
        raise InputError(f"{what} needs a fit that converged and has standard errors")
    estimate, data = record.estimate, record.data
    model, rows = compiled_form(estimate.model, data.rows, len(data))
    fixed = {n: v for n, v in model.params.items() if estimate.marks.get(n) == "fixed"}
    stationary = all(room > -1e-9 for room in model.variance.stationarity().values())
    return arranged(model, data.x, rows, fixed, None, stationary)


def influence(record: Record) -> Real:
    """`Result.influence`, by (observation, parameter)."""
    return run(implicit.influence, *_arranged(record, "influence"))[record.skip :]


def stability_tested(record: Record) -> Real:
    """The parameters that the likelihood decided, and that have a standard error."""
    model = record.estimate.model
    afterwards = np.isin(list(model.params), model.variance.set_afterwards)
    return (np.diag(record.estimate.covariance) > 0) & ~afterwards


def nyblom(record: Record) -> pd.DataFrame:
    """`Result.nyblom`."""
    tested = stability_tested(record)
    if has_inference(record) and not tested.any():
        raise InputError("Nyblom's test needs an estimated parameter, and this fit has none")
    setup, given = _arranged(record, "Nyblom's test")
    sample = padded_sample(given.x, given.rows, bucket(len(given.x)))
    scores = run(objective.scores, setup.plan, given.theta, sample)[record.skip : len(given.x)]
    names = pd.Index([*np.array(setup.plan.names)[tested].tolist(), "joint"], name="parameter")
    statistic, pvalue = stability.nyblom(scores[:, tested])
    return pd.DataFrame({"statistic": statistic, "pvalue": pvalue}, names)


def lr_test(one: "Result", other: "Result") -> Test:
    """`Result.lr_test`."""
    if not isinstance(other, type(one)) or not np.array_equal(one._data.x, other._data.x):
        raise InputError("a likelihood-ratio test needs two results on the same returns")
    if one._record.filtered or other._record.filtered:
        raise InputError("a likelihood-ratio test needs fitted results, not filtered ones")
    pair = sorted((one, other), key=lambda result: len(result._estimate.free))
    small, large = (result._estimate for result in pair)
    df, gain = degrees_of_freedom(small, large), pair[1].joint_loglik - pair[0].joint_loglik
    lower = gain < -1e-3 and not large.model.prior
    if lower or not (small.converged and large.converged):
        warn("one of the fits is not at its maximum, so the test is not valid", DataWarning)
    if any(WEIGHT in each._data.rows or each._record.covariance == "none" for each in pair):
        raise InputError("a likelihood-ratio test needs unweighted fits with standard errors")
    for doubtful, cause in (
        (
            small.model.prior or large.model.prior,
            "a fit with a prior is not at the maximum of the likelihood",
        ),
        (
            large.model.shape_dynamics and not small.model.shape_dynamics,
            "persistence is not identified under a constant shape",
        ),
    ):
        if doubtful:
            warn(f"{cause}, so the p-value is only a guide", DataWarning)
    return chi_square(2 * gain, df)
