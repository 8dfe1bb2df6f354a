"""Figures show the result's own numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.support import held, sample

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
