"""The two accelerators against the reference likelihood, for every registered model."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from maxent_jax.compiling.loops import kernels
from maxent_jax.core.parameters import Layout, flatten
from maxent_jax.core.precision import eager
from maxent_jax.dynamics.sample import SCALE, WEIGHT, padded_sample
from maxent_jax.entropy.quadrature import Resolution
from maxent_jax.likelihood.hidden_markov import by_reference, hidden_markov
from maxent_jax.likelihood.streamed import can_stream, streamed
from maxent_jax.likelihood.vectorised import vectorised
from maxent_jax.model.columns import clock_rows, compiled_form
from maxent_jax.model.likelihood import objective_terms
from maxent_jax.model.recursions import sample_initial_conditions
from tests.model.test_variances import CASES, nonzero_model
from tests.support import sample

X = sample().to_numpy()[:200]
MOVING = mj.Model(density="shannon", shape_dynamics="skew").with_params({"m3.impact": 0.2})
CROWDED = mj.Model(
    "ar", mj.QMemory(leverage=True, regressors=["x"]), "shannon", "skew", hold_back=3
).with_params({"ar[1]": 0.1, "gamma": 0.1, "tau": 4.0, "variance[x]": 0.05, "m3.impact": 0.2})
OTHERS = {"moving shape": MOVING, "a convolution among much else": CROWDED}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CASES, *OTHERS])
def test_the_accelerators_equal_the_reference(name):
    model, random = nonzero_model(name) if name in CASES else OTHERS[name], np.random.default_rng(0)
    columns = {column: random.lognormal(size=len(X)) for column in (*model.regressors, WEIGHT)}
    columns |= clock_rows(sample().index[: len(X)]) if model.needs_dates else {}
    columns |= {SCALE: random.lognormal(0, 0.2, len(X))} if model is CROWDED else {}
    model, rows = compiled_form(model, columns, len(X))
    layout, theta, padded = Layout.of(model), flatten(model), padded_sample(X, rows, 256)
    given = (layout, Resolution.COARSE, theta, padded)
    cold = np.full(model.density.multiplier_count, np.nan)

    def reference(at):
        return objective_terms(layout.build(at), padded, Resolution.COARSE).sum()

    def by_stream():
        start = sample_initial_conditions(model, padded)
        return streamed(*given, cold, start, np.int64(len(X)))

    with eager():
        with kernels(False):
            both = jax.value_and_grad(reference)
            (value, gradient), hessian = jax.jit(
                lambda at: (both(at), jax.jacfwd(jax.grad(reference))(at))
            )(theta)
        engines = [lambda: vectorised(*given, cold), *([by_stream] if can_stream(model) else [])]
        convolves = name in ("figarch", "fiaparch", "qmemory-leverage")
        assert len(engines) == 1 + (not convolves and name not in OTHERS)
        for engine in engines:
            found = jax.jit(engine)()[0]
            assert_allclose(found.value, value, rtol=1e-11)
            assert_allclose(found.gradient, gradient, rtol=1e-8, atol=1e-8)
            assert_allclose(found.hessian, hessian, rtol=1e-8, atol=1e-7)


@pytest.mark.slow
def test_the_accelerator_for_regimes_equals_the_reference():
    """With three regimes, a shared parameter, weights, and returns that are held back."""
    model = mj.Model("ar", "gjr", "t", regimes=3, shared=["gamma"], hold_back=2)
    values = {"ar[1]": 0.1, "gamma[1]": 0.03, "regime2.nu": 5, "p[1,3]": 0.2, "p[3,2]": 0.6}
    weights = {WEIGHT: np.random.default_rng(0).lognormal(size=len(X))}
    model, rows = compiled_form(model.with_params(values), weights, len(X))
    padded, cold = padded_sample(X, rows, 256), np.full(model.density.multiplier_count, np.nan)
    given = Layout.of(model), Resolution.COARSE, flatten(model), padded, cold
    with eager():
        expected = jax.jit(lambda: by_reference(*given))()[0]
        start = sample_initial_conditions(model, padded)
        found = jax.jit(lambda: hidden_markov(*given, start, np.int64(len(X))))()[0]
    for own, theirs in zip(found, expected, strict=True):
        assert_allclose(own, theirs, rtol=1e-8, atol=1e-7)
