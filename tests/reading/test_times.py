"""Repeated stamps, intervals, and time zones."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.reading.support import read

TICKS = ["09:30:00,10", "09:30:01,11", "09:30:01,12", "09:30:02,13", "09:30:02,15", "09:30:03,19"]


@pytest.mark.parametrize("order", [1, -1])
def test_repeated_ticks(order):
    text = "Time,Price\n" + "".join(f"2024-01-11 {tick}\n" for tick in TICKS[::order])
    with pytest.raises(mj.InputError, match="--keep last"):
        read(text)
    assert list(read(text, keep="last", kind="changes")) == [2, 3, 4]
    assert list(read(text, keep="first", kind="changes")) == [1, 2, 6]


def power(start, step):
    times = pd.date_range(start, periods=200, freq=step, tz="Europe/Berlin")
    return pd.Series(40 + np.random.default_rng(0).normal(size=200).cumsum().round(2), times)


def intervals(series, form="{:%d.%m.%Y %H:%M}"):
    ends = series.index.tz_localize(None) + series.index.freq
    rows = zip(series.index, ends, series, strict=True)
    return [f'"{form.format(a)} - {form.format(b)}","{price:.2f}"' for a, b, price in rows]


def assert_are_the_changes_of(found, series):
    assert_allclose(found, series.diff()[1:], atol=1e-9)
    assert list(found.index) == list(series.index[1:])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("form", ["{:%d.%m.%Y %H:%M}", "{:%d/%m/%Y %H:%M:%S}"])
def test_intervals_through_the_repeated_hour(order, step, form):
    series = power("2023-10-28", step)
    rows = ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]"', *intervals(series, form)[::order]]
    assert_are_the_changes_of(read("\n".join(rows), kind="changes"), series)


def test_an_empty_row_for_the_skipped_hour():
    series = power("2023-03-25", "h")
    rows = ["MTU (CET/CEST),Price", *intervals(series)]
    rows.insert(27, '"26.03.2023 02:00 - 26.03.2023 03:00","{}"')
    assert_are_the_changes_of(read("\n".join(rows).format(""), kind="changes"), series)
    with pytest.raises(mj.InputError, match=r"line 28.*went forward"):
        read("\n".join(rows).format(41), kind="changes")


def test_a_zone_that_the_file_does_not_name():
    series = power("2023-10-28", "h")
    text = series.tz_localize(None).rename("Price").rename_axis("Time").to_csv()
    with pytest.raises(mj.InputError, match=r"clocks went back.*--timezone"):
        read(text)
    assert_are_the_changes_of(read(text, kind="changes", timezone="Europe/Berlin"), series)
    with pytest.raises(mj.InputError, match="no time zone 'Berlin'"):
        read(text, timezone="Berlin")


@pytest.mark.parametrize("start", ["2023-10-28", "2023-06-01"])
@pytest.mark.parametrize("as_index", [True, False])
def test_parquet_keeps_its_zone(start, as_index):
    pytest.importorskip("pyarrow")
    series, stream = power(start, "h"), io.BytesIO()
    frame = series.rename_axis("time").to_frame("close")
    (frame if as_index else frame.reset_index()).to_parquet(stream)
    found = read(stream.getvalue(), kind="changes")
    assert str(found.index.tz) == "Europe/Berlin"
    assert_are_the_changes_of(found, series)
