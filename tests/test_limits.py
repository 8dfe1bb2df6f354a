"""What is over a limit is refused early. A hostile file is read in a process that has a cap."""

import io
import json
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import maxent_jax as mj
from tests.reading.support import assert_same, daily, read
from tests.support import held, intraday, sample

NORMAL = mj.Model(density="normal")
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
import maxent_jax as mj
try:
    getattr(mj, sys.argv[1])(sys.argv[2])
except mj.InputError as error:
    print(error)
own = next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
print(own // 1024)
"""


def refusal(function, path):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces the cap")
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, function, path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    *said, megabytes = done.stdout.splitlines()
    assert int(megabytes) < 600
    return " ".join(said)


def repacked(source, target, change, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", method) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


def workbook(path):
    sample()[:40].rename("close").to_frame().to_excel(path, engine="odf")
    return path


@pytest.mark.parametrize("rows", [b"5000", b"1000000"])
def test_a_far_cell_in_an_ods(rows, tmp_path):
    far = (
        b'<table:table-row table:number-rows-repeated="%s"><table:table-cell/>'
        b"</table:table-row>"
        b'<table:table-row><table:table-cell table:number-columns-repeated="16000"/>'
        b'<table:table-cell office:value-type="float" office:value="1"/></table:table-row>'
    )
    end = b"</table:table>"
    path = repacked(
        workbook(tmp_path / "a.ods"),
        tmp_path / "b.ods",
        lambda _, x: x.replace(end, far % rows + end),
    )
    assert "limit" in refusal("read_returns", path)


def test_a_long_text_in_many_cells_of_an_xlsx(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["word"])
    book.save(tmp_path / "a.xlsx")
    rows = "".join(f'<row r="{i}"><c r="A{i}" t="s"><v>0</v></c></row>' for i in range(2, 200_000))

    def change(name, contents):
        contents = contents.replace(b"word<", b"w" * 32_000 + b"<")
        return contents.replace(b"</sheetData>", rows.encode() + b"</sheetData>")

    path = repacked(tmp_path / "a.xlsx", tmp_path / "b.xlsx", change)
    with zipfile.ZipFile(path, "a") as archive:
        if "xl/sharedStrings.xml" not in archive.namelist():
            archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'w' * 32_000}</t></si></sst>")
    assert "a long text in many cells" in refusal("read_returns", path)


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_other_methods_of_packing(method):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        archive.writestr("a.csv", daily())
    assert_same(read(stream.getvalue()))


@pytest.mark.slow
def test_a_bzip2_zip_whether_or_not_it_declares_its_size(tmp_path):
    with (
        zipfile.ZipFile(path := tmp_path / "a.zip", "w", zipfile.ZIP_BZIP2) as archive,
        archive.open("a.csv", "w") as member,
    ):
        member.writelines([b"1" * 2**20] * 700)
    assert "times its size" in refusal("read_returns", path)
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<I", 700 * 2**20), struct.pack("<I", 9))
    )
    assert "larger than the zip declares" in refusal("read_returns", path)


def test_saved_files(tmp_path):
    held(NORMAL, sample().to_numpy()).save(saved := tmp_path / "saved")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (50_000_001,)}
    )
    long = repacked(
        saved, tmp_path / "long", lambda n, x: header.getvalue() if "returns" in n else x
    )
    with pytest.raises(mj.InputError, match=r"50,000,001 rows.*over the limit"):
        mj.load(long)

    def with_a_huge_range(name, contents):
        if name != "manifest.json":
            return contents
        manifest, level = (
            json.loads(contents),
            {"kind": "range", "name": None, "range": [0, 10**10, 1]},
        )
        manifest["series"]["index"] = {"kind": "multi", "levels": [level, level]}
        return json.dumps(manifest)

    assert "the range in its index" in refusal(
        "load", repacked(saved, tmp_path / "range", with_a_huge_range)
    )
    with pytest.raises(mj.InputError, match="bzip2"):
        mj.load(repacked(saved, tmp_path / "packed", lambda _, x: x, zipfile.ZIP_BZIP2))


def test_sizes_are_refused_before_anything_is_compiled(monkeypatch):
    result, x = held(NORMAL, sample()), sample()
    pattern = held(mj.Model("zero", density="normal", season="day"), intraday()).model.pattern
    monkeypatch.setattr("maxent_jax.compiling.programs.Program.__call__", None)
    for call in (
        lambda: result.forecast(100_000, paths=20_000),
        lambda: mj.forecast(NORMAL, x, 100_000, paths=20_000),
        lambda: mj.model_grid("arma(1-50,1-50)", "gjr(1-50,1-50,1-50)"),
        lambda: mj.model_grid(variance="gjr(1-50,1-50,1-50,1-50,1-50)"),
        lambda: mj.sample_posterior(NORMAL, x, chains=10**6),
        lambda: mj.sample_posterior(NORMAL, x, chains=1000, draws=10**6),
        lambda: mj.fit(NORMAL, x, optimizer="adam", steps=10**12),
        lambda: mj.train(NORMAL, [x, x], steps=10**12),
        lambda: pattern.dates(10**10),
    ):
        with pytest.raises(mj.InputError, match="limit"):
            call()
