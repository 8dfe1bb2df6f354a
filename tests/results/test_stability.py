"""The sign-bias and stability tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import maxent_jax as mj
from maxent_jax.core.parameters import Layout
from maxent_jax.results.inference import bridge_tail, nyblom_statistics
from tests.support import differences, garch, held, sample

X = sample()


def test_sign_bias_is_that_of_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    result = mj.fit(mj.Model(density="normal"), X)
    before, found = result.residuals.to_numpy()[:-1], result.diagnostics()
    design = np.column_stack(
        [before * 0 + 1, before < 0, before * (before < 0), before * (before >= 0)]
    )
    fitted = sm.OLS(result.std_residuals.to_numpy()[1:] ** 2, design).fit()
    alone = [found.sign_bias, found.negative_size_bias, found.positive_size_bias]
    assert_allclose([test.statistic for test in alone], fitted.tvalues[1:] ** 2, rtol=1e-9)
    joint = fitted.wald_test(np.eye(4)[1:], use_f=False, scalar=True)
    assert_allclose(found.joint_bias, [joint.statistic, joint.pvalue, 3], rtol=1e-9)


def test_sign_bias_finds_leverage_and_needs_both_signs():
    x = garch(np.random.default_rng(0).standard_normal(1500), alpha=0.0, gamma=0.4, beta=0.7)
    assert mj.fit(mj.Model(density="normal"), x).diagnostics().joint_bias.pvalue < 1e-3
    assert np.isnan(held(mj.Model(density="normal"), abs(X) + 1).diagnostics().sign_bias.pvalue)


def test_the_limiting_law():
    # Anderson and Darling's points for one bridge. Two give Kolmogorov's series.
    for point, tail in ((0.34730, 0.10), (0.46136, 0.05), (0.74346, 0.01), (1.16786, 0.001)):
        assert bridge_tail(point, 1) == pytest.approx(tail, rel=1e-4)
    for point in (0.02, 0.3, 0.749, 3.0):
        assert bridge_tail(point, 2) == pytest.approx(
            special.kolmogorov(np.pi * point**0.5 / 2), abs=1e-8
        )
    for count, point in ((3, 1.01), (5, 1.47), (10, 2.54)):  # Hansen's simulated 5% points.
        assert bridge_tail(point, count) == pytest.approx(0.05, abs=0.003)
    assert (bridge_tail(40.0, 4), bridge_tail(1e-4, 1)) == (0, pytest.approx(1, abs=1e-6))


def test_it_rejects_one_in_twenty():
    random = np.random.default_rng(0)
    mixed = (random.standard_t(6, (500, 3)) @ np.tri(3) for _ in range(400))
    assert np.mean([nyblom_statistics(scores)[1][-1] < 0.05 for scores in mixed]) == pytest.approx(
        0.05, abs=0.025
    )


def test_nyblom_from_finite_differences_finds_a_break():
    x = X + 0.3 * (np.arange(len(X)) > 700)
    result = mj.fit(mj.Model(density="normal"), x)
    layout, found = Layout.of(result.model), result.nyblom()
    scores = differences(lambda at: layout.build(at).log_densities(x), result.params, 1e-5)
    sums = np.cumsum(scores, axis=0)
    alone = np.mean(sums**2, axis=0) / np.sum(scores**2, axis=0)
    joint = np.mean(np.sum(sums * np.linalg.solve(scores.T @ scores, sums.T).T, axis=1))
    assert_allclose(found["statistic"], [*alone, joint], rtol=1e-4)
    assert found["pvalue"]["mu"] < 1e-3 < found["pvalue"]["beta[1]"]
    assert "mu" not in mj.fit(mj.Model(density="normal"), x, fixed={"mu": 0}).nyblom().index
    with pytest.raises(mj.InputError, match=r"needs a fit.*only filtered"):
        result.filter(x).nyblom()
