"""Sampling the posterior of a model's parameters."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import ConvergenceWarning, InputError, check_count, warn
from ..core.parameters import Parameter
from ..estimation import sampling
from ..estimation.devices import DeviceLike, devices_for, on_chosen
from ..estimation.problem import Options, Problem
from ..estimation.runner import run_one
from ..estimation.search import probed
from ..inputs.data import as_data
from ..model import Model
from ..results.posterior import Posterior
from .fit import fit_data
from .progress import progress_bar


def sample_posterior(
    model: Model,
    returns: Any,
    regressors: Any = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 300,
    seed: Any = 0,
    acceptance: float = 0.85,
    stationary: bool = True,
    fixed: Mapping[str, float] | None = None,
    device: DeviceLike = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior by NUTS, from BlackJAX. It needs the `bayes` extra.

    A parameter has the model's prior, if that covers it, and otherwise a Cauchy prior of scale 10
    for returns of variance 1; a network's weight has a standard normal. All are cut to the
    constraints. It warns if the chains disagree, diverge, or hold too few effective draws.

    Args:
        model: What to sample. It is fitted first, and the chains start around that fit.
        returns: As for `fit`.
        regressors: As for `fit`.
        draws: How many to keep from each chain.
        chains: How many to run side by side.
        warmup: The draws of each chain that tune the sampler, and are dropped.
        seed: A whole number or a JAX key.
        acceptance: The rate to tune for. A higher one takes smaller steps.
        stationary: As for `fit`.
        fixed: As for `fit`.
        device: As for `fit`.
        progress: As for `fit_many`.
    """
    sizes = (
        check_count("chains", chains),
        check_count("warmup", warmup, 75),
        check_count("draws", draws, 20),
    )
    Parameter("acceptance", 0, 1, strict=True).check(acceptance)
    options, data = Options.checked(model, stationary, fixed), as_data(returns, model, regressors)
    place = devices_for(model, len(data) * chains, device)[0]
    problem = Problem(model, data.x, data.rows, options, place.platform)
    if not problem.free.any():
        raise InputError("every parameter is fixed, so there is nothing to sample")
    with warnings.catch_warnings():  # The fit is only a start. The chains have their own verdict.
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = fit_data(model, data, options, "hessian", place)
    fitted = run_one(probed(problem, problem.at_unit_scale(result.params.to_numpy())), place)
    total = sum(sampling.TURN * -(-count // sampling.TURN) for count in sizes[1:])
    with on_chosen(place), progress_bar("Sampling", total, progress) as advance:
        found = sampling.sample(fitted, sizes, acceptance, seed, advance)
    values = problem.values(found.thetas.reshape(-1, len(problem.free)).T).T
    found = found._replace(thetas=values.reshape(found.thetas.shape))
    posterior = Posterior(result, found, np.array(problem.plan.names)[problem.free].tolist())
    for note in posterior.notes:
        warn(note, ConvergenceWarning)
    return posterior
