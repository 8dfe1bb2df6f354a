"""The q-memory process against the direct sum."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.support import differences, garch, held

PROCESS = mj.Model("zero", "qmemory", "normal")


def direct(e, omega, b, q_m, tau=1.0, gamma=0.0):
    """Every variance as its own sum over the whole past."""
    k = np.arange(len(e)) / tau
    with np.errstate(divide="ignore"):
        w = np.exp(-k) if q_m == 1 else np.maximum(1 + (q_m - 1) * k, 0) ** (-1 / (q_m - 1))
    sums = np.convolve((b + gamma * (e < 0)) * e**2, np.where(w < 1e-100, 0, w))[: len(e)]
    return omega + np.r_[0, (sums / np.cumsum(w))[:-1]]


@pytest.mark.parametrize("q_m", [-1, 0.5, 0.999, 1, 1.001, 1.2, 1.6875, 1.99])
def test_variances_match_the_direct_sum(q_m):
    params = {"omega": 0.5, "b": 0.99, "q_m": q_m}
    drawn = mj.simulate(PROCESS.with_params(params), 20_000, seed=2)
    exact = direct(drawn.returns, **params)
    assert_allclose(drawn.volatility**2, exact, rtol=1e-8)
    assert_allclose(
        held(PROCESS.with_params(params), drawn.returns).volatility[1:] ** 2, exact[1:], rtol=1e-8
    )


def test_a_grid_with_leverage_and_long_time_scales():
    model = mj.Model("zero", "qmemory-leverage", "normal").with_params({"b": 0.6, "gamma": 0.5})
    q_m, tau = np.array([[0.5], [0.99], [1.00001], [1.5]]), np.array([0.1, 7.0, 60.0])
    drawn = mj.simulate(model, 3000, paths=2, grid={"q_m": q_m, "tau": tau})
    assert drawn.returns.shape == (4, 3, 2, 3000)
    for i, j in np.ndindex(4, 3):
        exact = direct(drawn.returns[i, j, 1], 0.1, 0.6, q_m[i, 0], tau[j], 0.5)
        assert_allclose(drawn.volatility[i, j, 1] ** 2, exact, rtol=1e-8)


class FasterKernel(mj.QMemory):
    """The weights of the same q_m at four times the lag."""

    def kernel(self, count):
        return super().kernel(4 * count)[::4]

    def exponentials(self, steps):
        decays, shares = super().exponentials(4 * steps)
        return decays**4, shares


@pytest.mark.parametrize("q_m", [0.95, 1.5])
def test_a_subclass_is_simulated_with_its_own_weights(q_m):
    model = mj.Model("zero", FasterKernel(), "normal").with_params({"q_m": q_m})
    drawn = mj.simulate(model, 300, seed=1)
    assert_allclose(drawn.volatility**2, direct(drawn.returns, 0.1, 0.9, q_m, 0.25), rtol=1e-8)


def test_a_million_lags_are_not_truncated():
    drawn = mj.simulate(PROCESS.with_params({"q_m": 1.99}), 1_000_000)
    w = (1 + 0.99 * np.arange(999_999)) ** (-1 / 0.99)
    exact = 0.1 + 0.9 * w @ drawn.returns[-2::-1] ** 2 / w.sum()
    assert drawn.volatility[-1] ** 2 == pytest.approx(exact, rel=1e-8)


def test_arch_1_is_the_limit():
    drawn = mj.simulate(PROCESS.with_params({"q_m": 0, "b": 0.5}), 20_000, seed=2)
    exact = garch(drawn.std_residuals, omega=0.1, alpha=0.5, beta=0)
    assert_allclose(drawn.returns[100:], exact[100:], rtol=1e-12)


@pytest.mark.slow
def test_differentiable_and_vmappable(x64):
    @jax.jit
    def mean_volatility(p):
        model = PROCESS.with_params({"b": p[0], "q_m": p[1]})
        return mj.simulate(model, 300, seed=1, paths=3).volatility.mean()

    points = np.array([[0.8, 0.7], [0.8, 1.0], [0.9, 1.6]])
    gradients = jax.jit(jax.vmap(jax.grad(mean_volatility)))(points)
    for point, gradient in zip(points, gradients, strict=True):
        assert_allclose(gradient, differences(mean_volatility, point), rtol=1e-5)


def test_a_refit_recovers_the_parameters():
    truth = PROCESS.with_params({"b": 0.9, "q_m": 1.5})
    result = mj.fit(PROCESS, mj.simulate(truth, 20_000, seed=2).returns)
    assert result.converged
    assert result.std_errors["q_m"] < 0.03
    assert (np.abs(result.params - list(truth.params.values())) < 3 * result.std_errors).all()
