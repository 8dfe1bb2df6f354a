"""The copula's likelihood, its derivatives and its maximum, on scores."""

import functools
import math
import re

import jax
import numpy as np
import pytest
from scipy import optimize

import maxent_jax as mj
from maxent_jax.compiling.padding import pad
from maxent_jax.core.parameters import Layout, flatten
from maxent_jax.core.precision import run
from maxent_jax.portfolio.numerics import draws, student
from maxent_jax.portfolio.numerics.dependence import Target, best_shrinkage
from maxent_jax.portfolio.numerics.derivatives import derivatives
from maxent_jax.portfolio.numerics.estimate import Choices, CopulaTask, estimate, maximise
from tests.portfolio import support
from tests.portfolio.support import TARGET, log_densities, shocks, to_scores
from tests.support import differences

SCORES = to_scores(shocks(1000), 7.0)
ADCC = mj.Dependence("adcc").with_params({"a": 0.03, "b": 0.9, "g": 0.04, "nu": 6.0})


def fit(scores, *kinds, fixed=None, method="auto", shrinkage="auto"):
    return estimate(Choices.checked(mj.Dependence(*kinds), fixed, method, shrinkage), scores)


def test_t_quantiles_are_scipys(x64):
    scores = np.linspace(-8.5, 8.5, 341)
    for nu in (2.01, 3.0, 7.5, 60.0, 1e6):
        y = jax.jit(student.to_shocks)(scores, nu)[0]
        np.testing.assert_allclose(y, support.to_t(scores, nu), rtol=1e-9, atol=1e-14)
        np.testing.assert_allclose(jax.jit(student.to_scores)(y, nu), scores, atol=1e-9)


@pytest.mark.parametrize(
    "dependence",
    [ADCC, mj.Dependence("dcc", "normal"), mj.Dependence("constant")],
    ids=lambda d: d.label,
)
def test_the_likelihood_is_that_of_scipys_multivariate_densities(dependence):
    expected = log_densities(SCORES, **dependence.params).sum()
    assert dependence.log_likelihood(SCORES) == pytest.approx(expected, rel=1e-9)


def test_pairs_are_each_column_and_the_next():
    expected = sum(log_densities(SCORES[:, i : i + 2], **ADCC.params).sum() for i in (0, 1))
    assert ADCC.log_likelihood(SCORES, method="pairs") == pytest.approx(expected, rel=1e-9)


def test_the_parallel_form_is_the_same():
    parallel = mj.Dependence("adcc", recursion="parallel").with_params(ADCC.params)
    assert parallel.log_likelihood(SCORES) == pytest.approx(ADCC.log_likelihood(SCORES), rel=1e-12)


@pytest.mark.slow
def test_gradients_in_the_parameters_and_the_data(x64):
    direction = np.random.default_rng(1).standard_normal(SCORES.shape) / 10

    def total(point):
        moved = ADCC.with_params(dict(zip(ADCC.params, point, strict=False)))
        return moved.log_likelihood(SCORES + point[-1] * direction)

    point = np.r_[flatten(ADCC), 0.0]
    np.testing.assert_allclose(jax.grad(total)(point), differences(total, point), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "recursion"), [("full", "auto"), ("pairs", "parallel")])
def test_newtons_derivatives_are_the_likelihoods(method, recursion):
    layout = Layout.of(mj.Dependence("adcc", recursion=recursion))
    theta, share = np.array([0.03, 0.9, 0.04, 1 / 6]), np.float64(0.2) if method == "full" else None
    jitted = jax.jit(functools.partial(derivatives, layout))

    def found(at):
        return run(jitted, at, pad(SCORES, 1024), np.int64(1000), share)

    def total(at):
        own = Layout.of(ADCC).build(np.r_[at[:3], 1 / at[3]])
        return own.log_likelihood(SCORES, method=method, shrinkage=0.2)

    assert found(theta).value == pytest.approx(total(theta), rel=1e-12)
    np.testing.assert_allclose(found(theta).gradient, differences(total, theta), rtol=1e-6)
    bends = differences(lambda at: found(at).gradient, theta)
    np.testing.assert_allclose(found(theta).hessian, bends, rtol=1e-6)


@pytest.mark.slow
def test_a_fit_lowers_for_cuda_and_holds_no_matrix_for_every_row(x64):
    layout = Layout.of(mj.Dependence("dcc", "normal", recursion="parallel"))
    constraints, data = (np.ones((3, 2)), np.ones(3)), (np.ones((4096, 200)), np.int64(4000))
    task = CopulaTask(np.ones(2), np.ones(2, bool), *constraints, *data, np.float64(0))
    whole = jax.jit(lambda task: maximise(layout, task))
    text = jax.export.export(whole, platforms=["cuda"])(task).mlir_module()
    sizes = [math.prod(map(int, s.split("x"))) for s in set(re.findall(r"<([\dx]+)xf64>", text))]
    assert "callback" not in text and max(sizes) < 4096 * 200**2 / 100


