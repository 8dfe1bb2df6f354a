"""A variance that sets the shape too, holds frozen arrays, and reads dates and observed columns."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from maxent_jax.core.parameters import flatten
from tests.support import caught, held, sample

X = sample()[:600].set_axis(pd.bdate_range("2020-01-01", periods=600))
RANGE = (X.abs() + np.random.default_rng(0).exponential(0.3, 600)).mask(np.arange(600) % 7 == 3)
FRAME = pd.DataFrame({"return": X, "range": RANGE})
WEEK = np.array([1.3, 1.0, 0.9, 1.0, 1.1, 1.0, 1.0])


class Everything(mj.Variance):
    weekdays: mj.Frozen
    omega: float = mj.parameter(0.05, low=0, strict=True)
    alpha: float = mj.parameter(0.08, low=0)
    beta: float = mj.parameter(0.85, low=0, high=1)
    tail: float = mj.parameter(0.2, low=-3, high=3)

    observed = ("range",)
    sees_dates = True
    sets_shape = ("nu",)

    def predict(self, state, row):
        weekday = (row["#date"].astype(int) + 3) % 7
        nu = 3 + 10 * jax.nn.sigmoid(self.tail * state / (1 + state))
        return state * jnp.asarray(self.weekdays.value)[weekday], nu

    def update(self, state, step):
        value, present = step.observed("range")
        news = jnp.where(present, value**2, step.residual**2)
        return self.omega + self.alpha * news + self.beta * state


MODEL = mj.Model("zero", Everything(mj.Frozen(WEEK)), "t", initial_variance="sample")


def by_hand():
    state, rows = X.var(), []
    for date, x in X.items():
        rows.append(
            (state * WEEK[date.weekday()], 3 + 10 / (1 + np.exp(-0.2 * state / (1 + state))))
        )
        state = 0.05 + 0.08 * np.nan_to_num(RANGE[date], nan=x) ** 2 + 0.85 * state
    variance, nu = np.transpose(rows)
    return stats.t(nu, 0, np.sqrt(variance * (nu - 2) / nu))


def test_the_likelihood_is_that_of_a_plain_loop():
    assert list(MODEL.params) == ["omega", "alpha", "beta", "tail", "nu"]
    assert_allclose(MODEL.log_densities(FRAME), by_hand().logpdf(X), rtol=1e-10)


@pytest.mark.slow
def test_every_function_takes_it(tmp_path, x64):
    given, early, var = held(MODEL, FRAME), held(MODEL, FRAME[:-3]), by_hand().ppf(0.01)
    assert_allclose(given.value_at_risk(), var, rtol=1e-7)
    assert_allclose(given.pit, by_hand().cdf(X), rtol=1e-7)
    assert_allclose(early.filter(FRAME[-3:]).value_at_risk(), var[-3:], rtol=1e-7)
    ahead = early.forecast(3, cumulative=True)
    assert ahead.at[1, "var_0.01"] == pytest.approx(var[-3], rel=1e-7)
    smooth = mj.forecast(MODEL, FRAME[:-3], 3, cumulative=True)
    assert_allclose(smooth["var_0.05"], ahead["var_0.05"], rtol=0.01)
    sums = early.simulate(3, 20_000).returns.sum(axis=1)
    assert np.mean(sums < ahead.at[3, "var_0.05"]) == pytest.approx(0.05, abs=0.005)
    assert mj.simulate(MODEL, 5, burn=3, dates=X.index[:5]).shape_path["nu"].shape == (5,)
    for horizon in (1, 3):
        test, _ = caught(mj.backtest, MODEL, FRAME, 597, fixed=MODEL.params, horizon=horizon)
        first = test.forecasts["var_0.05"].iloc[0]
        assert first == pytest.approx(ahead.at[horizon, "var_0.05"], rel=0.01)

    result, _ = caught(mj.fit, MODEL, FRAME)
    assert result.converged and result.loglik > given.loglik
    assert "nu (set by the variance)" in str(result.summary())
    assert result.aic == pytest.approx(8 - 2 * result.loglik)
    slopes = jax.grad(lambda model: model.log_likelihood(FRAME))(result.model).params
    assert (pd.Series(slopes) * result.std_errors).abs().max() < 0.01

    result.save(tmp_path / "fit.mj")
    opened = mj.load(tmp_path / "fit.mj", Everything(mj.Frozen(np.ones(7))))
    assert np.array_equal(opened.model.variance.weekdays.value, WEEK)
    assert opened.forecast().equals(result.forecast())
    pair = pd.DataFrame({"a": X, "b": X.to_numpy()[::-1]})
    portfolio, _ = caught(mj.fit_portfolio, MODEL, pair, regressors={"range": RANGE})
    assert portfolio.forecast(2)["var_0.01"].max() < 0


def test_frozen_values_are_copies_that_compare_by_value():
    values = np.arange(3.0, dtype=np.float32)
    frozen = mj.Frozen({"a": values})
    values[0] = 9
    assert frozen == mj.Frozen({"a": np.arange(3.0)}) != mj.Frozen({"a": values})
    assert frozen.value["a"].dtype == np.float64 and not flatten(frozen).size


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.replace(density="normal"), "sets 'nu', which the normal density does not"),
        (lambda: MODEL.replace(shape_dynamics="full"), "leave out shape_dynamics"),
        (lambda: MODEL.log_likelihood(X), "pass it in regressors"),
        (lambda: MODEL.log_likelihood(FRAME.reset_index(drop=True)), "index of times"),
        (lambda: mj.simulate(MODEL, 5), "reads dates"),
    ],
)
def test_what_it_lacks_is_named(call, message):
    with pytest.raises(mj.InputError, match=message):
        call()


def reading(read, **members):
    update = {"update": lambda self, state, step: state + read(step)}
    return type("Mistaken", (mj.Variance,), update | members)()


@pytest.mark.parametrize(
    ("variance", "message"),
    [
        (reading(lambda step: step.observed("rnage")[0], observed=("range",)), "set observed ="),
        (reading(lambda step: step.row["range"], observed=("range",)), "known only with"),
        (reading(lambda step: step.row["date"]), "set sees_dates"),
        (reading(lambda step: 0.0, sets_shape="nu"), "a tuple of names"),
        (reading(lambda step: 0.0, predict=lambda self, state, row: (state, 5.0)), "sets_shape"),
        (Everything(WEEK), "mj.Frozen"),
    ],
)
def test_a_mistake_in_the_class_gets_the_right_advice(variance, message):
    with pytest.raises(mj.InputError, match=message):
        mj.Model(variance=variance, density="t")
