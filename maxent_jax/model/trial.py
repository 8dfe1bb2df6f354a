"""Trying a user's own variance for one step, so that a mistake in it is named where it is made."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ..core.arrays import Real, Vector
from ..core.errors import InputError
from ..core.parameters import Layout
from ..core.precision import eager
from ..dynamics import registry
from ..dynamics.step import Start, Step
from ..dynamics.variance import as_state
from ..entropy.solved import Solved

if TYPE_CHECKING:
    from .model import Model


def check_variance(model: "Model") -> None:
    """Raise unless a variance from outside the package keeps the step contract."""
    variance = model.variance
    if registry.is_built_in(variance):
        return
    if isinstance(variance.regressors, str):
        raise InputError(f"regressors must be a tuple of names: ({variance.regressors!r},)")
    if callable(type(variance).persistence):
        raise InputError("persistence must be a property: put @property above it")
    try:
        _trace(Layout.of(model))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise InputError(
            f"{variance.label} cannot be compiled: use jax.numpy in place of NumPy and math, and "
            "jnp.where in place of if, min and max"
        ) from error
    except KeyError as error:
        raise InputError(
            f"{variance.label} reads {error}, which is not there: name each column of `row` in the "
            "class, as regressors = (name,)"
        ) from error
    except TypeError as error:
        declared = [f.name for f in dataclasses.fields(variance) if "parameter" in f.metadata]
        for name in (name for name in declared if getattr(variance, name) is None):
            raise InputError(f"{name} has no value: declare it as parameter(0.1), say") from error
        raise


@functools.lru_cache(maxsize=64)
def _trace(layout: Layout) -> None:
    def step(theta: Vector, x: Real) -> tuple[Any, ...]:
        model = layout.build(theta)
        own, density = (
            model.variance,
            Solved(model.density.dual(), [x] * model.density.multiplier_count),
        )
        row = dict.fromkeys(model.regressors, x)
        state = as_state(own.start(Start(x, row, model.initial_variance, 1)))
        seen = Step(x, x, x, row, x, density if own.sees_density else None)
        return state, own.update(state, seen), own.predict(state, row), own.constraints()

    with eager():
        first, after, variance, constraints = jax.eval_shape(
            step, np.ones(layout.size), np.float64(1)
        )
    before, later = (jax.tree.map(lambda x: f"{x.dtype}{list(x.shape)}", s) for s in (first, after))
    if before != later:
        raise InputError(
            f"update must return a state like the one that start gives, which is {before}; "
            f"got {later}"
        )
    if getattr(variance, "shape", None) != ():
        raise InputError("predict must return one number, the variance: define it for this state")
    if not isinstance(constraints, dict) or any(c.dtype == bool for c in constraints.values()):
        raise InputError(
            "constraints must return a dict of numbers to keep at least 0, not comparisons: for "
            'a + b < 1, {"a + b = 1": 1 - a - b}'
        )
