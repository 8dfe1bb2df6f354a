"""Intervals stay inside a parameter's range."""

import math

import numpy as np
import pytest

import maxent_jax as mj
from maxent_jax.core.parameters import Parameter
from tests.support import sample


@pytest.mark.parametrize(
    ("described", "value", "expected"),
    [
        (Parameter(), 1.0, (-2, 4)),
        (Parameter(low=0, high=2), 1.0, (0, 2)),
        (Parameter(low=0, strict=True, search=(0.1, 1e4)), 1.0, (0.1, 4)),
        (Parameter(low=0, strict=True, search=(0.1, 1e4)), 0.05, (math.nextafter(0, 1), 3.05)),
        (Parameter(low=1, high=3, strict=True, search=(1.01, 2.999)), 2.0, (1.01, 2.999)),
    ],
)
def test_where_an_interval_is_cut(described, value, expected):
    assert described.interval(value, 3.0) == expected
    described.check(expected)


def test_a_fit_says_which_intervals_are_cut():
    result = mj.fit(mj.Model(density="normal"), sample()[-400:])
    ends, wald = result.conf_int(), result.params - 1.959963984540054 * result.std_errors
    assert wald["omega"] < 0 and ends.loc["omega", "lower"] == 0
    assert ends.loc["mu", "lower"] == pytest.approx(wald["mu"])
    assert "range ends, as for omega" in str(result.summary())
    assert np.isnan(mj.fit(result.model, sample(), fixed={"mu": 0}).conf_int().loc["mu"]).all()
