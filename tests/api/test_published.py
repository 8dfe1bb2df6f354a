"""Published tables and independently computed fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from benchmarks import herrmann
from tests.support import market_returns, reference

BENCHMARKS = reference("garch_benchmarks")


def digits(ours, published):
    """The log relative error, which counts the significant digits that agree."""
    return -np.log10(np.abs(np.asarray(ours) / published - 1).max())


@pytest.mark.parametrize("density", ["normal", "shannon", "tsallis", "kapur"])
@pytest.mark.parametrize("name", ["eurusd", "djia", "gold"])
def test_herrmann(name, density):
    series = herrmann.PUBLISHED["series"][name]
    published = series["models"][density]
    returns = mj.example_returns() if name == "eurusd" else market_returns(series["file"][:-4])
    result = herrmann.reproduce(herrmann.in_the_papers_order(returns, series), density)
    assert result.converged
    assert result.nobs == series["nobs"]
    assert list(result.params.index) == list(published["params"])
    assert result.loglik == pytest.approx(published["loglik"], abs=0.1 if name == "gold" else 0.005)
    assert result.aic == pytest.approx(2 * len(published["params"]) - 2 * result.loglik)
    for parameter, value in published["params"].items():
        error = published["std_errors"][parameter]
        assert result.params[parameter] == pytest.approx(value, abs=0.1 * error)
        assert result.std_errors[parameter] == pytest.approx(error, rel=0.05)
    if name != "gold":
        diagnostics = result.diagnostics()
        assert diagnostics.ks == pytest.approx(published["ks"], abs=0.002)
        gaps = published.get("tail_gaps", [])
        gaps = gaps[:-1] if (name, density) == ("eurusd", "kapur") else gaps  # A misprint.
        assert_allclose(diagnostics.tail_gaps[: len(gaps)], gaps, atol=0.002)


@pytest.mark.parametrize(
    ("kind", "key"), [("hessian", "se_hessian"), ("opg", "se_opg"), ("robust", "se_qmle")]
)
def test_fiorentini_calzolari_panattoni(kind, key):
    published = BENCHMARKS["fcp"]
    result = mj.fit(mj.Model(density="normal"), market_returns("dem2gbp"), covariance=kind)
    assert digits(result.params, published["coef"]) >= 5
    assert digits(result.std_errors, published[key]) >= 4
    assert result.loglik == pytest.approx(published["loglik"], abs=1e-6)


def test_laurent_aparch():
    published = BENCHMARKS["laurent_aparch"]
    model = mj.Model(variance="aparch", density="normal")
    result = mj.fit(model, market_returns("nikkei"), covariance="hessian")
    assert digits(result.params, published["coef"]) >= 3
    assert_allclose(result.std_errors, published["se_hessian"], rtol=0.01)
    assert result.loglik == pytest.approx(published["loglik"], abs=1e-5)


@pytest.mark.parametrize(
    "case", reference("long_series_fits")["fits"], ids=lambda c: f"{c['series']}-{c['density']}"
)
@pytest.mark.slow
def test_long_series(case):
    name = case["series"].partition(".")[0]
    returns = market_returns(name, end="2007-02-28" if name == "sp500" else None)
    model = mj.Model(mean="sample", density=case["density"], initial_variance="sample")
    result = mj.fit(model, returns / (100 if name == "nikkei" else 1), stationary=False)
    assert result.converged
    assert result.nobs == case["nobs"]
    assert result.loglik == pytest.approx(case["loglik"], abs=0.01)
