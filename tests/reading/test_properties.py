"""A random series, in a random mix of layouts, is read back exactly or refused. Never misread."""

import csv
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

import maxent_jax as mj
from tests.reading.support import read
from tests.support import caught

hypothesis = pytest.importorskip("hypothesis")
st = hypothesis.strategies

DATES = {
    **{
        form: lambda days, form=form: {"Date": days.strftime(form)}
        for form in ("%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y%m%d %H%M%S")
    },
    "parts": lambda days: {"year": days.year, "mon": days.month, "day": days.day},
    "unix": lambda days: {"timestamp": days.as_unit("ms").asi8},
    "spreadsheet": lambda days: {"Date": (days - pd.Timestamp("1899-12-30")).days},
    "SAS": lambda days: {"Date": (days - pd.Timestamp("1960-01-01")).days},
    "months": lambda days: {"": days.strftime("%Y%m")},
}
CHOICES = {
    "dates": list(DATES),
    "kind": ["prices", "returns", "changes"],
    "name": ["Close", "dec1", "Mar24", "x"],
    "marks": [(".", ""), (".", ","), (",", ""), (",", ".")],
    "level": [3, 80, 1000, 30_000],
    "missing": [None, "", "N/A", "-99.99", "-999"],
    "container": [",", ";", "\t", "|", "unquoted", "padded", "json", "lines"],
    "prose": ["", "Made from the 202108 database, in 2 steps.\nIt has 1 series, or 3.\n\n"],
    **{key: [False, True] for key in ("long", "previous", "reverse", "second", "packed", "fault")},
    "seed": range(1000),
}


def series(how):
    rng = np.random.default_rng(how["seed"])
    size = int(rng.integers(40, 90))
    days = pd.date_range("1995-02-01", periods=size, freq="MS" if how["dates"] == "months" else "B")
    values = rng.normal(0, 2, size)
    if how["kind"] != "returns":
        values = how["level"] * np.exp(np.cumsum(values / 100))
    absent = (rng.random(size) < 0.08) & (how["missing"] is not None)
    return days, np.round(values, 2), absent


def written(how, days, values, absent):
    decimal, group = how["marks"]
    cells = [f"{value:,.2f}".translate({44: group, 46: decimal}) for value in values]
    cells = np.where(absent, (how["missing"] or "").replace(".", decimal), cells).tolist()
    cells[0] = "oops" if how["fault"] else cells[0]
    frame = pd.DataFrame(DATES[how["dates"]](days) | {how["name"]: cells})
    if how["previous"]:
        frame["pre_close"] = f"7{decimal}25"
    if how["long"]:
        other = frame.assign(**{how["name"]: f"5{decimal}5"}, ticker="B")
        frame = pd.concat([other, frame.assign(ticker="A")])
    frame = frame[::-1] if how["reverse"] else frame
    if how["container"] in ("json", "lines"):
        records = frame.to_dict("records")
        lines = "\n".join(map(json.dumps, records))
        return lines if how["container"] == "lines" else json.dumps({"data": records})
    rows, text = [frame.columns, *frame.astype(str).to_numpy()], io.StringIO()
    if how["container"] == "unquoted":
        text.writelines(",".join(row) + "\n" for row in rows)
    elif how["container"] == "padded":
        text.writelines(";".join(cell.rjust(12) for cell in row) + "\n" for row in rows)
    else:
        csv.writer(text, delimiter=how["container"]).writerows(rows)
    second = "\nAnother table\n" + text.getvalue().replace("7", "1")
    return how["prose"] + text.getvalue() + second * how["second"]


@hypothesis.settings(max_examples=200, derandomize=True, deadline=None, database=None)
@hypothesis.given(st.fixed_dictionaries({k: st.sampled_from(v) for k, v in CHOICES.items()}))
def test_read_exactly_or_refused(how):
    days, values, absent = series(how)
    contents = written(how, days, values, absent).encode()
    expected = pd.Series(values, days)[~absent]
    if how["kind"] != "returns":
        expected = (np.log(expected) if how["kind"] == "prices" else expected).diff()[1:]
    first = days[~absent][3]
    options = {
        "select": "A" if how["long"] else None,
        "kind": "changes" if how["kind"] == "changes" else None,
        "start": first if how["fault"] else None,
    }
    try:
        found, _ = caught(read, gzip.compress(contents) if how["packed"] else contents, **options)
    except mj.InputError as error:
        unquoted = how["container"] == "unquoted" and "," in how["marks"]
        assert unquoted or (how["dates"] == "SAS" and "ambiguous" in str(error)), error
        return
    expected = expected[first:] if how["fault"] else expected
    assert list(found.index.tz_localize(None)) == list(expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-10)
