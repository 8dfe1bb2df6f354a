"""Figures show the result's own numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from maxent_jax.report import plots
from tests.support import held, sample, student

MODEL = mj.Model(variance="gjr", density="normal").with_params({"gamma[1]": 0.1, "beta[1]": 0.8})


@pytest.mark.slow
def test_every_kind_draws():
    result = held(
        mj.Model(density="kapur", shape_dynamics="full").with_params({"c.impact": 0.5}), sample()
    )
    titles = [axes.get_title() for axes in result.plot(horizon=2, paths=1000).axes]
    assert len(set(titles)) == 9
    assert_allclose(result.plot("shape").axes[1].lines[0].get_ydata(), result.shape_path["c"])
    assert result.plot("density").axes[0].get_yscale() == "log"
    with pytest.raises(mj.InputError, match="kind must be one of"):
        result.plot("pie")


def test_bands_and_news_impact():
    result = held(MODEL, sample())
    assert_allclose(
        result.plot("volatility").axes[0].lines[3].get_ydata(), -2.326347874 * result.volatility
    )
    shocks, volatility = result.plot("news").axes[0].lines[0].get_data()
    rise = (0.08 + 0.1 * (shocks < 0)) * shocks**2 + 0.8
    assert_allclose(volatility, np.sqrt(0.02 + rise * np.sort(result.volatility)[750] ** 2))


def test_a_long_series_is_drawn_in_buckets_that_keep_its_extremes():
    x = pd.Series(student(1_000_000), pd.date_range("2020-01-01", periods=10**6, freq="min"))
    x.iloc[777] = -500.0
    ones = np.ones(len(x))
    volatility, misses = plots.figure(
        [
            lambda axes: plots.bands(axes, x, 0 * ones, ones, -2.5 * ones, 0.01),
            lambda axes: plots.exceedances(axes, x, -2.5 * ones, 0.01, 1),
        ],
        "long",
        wide=2,
    ).axes
    assert max(len(line.get_xdata()) for line in (*volatility.lines, *misses.lines)) == 800
    assert volatility.collections[0].get_paths()[0].vertices[:, 1].min() == -500
    assert volatility.get_ylim()[0] > -50 and "from -500" in volatility.get_xlabel()
    assert misses.lines[0].get_ydata()[-1] == pytest.approx((x < -2.5).sum() - 10_000, abs=15)


def test_a_name_is_never_read_as_mathematics():
    draws = np.random.default_rng(0).normal(size=(2, 50))
    figure = plots.figure(
        [lambda axes: plots.marginal(axes, "mean[US$_a_b$]", draws, 0.0)], "$_a_b$"
    )
    assert plots.render(figure).startswith(b"\x89PNG")
