"""Shape that moves."""

import equinox as eqx
import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import maxent_jax as mj
from tests.support import held, market_returns, sample

NAMES = ["shannon", "tsallis", "kapur"]
X = sample()


def nonzero_model(name):
    model = mj.Model(density=name, shape_dynamics="full")
    return model.with_params({n: 0.9 for n in model.params if "." in n})


def by_formula(name, multipliers, shape):
    """Every constraint's integrand, written out in NumPy."""

    def integrand(z):
        g = np.array([1, z, z * z, np.arctan(z), np.log1p(z * z)])[: len(multipliers)]
        eta = multipliers @ g
        if name == "tsallis":
            return g * (1 + (shape - 1) * eta) ** (1 / (shape - 1))
        return g * np.exp(eta) / (1 - (shape if name == "kapur" else 0) * np.exp(eta))

    return integrand


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_zero_impact_is_the_constant_model(name):
    moving = mj.Model(density=name, shape_dynamics="full")
    assert_allclose(
        moving.log_densities(X), mj.Model(density=name).log_densities(X), atol=1e-8, rtol=0
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_every_step_meets_its_constraints_after_a_25_sigma_return(name):
    x = X.copy()
    x.iloc[700] = -25 * held(nonzero_model(name), X).volatility.iloc[700]
    result = held(nonzero_model(name), x)
    path = result.shape_path
    assert np.isfinite(result.log_densities).all()
    assert path["m3"].std() > 0.01
    extremes = [int(f(path[column])) for column in path for f in (np.argmin, np.argmax)]
    solved = result.model.density.solve({column: path[column] for column in path})
    for t in [701, *extremes]:
        m3, tail = path.iloc[t]
        f = by_formula(name, solved.multipliers[t], tail)
        found = integrate.quad_vec(
            lambda v, f=f: f(np.sinh(v)) * np.cosh(v), -60, 60, points=[-3, 0, 3]
        )[0]
        assert_allclose(found, [1, 0, 1, m3, tail][: len(found)], atol=1e-7, rtol=0)
        own = np.log(f(result.std_residuals.iloc[t])[0] / result.volatility.iloc[t])
        assert result.log_densities.iloc[t] == pytest.approx(own, abs=1e-8)


@pytest.mark.slow
def test_the_path_is_its_equation_and_each_step_has_its_own_cdf():
    result = held(nonzero_model("tsallis"), X)
    z, path = result.std_residuals.to_numpy(), result.shape_path
    for column, news, low, high in [
        ("m3", np.arctan(z), -0.1, 0.1),
        ("q", z**2 / (1 + z**2) - 0.344, 0.45, 1),
    ]:
        v = special.logit((path[column].to_numpy() - low) / (high - low))
        v -= v[0]
        assert_allclose(v[1:], 0.9 * news[:-1] + 0.9 * v[:-1], atol=1e-9)
    for t in (10, 500):
        own = result.model.density.with_params(path.iloc[t])
        assert result.pit.iloc[t] == pytest.approx(own.cdf(z[t]), abs=1e-8)


@pytest.mark.slow
def test_a_refit_recovers_simulated_dynamics():
    values = {"m3.impact": 0.4, "m3.persistence": 0.6, "m4.impact": -0.8, "m4.persistence": 0.8}
    model = mj.Model(density="shannon", shape_dynamics="full")
    truth = model.with_params(values)
    drawn = mj.simulate(truth, 16_600, seed=3)
    result = mj.fit(model, drawn.returns)
    assert result.converged
    assert (np.abs(result.params - list(truth.params.values())) < 3.5 * result.std_errors).all()
    assert (np.abs(result.params / result.std_errors)[list(values)] > 4).all()
    assert np.corrcoef(result.shape_path["m3"], drawn.shape_path["m3"])[0, 1] > 0.98
    assert result.diagnostics().ks_pvalue > 0.05


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_sp500(name):
    returns = market_returns("sp500")
    constant = mj.fit(mj.Model(density=name), returns)
    moving = mj.fit(mj.Model(density=name, shape_dynamics="full"), returns)
    assert moving.converged
    assert moving.loglik > constant.loglik + 5


@pytest.mark.slow
def test_a_network_trains_through_the_solver(x64):
    network = eqx.nn.MLP(2, 1, 4, 1, activation=jax.numpy.tanh, key=jax.random.key(0))
    model = mj.Model(density="kapur", shape_dynamics=mj.NetworkShape(network, ["m3"], lags=2))
    assert "network.layers[0].weight[3, 1]" in model.params

    @eqx.filter_jit
    @eqx.filter_value_and_grad
    def loss(net):
        return -eqx.tree_at(lambda m: m.shape_dynamics.network, model, net).log_likelihood(
            X[:400].to_numpy()
        )

    optimiser, losses = optax.adam(0.02), []
    state = optimiser.init(eqx.filter(network, eqx.is_array))
    for _ in range(20):
        value, gradient = loss(network)
        updates, state = optimiser.update(gradient, state)
        network, losses = eqx.apply_updates(network, updates), [*losses, float(value)]
    assert losses[-1] < losses[0] - 0.5


@pytest.mark.slow
def test_choosing_what_moves():
    model = mj.Model(shape_dynamics=mj.MovingShape({"q": jax.numpy.tanh}, ranges={"q": (0.6, 0.9)}))
    path = held(model.with_params({"q.impact": 50.0}), X).shape_path
    assert (path["m3"] == 0).all()
    assert_allclose([path["q"].min(), path["q"].max()], [0.6, 0.9])
    with pytest.raises(mj.InputError, match="'c' cannot move"):
        mj.Model(shape_dynamics=mj.MovingShape(["c"]))
    with pytest.raises(mj.InputError, match="a range to move in"):
        mj.Model(
            density=mj.MaxEnt("shannon", [mj.Moment(jax.numpy.tanh, "t", 0.0)]),
            shape_dynamics="full",
        )
    wild = mj.MovingShape("m4", ranges={"m4": (0.1, 0.9)})
    model = mj.Model("zero", "arch", mj.MaxEnt("shannon", ["log"]), wild)
    with pytest.raises(mj.NoDensityError, match="at step"):
        model.with_params({"m4.impact": 9.0}).log_likelihood(X[:50])
