"""Public files that are hard to read, against answers that were worked out from them directly."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from maxent_jax.portfolio.fit import prepare_panel
from tests.support import caught, market_file, refusal


def case(name):
    cases = json.loads(market_file("../reference/field_panels.json").read_text())
    found = next(one for one in cases if name in str(one["file"]))
    names = found["file"] if isinstance(found["file"], list) else [found["file"]]
    return [market_file(f"field/{one}") for one in names], found["right"]


def assert_right(series, right):
    ends = [
        pd.Timestamp(right[end]) if "-" in right[end] else int(right[end])
        for end in ("first", "last")
    ]
    index = series.index
    if getattr(index, "tz", None) and ends[0].tz is None:
        index = index.tz_localize(None)
    assert [len(series), index[0], index[-1]] == [right["count"], *ends]
    assert_allclose(
        series.iloc[[0, 1, 2, -1]], [*right["first_values"], right["last_value"]], atol=1e-8
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("day-ahead-one-column", {"kind": "changes"}),
        ("day-ahead-and-load", {}),
        ("entsoe", {"kind": "changes"}),
        ("ticks", {"keep": "last"}),
    ],
)
def test_one_series(name, options):
    (file,), right = case(name)
    assert_right(mj.read_returns(file, quiet=True, **options), right)


@pytest.mark.parametrize("name", ["kraken", "histdata"])
def test_bars(name):
    (file,), right = case(name)
    frame = mj.read_frame(file, 5, quiet=True)
    assert_right(frame["return"], right["returns"])
    assert_right(frame["range"], right["range"])


@pytest.mark.parametrize("name", ["tickers-c-t", "sheet-per-asset", "month-ends"])
def test_panels(name):
    files, right = case(name)
    frame, _, _, data_warnings = prepare_panel(mj.read_panel(files, quiet=True), None)
    assert list(frame) == right.get("assets", list(right)) and not data_warnings
    for asset in set(frame) & set(right):
        assert_right(frame[asset], right[asset])


def test_daily_bars_that_are_stamped_at_the_open():
    files, right = case("tradingview")
    frame = caught(prepare_panel, mj.read_panel(files, quiet=True), None)[0][0].dropna()
    assert [len(frame), str(frame.index[0]), str(frame.index[-1])] == list(right.values())[:3]


@pytest.mark.parametrize(
    ("name", "warning"),
    [("treasury", "--kind changes"), ("pence", "same units")],
)
def test_warnings(name, warning):
    reader = mj.read_frame if name == "pence" else mj.read_panel
    assert warning in caught(reader, case(name)[0][0], quiet=True)[1]


def test_a_realised_variance_is_no_panel():
    assert "realised variance" in refusal(mj.read_panel, case("oxford")[0][0], quiet=True)
