"""Fitted portfolios: published results, invariance, paths, and what is refused."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import maxent_jax as mj
from tests.portfolio import support
from tests.portfolio.support import NORMAL, dated, fitted, gaussian, panel, shocks
from tests.support import caught, held, market_file, only_when_optimised, reference, refusal

PEERS = reference("peers")


def market(name):
    if name == "carmakers":
        return 100 * pd.read_csv(market_file("series/carmakers.csv"))[["toyota", "nissan"]]
    return 100 * pd.read_csv(market_file("series/dow30.csv"), index_col=0).iloc[:1000, :5]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entry", "data", "correlation"),
    [
        ("ccc_stata", "carmakers", "constant"),
        ("dcc_rmgarch_stocks", "carmakers", "dcc"),
        ("dcc_rmgarch_dji5", "dow", "dcc"),
        ("dcc_t_rmgarch_dji5", "dow", "dcc"),
        ("adcc_rmgarch_dji5", "dow", "adcc"),
    ],
)
def test_published_likelihoods(entry, data, correlation):
    frame, published = market(data), PEERS[entry]["estimates"]
    nu, start = published.get("nu"), "presample" if entry == "ccc_stata" else "sample"
    model = mj.Model(density=mj.StudentT(nu) if nu else "normal", initial_variance=start)
    names = {"mu": "mu", "omega": "omega", "alpha[1]": "alpha", "beta[1]": "beta"}
    margins = [
        held(model.with_params({own: published[name][i] for own, name in names.items()}), x)
        for i, (_, x) in enumerate(frame.items())
    ]
    fixed = {name: published[name] for name in ("a", "b", "g", "nu") if name in published}
    found = mj.fit_portfolio(margins, frame, correlation, "t" if nu else "normal", fixed=fixed)
    assert found.loglik == pytest.approx(PEERS[entry]["published_loglik"], abs=0.15)
    if entry.startswith("dcc") and data == "dow":
        peers = json.loads(market_file("../reference/peers.json").read_text())
        theirs = peers[entry]["published_but_unchecked"]
        last = found.correlations(frame.index[-1])
        np.testing.assert_allclose(last, theirs["last_correlation"], atol=1e-5)
        np.testing.assert_allclose(
            found.forecast_covariances(), theirs["one_step_covariance"], rtol=1e-4
        )


@pytest.mark.slow
def test_published_estimates():
    entry, frame = PEERS["dcc_rmgarch_stocks"], market("carmakers")
    found = mj.fit_portfolio(NORMAL, frame, copula="normal")
    for name in ("a", "b"):
        assert abs(found.params[name] - entry["estimates"][name]) < 0.2 * entry["std_errors"][name]
    constant, entry = (
        mj.fit_portfolio(found.margins, frame, "constant", "normal"),
        PEERS["ccc_stata"],
    )
    gap = constant.correlation("toyota", "nissan") - entry["estimates"]["rho"]
    assert gap.abs().max() < 0.2 * entry["std_errors"]["rho"]


def test_a_fit_recovers_the_parameters_and_adds_up_its_parts():
    found = fitted()
    assert found.converged and found.method == "full" and found.units == "log-percent"
    assert ((found.params - [0.05, 0.9, 7]).abs() < 3 * found.std_errors).all()
    pit = np.column_stack([one.pit for one in found.margins.values()])
    np.testing.assert_allclose(found.scores, special.ndtri(pit), atol=1e-8)
    own = sum(one.log_densities for one in found.margins.values())
    joint = own + support.log_densities(found.scores.to_numpy(), **found.params)
    np.testing.assert_allclose(found.log_densities, joint, atol=1e-8)
    assert found.aic == pytest.approx(2 * (18 + 3 + 3) - 2 * joint.sum())
    assert "and allow for the first step" in " ".join(found.summary().notes)


@pytest.mark.slow
def test_100_assets_are_recovered_from_pairs():
    frame = dated(shocks(1500, 0.3 + 0.7 * np.eye(100), a=0.03, b=0.95, nu=8.0))
    found, _ = caught(mj.fit_portfolio, mj.Model(), frame)
    assert found.converged and found.method == "pairs" and found.shrinkage > 0
    assert ((found.params - [0.03, 0.95, 8]).abs() < [0.003, 0.006, 1]).all()
    reordered, _ = caught(mj.fit_portfolio, found.margins, frame.iloc[:, ::-1])
    pd.testing.assert_series_equal(reordered.params, found.params, rtol=1e-9)
    assert np.linalg.eigvalsh(found.forecast_covariances())[0] > 0
    assert "70 more margins" in str(found.summary()) and len(found.plot(paths=1024).axes) == 6


def test_reordering_or_rescaling_columns_changes_nothing_else():
    found, weights = fitted(), {"A": 0.5, "B": 0.7, "C": -0.2}
    other = mj.fit_portfolio(mj.Model(), panel()[["C", "A", "B"]])
    pd.testing.assert_series_equal(other.params, found.params, rtol=1e-9)
    ours, theirs = (one.contributions(3, weights=weights, paths=4096) for one in (found, other))
    pd.testing.assert_frame_equal(theirs.sort_index(), ours, rtol=1e-7)
    other = mj.fit_portfolio(mj.Model(), panel() * [0.01, 1, 1000], units="changes")
    pd.testing.assert_series_equal(other.params, found.params, rtol=1e-7)
    pd.testing.assert_frame_equal(other.correlations(), found.correlations(), atol=1e-7)
    assert other.loglik == pytest.approx(found.loglik - 1000 * np.log(10), abs=1e-6)


def test_paths_are_those_of_a_plain_loop():
    found, (a, b, nu) = fitted(), fitted().params
    expected = np.array(
        [support.unit(q) for q in support.matrices(support.to_t(found.scores.to_numpy(), nu), a, b)]
    )
    paths = found.correlations()
    np.testing.assert_allclose(paths.to_numpy().reshape(-1, 3, 3), expected[:-1], atol=1e-9)
    assert paths.index.names == ["date", "asset"] and np.linalg.eigvalsh(expected).min() > 0
    np.testing.assert_allclose(found.correlation("C", "A"), expected[:-1, 2, 0], atol=1e-9)
    day, sigma = panel().index[700], found.volatility.iloc[700]
    np.testing.assert_allclose(found.covariances(day), expected[700] * np.outer(sigma, sigma))
    month = found.correlations("2016-03", ["B", "A"])
    assert month.shape == (2 * 23, 2) and list(month) == ["B", "A"]
    ahead = found.forecast_correlations(400)
    np.testing.assert_allclose(ahead.loc[1], expected[-1], atol=1e-9)
    np.testing.assert_allclose(ahead.loc[400], expected[0], atol=1e-5)


def test_filtering_sees_no_later_row():
    early = mj.fit_portfolio(mj.Model(), panel()[:900])
    whole, late = early.filter(panel()), early.filter(panel()[900:][["C", "B", "A"]])
    pd.testing.assert_frame_equal(whole.correlations()[:2700], early.correlations(), atol=1e-10)
    np.testing.assert_allclose(whole.covariances(panel().index[900]), early.forecast_covariances())
    pd.testing.assert_frame_equal(late.covariances(), whole.covariances()[2700:], atol=1e-10)
    assert late.nobs == 100 and late.loglik == pytest.approx(whole.log_densities[900:].sum())


def test_a_warning_from_filtering_names_its_assets_once():
    early = mj.fit_portfolio(mj.Model(), panel()[:700])
    late, said = caught(early.filter, panel()[720:])
    assert said.count("a gap") == 1 and "for 'A', 'B', 'C', there is a gap" in said
    assert " | ".join(late.notes) == said
    assert "for 'B', the new returns are" in refusal(early.filter, panel()[700:] * [1, 1e-2, 1])


@pytest.mark.slow
def test_each_column_may_have_a_model_of_its_own(tmp_path):
    models = {
        "C": mj.Model(mj.ARMA(1, regressors=["x"]), "riskmetrics", "t", hold_back=5),
        "A": mj.Model("zero", "riskmetrics", "skewt", "skew"),
        "B": mj.Model(density="normal", tick=0.01),
    }
    x = pd.Series(np.random.default_rng(0).standard_normal(1000), panel().index)
    found, _ = caught(mj.fit_portfolio, models, panel(), regressors={"x": x})
    assert list(found.scores.count()) == [1000, 1000, 995]
    assert found.margins["C"].model.density.label == "t"
    np.testing.assert_allclose(found.scores["A"], special.ndtri(found.margins["A"].pit), atol=1e-6)
    ahead = {"regressors": {"x": [0.5, -1]}}
    for asset in "AC":
        weights = {name: name == asset for name in "ABC"}
        own = found.margins[asset].forecast(2, cumulative=True, **ahead if asset == "C" else {})
        joint = found.forecast(2, weights=weights, cumulative=True, paths=8192, **ahead)
        np.testing.assert_allclose(
            100 * np.log1p(joint["var_0.05"] / 100), own["var_0.05"], rtol=0.04
        )
        covariances = found.forecast_covariances(2, cumulative=True, **ahead)
        np.testing.assert_allclose(covariances[asset].xs(asset, level=1), own["variance"])
    with pytest.raises(mj.InputError, match="for 'C', a forecast needs the next 1 values"):
        found.forecast()
    found.save(tmp_path / "p.mj")
    # Unoptimised programs differ in the last bit. The test of the same digits is below.
    assert mj.load(tmp_path / "p.mj").loglik == pytest.approx(found.loglik, rel=1e-15, abs=0)
    test, _ = caught(mj.backtest_portfolio, models, panel(), 990, regressors={"x": x})
    early, _ = caught(mj.fit_portfolio, models, panel()[:990], regressors={"x": x})
    later = early.filter(panel()[990:], {"x": x}).log_densities
    np.testing.assert_allclose(test.forecasts["log_density"], later, atol=1e-5)


def test_a_saved_portfolio_is_the_same(tmp_path):
    found, path = fitted(), tmp_path / "p.mj"
    found.save(path)
    loaded = mj.load(path)
    assert str(loaded.summary()) == str(found.summary())
    assert loaded.forecast(paths=4096).equals(found.forecast(paths=4096))
    assert loaded.covariances().equals(found.covariances())
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(mj.InputError, match="truncated or damaged"):
        mj.load(path)


@pytest.mark.slow
@only_when_optimised
def test_a_loaded_likelihood_has_the_same_digits(tmp_path):
    fitted().save(tmp_path / "p.mj")
    assert mj.load(tmp_path / "p.mj").log_densities.equals(fitted().log_densities)


def test_a_return_beyond_the_copulas_reach_is_reported():
    crash = panel().copy()
    crash.iloc[800, 1] = -25.0
    found, said = caught(mj.fit_portfolio, NORMAL, crash)
    assert "1 returns of 'B', the first on 2018-01-29" in said and found.scores.min().min() == -8.5
    exact, said = caught(mj.fit_portfolio, found.margins, crash, copula="normal")
    assert not said and exact.scores.min().min() < -10


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f[["A"]], {}, "two or more assets"),
        (lambda f: f[["A", "B", "A"]], {}, "two columns are named 'A'"),
        (lambda f: f.assign(D=100 * f["B"]), {}, "'B', 'D' are duplicates"),
        (lambda f: f.assign(D=f["A"] - f["C"]), {}, "'A', 'C', 'D' are duplicates, or follow"),
        (lambda f: f.assign(D=0.1), {}, "'D' are constant"),
        (lambda f: f.assign(D=np.nan), {}, "no returns for 'D'"),
        (lambda f: f.assign(D=np.inf), {}, "infinite value in the returns of 'D' at 2015-01-05"),
        (lambda f: f.assign(D="x"), {}, "returns of 'D' must be real numbers"),
        (lambda f: f[:20], {}, "the margin of 'A' cannot be fitted .2 more failed.: too few"),
        (lambda f: {"A": f["A"][:500], "B": f["B"][500:]}, {}, "too few of the others' dates"),
        (lambda f: [f["A"].to_numpy(), f["B"].to_numpy()[1:]], {}, "no dates to match them by"),
        (lambda f: f, {"units": "percent"}, "units must be one of"),
        (lambda f: f, {"model": "garch"}, "first argument must be a Model"),
        (
            lambda f: f,
            {"model": {"A": NORMAL, "Z": NORMAL}},
            "no column 'Z'; none is given for 'B'",
        ),
        (lambda f: f, {"regressors": {"x": 1}}, "no margin uses any"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(mj.InputError, match=message):
        caught(mj.fit_portfolio, **{"model": NORMAL, "returns": change(panel())} | options)


def test_bad_requests():
    for call, message in [
        (lambda: mj.fit_portfolio(gaussian().margins, panel()[1:]), "pass its .model"),
        (lambda: gaussian().correlations("1999"), "run from 2015-01-05 to"),
        (lambda: gaussian().correlation("A", "Z"), "there is no asset 'Z'"),
        (lambda: gaussian().filter(panel()[["A", "B"]]), "none is given for 'C'"),
    ]:
        with pytest.raises(mj.InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("correlation", "copula"),
    [
        ("constant", "normal"),
        pytest.param("constant", "t", marks=pytest.mark.slow),
        pytest.param("adcc", "t", marks=pytest.mark.slow),
    ],
)
def test_every_dependence_works_with_every_method(correlation, copula, tmp_path):
    found, _ = caught(mj.fit_portfolio, fitted().margins, panel(), correlation, copula)
    nested = found.loglik - fitted().loglik
    assert found.converged and (nested > -1e-6 if correlation == "adcc" else nested < -5)
    found.save(tmp_path / "p.mj")
    loaded = mj.load(tmp_path / "p.mj")
    assert str(loaded.summary()) == str(found.summary())
    assert loaded.forecast(3, paths=4096).equals(found.forecast(3, paths=4096))
    assert loaded.simulate(3, None).returns.shape == (3, 3)
    assert np.linalg.eigvalsh(loaded.covariances().to_numpy().reshape(-1, 3, 3)).min() > 0
