"""Derivatives through the estimate, against refits."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from maxent_jax.core.parameters import flatten
from tests.support import caught, differences, garch, sample, student

pytestmark = pytest.mark.slow
X = sample().to_numpy() / 100
ON_A_BOUND = garch(student(1500), alpha=0.12, beta=0.87) * np.linspace(1, 30, 1500)
WAY = np.random.default_rng(0).standard_normal(1500)


def test_derivatives_in_the_data_the_weights_the_prior_and_a_fixed_value(x64):
    def arguments(x, t):
        moved = x + t[0] * x.std() * WAY
        prior = {"q": (0.7 + t[2], 0.05 + t[3]), "ln beta[1]": (-0.1, 0.2)}
        return moved, prior, {"weights": 1 + t[1] * np.abs(WAY), "fixed": {"m3": t[4] / 10}}

    def estimated(x, t):
        moved, prior, options = arguments(x, t)
        return flatten(mj.estimate(mj.Model(), moved, prior=prior, **options))

    def refitted(x, t):
        moved, prior, options = arguments(x, t)
        return mj.fit(mj.Model(prior=prior), moved, **options)

    both = jax.jit(lambda x, t: (estimated(x, t), jax.jacrev(estimated, 1)(x, t)))
    for x in (X, ON_A_BOUND):
        result, (values, jacobian) = refitted(x, np.zeros(5)), both(x, np.zeros(5))
        assert ("persistence = 1" in " ".join(result.notes)) == (x is ON_A_BOUND)
        errors = result.std_errors.fillna(1).to_numpy()
        assert_allclose(values / errors, result.params / errors, atol=1e-4)
        expected = differences(lambda t, x=x: refitted(x, t).params, np.zeros(5), 2e-3)
        assert_allclose(
            jacobian / errors[:, None], expected / errors[:, None], rtol=2e-3, atol=5e-3
        )
    assert np.isnan(both(X, np.array([0, -1.0, 0, 0, 0]))[0]).all()  # Some weights are negative.


def test_a_batch_in_which_one_fit_fails(x64):
    model = mj.Model("zero", density="normal")
    batch = np.stack([X, np.full(1500, np.nan), np.resize([0.01, -0.02, 0.005, 0.04, -0.03], 1500)])

    def beta(x):
        fitted, status = mj.estimate(model, x, return_status=True)
        return fitted.params["alpha[1]"], status

    (values, statuses), gradients = jax.vmap(jax.value_and_grad(beta, has_aux=True))(batch)
    assert list(statuses) == [mj.Status.OK, mj.Status.NOT_CONVERGED, mj.Status.OK]
    assert values[0] == pytest.approx(mj.fit(model, X).params["alpha[1]"], rel=1e-6)
    assert np.isnan(values[1]) and np.isfinite(gradients[0]).all()
    assert values[2] == pytest.approx(0, abs=1e-9)  # On its bound, where small changes leave it.
    assert_allclose(gradients[2], 0, atol=1e-6)


def test_a_concrete_estimate_with_a_measure():
    model = mj.Model(variance=mj.QScore(measure="m"), density="normal", prior="daily")
    drawn = mj.simulate(model, 1000)
    frame = pd.DataFrame({"return": drawn.returns / 100, "m": drawn.measure})
    result = mj.fit(model, frame)
    assert_allclose(flatten(mj.estimate(model, frame)), result.params, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("x", [X, ON_A_BOUND], ids=["inside", "on a bound"])
def test_influence_predicts_a_refit(x):
    result = mj.fit(mj.Model(), x)
    influence = result.influence() / result.std_errors
    at = influence["q"].abs().idxmax()
    refit = mj.fit(mj.Model(), x, weights=np.where(np.arange(1500) == at, 0.99, 1.0))
    assert_allclose(
        (result.params - refit.params) / result.std_errors / 0.01, influence.loc[at], atol=2e-3
    )
    assert_allclose(np.sqrt((influence**2).sum()), 1, rtol=1e-5)  # The sandwich is their spread.
    with pytest.raises(mj.InputError, match="needs a fit"):
        caught(result.filter, x)[0].influence()