def test_the_fit_is_scipys_maximum_and_its_errors_are_the_spread_over_samples():
    own = mj.Dependence("dcc", "normal")
    samples = [shocks(1000, nu=None, seed=seed) for seed in range(40)]
    fits = [fit(scores, "dcc", "normal") for scores in samples]
    peak = optimize.minimize(
        lambda v: -own.with_params({"a": v[0], "b": v[1]}).log_likelihood(samples[0]),
        [0.04, 0.88],
        method="Nelder-Mead",
        options={"xatol": 1e-8},
    )
    values = np.array([flatten(one.dependence) for one in fits])
    np.testing.assert_allclose(values[0], peak.x, atol=1e-6)
    errors = np.median([np.sqrt(np.diag(one.covariance)) for one in fits], axis=0)
    np.testing.assert_allclose(values.std(axis=0), errors, rtol=0.3)
    assert all(one.converged for one in fits)


@pytest.mark.slow
def test_asymmetry_is_recovered_and_a_fit_on_the_ceiling_stays_positive_definite():
    truth = {"a": 0.02, "b": 0.92, "g": 0.06, "nu": 7.0}
    scores = to_scores(shocks(6000, **truth), 7.0)
    found = fit(scores, "adcc")
    gaps = flatten(found.dependence) - list(truth.values())
    assert found.converged
    assert np.all(np.abs(gaps) < 3 * np.sqrt(np.diag(found.covariance)))
    pressed = fit(scores, "adcc", fixed={"b": 0.99})
    a, b, g, _ = flatten(pressed.dependence)
    assert pressed.marks["g"] == "on bound" or a + b + pressed.target.weight * g < 1 - 1e-4
    assert np.linalg.eigvalsh((1 - a - b) * pressed.target.level - g * pressed.target.down)[0] > 0


def test_a_constant_correlation_leaves_b_unidentified():
    fits = [fit(shocks(1000, a=0, b=0, nu=None, seed=seed), "dcc", "normal") for seed in range(12)]
    idle = [one for one in fits if one.dependence.a == 0]
    assert idle and all(one.converged for one in fits)
    for one in idle:
        assert one.marks["b"] == "not identified" and one.dependence.b == 0
        assert "not identified" in one.warnings[0] and np.isnan(one.covariance).all()


def test_nu_at_its_limit_says_so():
    apart = np.random.default_rng(0).standard_normal((1000, 3))
    found = fit(apart / np.linalg.norm(apart, axis=1, keepdims=True) ** 0.2)
    assert found.converged and found.dependence.nu == pytest.approx(500)
    assert 'copula="normal" fits as well' in found.warnings[-1]


def test_shrinkage_is_near_the_best_in_hindsight():
    random = np.random.default_rng(0)
    loadings = random.uniform(0.4, 0.7, 60)
    truth = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    x = random.standard_normal((150, 60)) @ np.linalg.cholesky(truth).T
    sample, apart = np.corrcoef(x.T), ~np.eye(60, dtype=bool)
    away = sample[apart] - sample[apart].mean()
    best = away @ (sample - truth)[apart] / (away @ away)
    assert best_shrinkage(x) == pytest.approx(best, abs=0.1)
    assert best_shrinkage(x[:, :7]) == 0


@pytest.mark.parametrize("steps", [4, 20])
def test_draws_follow_each_paths_own_recursion(steps):
    """Whitened by the matrix that a plain loop gives its path, the last draw is standard normal."""
    own = mj.Dependence("adcc", "normal").with_params({"a": 0.2, "b": 0.6, "g": 0.15})
    random, down, start = np.random.default_rng(0), 0.2 * TARGET + 0.15, np.eye(3) + 0.7
    noise = draws.draw_noise(own, (steps, 4096, 3), random, even=True)
    shared = draws.shared_parts(own, Target(TARGET, down), start, None, steps)
    drawn, white = draws.draw_scores(own, shared, noise, random), []
    for path in drawn.swapaxes(0, 1):
        matrix = start
        for y in path[:-1]:
            matrix = support.following(matrix, y, TARGET, down, **own.params)
        white.append(np.linalg.solve(np.linalg.cholesky(support.unit(matrix)), path[-1]))
    np.testing.assert_allclose(np.cov(np.transpose(white)), np.eye(3), atol=0.06)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mj.Dependence("ccc"), "correlation must be one of"),
        (lambda: ADCC.log_likelihood(SCORES[:, 0]), "two or more assets"),
        (lambda: ADCC.log_likelihood(9 * SCORES), "within ±8.5"),
        (lambda: ADCC.with_params({"a": 0.9}).log_likelihood(SCORES), "not positive definite"),
        (lambda: fit(SCORES, fixed={"a": 0.5, "b": 0.5}), r"must keep a \+ b"),
        (lambda: fit(SCORES, fixed={"omega": 1}), "pass its fitted result"),
        (lambda: fit(SCORES, shrinkage=2), "shrinkage must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mj.InputError, match=message):
        call()
