"""The long-memory instruments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from maxent_jax.diagnostics.long_memory import decay_exponent
from tests.support import market_returns, sample, student

PAPER = mj.Model("zero", "qmemory", "normal").with_params(
    {"omega": 0.5, "b": 0.99635, "q_m": 1.6875}
)


@pytest.mark.parametrize(("order", "both_ends"), [(1, False), (1, True), (2, False)])
def test_dfa_equals_fathons(order, both_ends):
    fathon = pytest.importorskip("fathon")
    x = np.abs(sample().to_numpy())
    ours, theirs = mj.dfa(x, order=order, both_ends=both_ends), fathon.DFA(np.cumsum(x - x.mean()))
    assert_allclose(
        ours.fluctuations, theirs.computeFlucVec(ours.scales, order, both_ends)[1], rtol=1e-7
    )
    assert (ours.hurst, ours.intercept) == pytest.approx(theirs.fitFlucVec(), abs=1e-7)


def test_q_gaussian_is_a_student_t():
    x = 3 + 2 * student(40_000, 5)
    found, (df, centre, scale) = mj.fit_q_gaussian(x), stats.t.fit(x)
    assert found.q == pytest.approx((df + 3) / (df + 1), abs=1e-4)
    assert_allclose(found.pdf(x[:9]), stats.t.pdf(x[:9], df, centre, scale), rtol=1e-3)
    assert mj.fit_q_gaussian(x, "histogram").q == pytest.approx(8 / 6, abs=0.02)
    assert mj.fit_q_gaussian(np.random.default_rng(0).beta(3, 3, 40_000)).q == pytest.approx(
        0.5, abs=0.03
    )


def test_decay_exponent():
    assert decay_exponent(np.arange(1, 501) ** -0.7, 20, 500) == pytest.approx(0.7, abs=0.005)
    assert np.isnan(decay_exponent(-np.ones(500), 20, 500))


def test_sp500():
    found = mj.measure_memory(market_returns("sp500", end="2007-02-28"))
    assert found.hurst == pytest.approx(0.847, abs=0.001)
    assert found.q_likelihood == pytest.approx(1.43, abs=0.005)
    assert found.q_histogram == pytest.approx(1.44, abs=0.01)


def test_the_papers_model_and_its_calibration():
    paths = mj.simulate(PAPER, 14_380, paths=20).returns
    hursts = [mj.dfa(np.abs(x)).hurst for x in paths]
    assert np.mean(hursts) == pytest.approx(0.86, abs=0.04)
    assert np.mean([mj.fit_q_gaussian(x, "histogram").q for x in paths]) == pytest.approx(
        1.42, abs=0.08
    )
    moderate = mj.simulate(PAPER.with_params({"b": 0.9, "q_m": 1.55}), 14_380, seed=9).returns
    found = mj.calibrate_memory(moderate, paths=4)
    assert found.matched
    assert (found.q_m, found.b) == pytest.approx((1.55, 0.9), abs=0.1)
    assert_allclose(found.table["model"][:2], found.table["data"][:2], atol=0.01)
    assert found.triplet[0] == found.q_m
    assert len(found.plot().axes) == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mj.dfa(np.ones(500)), "constant"),
        (lambda: mj.dfa(student(500), [10, 600]), "scales must be"),
        (lambda: mj.dfa(student(30)), "at least 60"),
        (lambda: mj.fit_q_gaussian(student(500), "moments"), "method must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mj.InputError, match=message):
        call()
