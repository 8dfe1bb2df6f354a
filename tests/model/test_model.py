"""The likelihood as a JAX function, and precision."""

import pickle
import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from tests.support import differences, sample

X = sample().to_numpy()[:200]


def test_likelihood_is_that_of_a_student_t_garch():
    model = mj.Model().with_params({"mu": 0.02, "omega": 0.05, "q": 0.75})
    e = X - 0.02
    square = variance = np.mean(e**2)
    total = 0.0
    for value in e:
        variance = 0.05 + 0.08 * square + 0.9 * variance
        total, square = total + stats.t.logpdf(value, 7, scale=np.sqrt(variance * 5 / 7)), value**2
    assert model.log_likelihood(X) == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize(("density", "shape"), [("tsallis", "constant"), ("shannon", "full")])
@pytest.mark.slow
def test_derivatives_agree_with_finite_differences(density, shape, x64):
    model = mj.Model(density=density, shape_dynamics=shape)
    model = model.with_params({name: 0.2 for name in model.params if name.endswith("impact")})
    names, point = list(model.params), np.array([*model.params.values(), *X[[5, 90]]])

    def loglik(p):
        x = jax.numpy.asarray(X).at[np.array([5, 90])].set(p[-2:])
        return model.with_params(dict(zip(names, p[:-2], strict=True))).log_likelihood(x)

    gradient = jax.jit(jax.grad(loglik))
    assert_allclose(gradient(point), differences(loglik, point), rtol=1e-6, atol=1e-6)
    assert_allclose(
        jax.jit(jax.hessian(loglik))(point), differences(gradient, point), rtol=1e-5, atol=1e-4
    )


def test_the_model_is_a_tree_of_its_parameters(x64):
    model = mj.Model(density="normal")
    assert [float(leaf) for leaf in jax.tree.leaves(model)] == list(model.params.values())
    gradient = jax.grad(lambda m: m.log_likelihood(X))(model)
    expected = differences(lambda p: model.with_params({"omega": p[0]}).log_likelihood(X), [0.02])
    assert gradient.params["omega"] == pytest.approx(expected[0])
    assert jax.jit(model.log_likelihood)(X) == pytest.approx(model.log_likelihood(X))
    batch = jax.vmap(model.log_likelihood)(np.stack([X, 2 * X]))
    assert_allclose(batch, [model.log_likelihood(X), model.log_likelihood(2 * X)])
    stacked = jax.tree.map(lambda leaf: np.array([leaf, 0.9 * leaf]), model)
    assert jax.vmap(lambda m: m.log_likelihood(X))(stacked)[0] == pytest.approx(batch[0])
    assert eqx.tree_equal(pickle.loads(pickle.dumps(model)), model)


def test_mean_and_volatility(x64):
    model = mj.Model(density="normal").with_params({"mu": 0.1})
    mean, volatility = model.mean_and_volatility(X)
    assert_allclose(stats.norm.logpdf(X, mean, volatility), model.log_densities(X))
    slope = jax.grad(lambda x: model.mean_and_volatility(x)[1][-1] ** 2)(X)
    assert slope[-2] == pytest.approx(2 * 0.08 * (X[-2] - 0.1))


def test_concrete_calls_are_float64_with_the_setting_off():
    value = mj.Model().log_likelihood(X.astype(np.float32))
    assert isinstance(value, np.float64)
    assert not jax.config.jax_enable_x64
    assert jax.jit(lambda a: a * mj.Model().log_likelihood(X))(1.0) == pytest.approx(
        value, rel=1e-5
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda m: jax.jit(m.log_likelihood)(X),
        lambda m: jax.grad(lambda model: model.log_likelihood(X))(m),
        lambda m: jax.grad(lambda q: m.with_params({"q": q}).density.logpdf(0.0))(0.8),
        lambda m: jax.vmap(m.density.cdf)(X),
        lambda m: jax.jit(lambda key: mj.simulate(m, 10, key).returns)(jax.random.key(0)),
    ],
)
def test_tracing_without_float64_gives_the_fix(call):
    with pytest.raises(mj.InputError, match="jax_enable_x64"):
        call(mj.Model())


def test_importing_changes_no_global_setting():
    script = """
import logging, warnings, equinox, jax, optax, pandas, scipy.optimize, scipy.special, sys
def settings():
    root = logging.root
    return dict(jax.config.values), list(warnings.filters), root.level, list(root.handlers)
before = settings()
from maxent_jax import *
assert settings() == before and "matplotlib" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mj.Model(variance="fiegarch"), "variance must be one of"),
        (lambda: mj.Model(variance="gjrGARCH(1,1)"), "which here is 'gjr'$"),
        (lambda: mj.Model(variance="e-garch"), "which here is 'egarch'$"),
        (lambda: mj.Model(density="sstd"), "which here is 'skewt'$"),
        (lambda: mj.Model(density="Student's t"), "which here is 't'$"),
        (lambda: mj.Model(density="sged"), "got 'sged'$"),
        (lambda: mj.Dependence(copula="mvnorm"), "which here is 'normal'$"),
        (lambda: mj.Model(variance="garch(1,1,1)"), "too many orders"),
        (lambda: mj.Model(mean=None), "mean must be one of"),
        (lambda: mj.Model(density="normal", shape_dynamics="skew"), "nothing to move"),
        (lambda: mj.GARCH(0, 1), "p must be at least 1"),
        (lambda: mj.GARCH(1, 10**6), "over the limit"),
        (lambda: mj.Model().with_params({"omega": -1}), "omega must be at least 0"),
        (lambda: mj.Model().with_params({"mu": np.nan}), "mu must be finite"),
        (lambda: mj.Model().with_params({"q": [0.7, 0.8]}), "one number"),
        (lambda: mj.Model().log_likelihood([1.0, np.nan]), "position 1"),
        (lambda: mj.Model().with_params({"q": 0.2}).log_likelihood(X), "no tsallis density"),
        (lambda: mj.Model(shape_dynamics="full").with_params({"q": 1.2}), "q must be above 0.45"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
