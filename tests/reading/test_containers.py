"""Workbooks and packed files, and that what is too large is refused cheaply."""

import gzip
import io
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import maxent_jax as mj
from tests.reading.support import CLOSES, DAYS, assert_same, daily, read

FRAME = pd.DataFrame({"Open": 1.0, "Close": CLOSES}, DAYS)


def test_old_xls():
    xlwt = pytest.importorskip("xlwt")
    book, stream, dated = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="DD/MM/YY")
    book.add_sheet("About").write(0, 0, "Prices from a vendor")
    page = book.add_sheet("Data")
    for i, row in enumerate([("Date", "Close"), *zip(DAYS.to_pydatetime(), CLOSES, strict=True)]):
        page.write(i + 2, 0, row[0], dated)
        page.write(i + 2, 1, row[1])
    book.save(stream)
    assert_same(read(stream.getvalue()))
    with pytest.raises(mj.InputError, match="truncated or damaged"):
        read(stream.getvalue()[:1500])


@pytest.mark.parametrize(("suffix", "engine"), [("xlsx", "openpyxl"), ("ods", "odf")])
def test_sheets(suffix, engine, tmp_path):
    pytest.importorskip(engine)
    with pd.ExcelWriter(path := tmp_path / f"p.{suffix}") as book:
        (2 * FRAME[::-1]).set_axis(DAYS).to_excel(book, sheet_name="A")
        FRAME.set_axis(DAYS.strftime("%Y%m%d").astype(int)).to_excel(
            book, sheet_name="B", startcol=2
        )
    assert_same(mj.read_returns(path, sheet="B"))
    for sheet, message in ((None, "choose one of 'A', 'B' with --sheet"), ("C", "no sheet 'C'")):
        with pytest.raises(mj.InputError, match=message):
            mj.read_returns(path, sheet=sheet)


def zipped(method=zipfile.ZIP_DEFLATED, flags=0):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("p.csv", daily())
    contents = bytearray(stream.getvalue())
    for at in (6, contents.rindex(b"PK\x01\x02") + 8):
        contents[at : at + 4] = struct.pack("<HH", flags, method)
    return bytes(contents)


def test_zips_that_cannot_be_opened():
    assert_same(read(zipped()))
    for contents, cause in ((zipped(flags=1), "password"), (zipped(9), "Deflate64")):
        with pytest.raises(mj.InputError, match=f"{cause}.*unpack it first"):
            read(contents)


def workbook(path, value):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in [("Date", "Close"), *zip(DAYS, CLOSES, strict=True)]:
        book.active.append(row)
    for place in ("XFD1", "A20000"):
        book.active[place].font = openpyxl.styles.Font(bold=True)
        book.active[place].value = value
    book.save(path)


def parquet(path, *, text):
    pyarrow, writer = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    same = pyarrow.array(np.zeros(100_000, dtype=np.int32))
    if text:
        table = pyarrow.table({"note": pyarrow.DictionaryArray.from_arrays(same, ["x" * 100_000])})
    else:
        table = pyarrow.table({f"c{i}": same for i in range(100)})
    with writer.ParquetWriter(path, table.schema, store_schema=False) as stream:
        for _ in range(1 if text else 60):
            stream.write_table(table)


CAPPED = """
import resource, sys
import pyarrow.compute, pyarrow.parquet
import maxent_jax as mj
from maxent_jax.core import limits
mj.read_returns(sys.argv[1], quiet=True)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[2:]:
    limits.FILE_BYTES = 2**30 if path.endswith("gz") else 2**32  # Less to unpack, and over the cap.
    try:
        print(len(mj.read_returns(path, quiet=True)), "returns")
    except mj.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
@pytest.mark.slow
def test_under_a_cap_on_memory_and_time(tmp_path):
    expected = {
        "formatted.xlsx": "59 returns",
        "stray.xlsx": "column XFD and row 20,000",
        "numbers.parquet": "over the limit",
        "text.parquet": "over the limit",
        "bytes.gz": "over the limit",
        "rows.gz": "more rows than the limit",
    }
    workbook(tmp_path / "formatted.xlsx", None)
    workbook(tmp_path / "stray.xlsx", 1)
    parquet(tmp_path / "numbers.parquet", text=False)
    parquet(tmp_path / "text.parquet", text=True)
    (tmp_path / "bytes.gz").write_bytes(gzip.compress(b"1" * 2**24) * 70)
    (tmp_path / "rows.gz").write_bytes(gzip.compress(b"1\n" * 2**23) * 60)
    FRAME.to_parquet(tmp_path / "small.parquet")
    command = [sys.executable, "-c", CAPPED, "small.parquet", *expected]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    for (name, said), line in zip(expected.items(), done.stdout.splitlines(), strict=True):
        assert said in line, name
