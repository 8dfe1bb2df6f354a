"""Small files for the reader's tests."""

import io

import numpy as np
import pandas as pd

import maxent_jax as mj

DAYS = pd.bdate_range("2021-03-01", periods=60, name="date")
CLOSES = np.round(80 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.01, 60))), 2)
MOVES = pd.Series(np.diff(np.log(CLOSES)), DAYS[1:])


def read(contents, **options):
    contents = contents.encode() if isinstance(contents, str) else contents
    return mj.read_returns(io.BytesIO(contents), **{"quiet": True} | options)


def daily(header="Date,Close", row="{d:%Y-%m-%d},{p}", prices=CLOSES, days=DAYS):
    rows = [row.format(d=d, p=p, i=i) for i, (d, p) in enumerate(zip(days, prices, strict=True))]
    return "\n".join([header] * bool(header) + rows) + "\n"


def assert_same(found, expected=MOVES):
    np.testing.assert_allclose(found, expected, atol=1e-13)
    assert list(found.index) == list(expected.index)
