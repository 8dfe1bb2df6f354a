"""Recognising, by its contents, a file that one of our output options wrote."""

import csv
import json
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from ..core.files import GENERATOR
from ..dynamics.network.layers import WeightsFile, weight_shapes
from ..reading.vocabulary import Role, role
from ..saving.archive import FORMAT, MANIFEST

_HEAD = 2**16
_LABEL = r'(?:"[^"]*"|[^,]*)'
_RISK = r"(?:,(?:stressed_)?(?:mean|variance|(?:var|es)_[\d.e-]+)(?:_se|_lower|_upper)?)"
_TAILS = rf"{_RISK}*,var_[\d.e-]+,es_[\d.e-]+{_RISK}*"
_TABLES = {
    "fit": r"parameter,estimate,std_error|column,.*loglik,aic,bic,nobs,converged,note",
    "compare": r"model,(?:rank,)?parameters,loglik,aic,bic,ks,chi2,lr_pvalue,converged"
    r"(?:,log_score,gain,dm_pvalue)?",
    "forecast, report": rf"{_LABEL},mean,variance{_TAILS}|figure,plain,stressed",
    "backtest": rf"{_LABEL},return,mean,variance{_TAILS},pit,log_density,converged",
    "posterior": r"chain,draw,.+",
    "portfolio": rf"asset,weight,mean,variance{_TAILS}",
    "book": rf"{_LABEL},exposure,mean,variance{_TAILS}",
    "universe": rf"series,last,returns,volatility{_TAILS}(?:,inputs)?,units,note",
    "memory": r"reading,data,model,model_sd",
    "check-gpu": r"work,cpu_seconds,device_seconds,speed_up,difference,unit,agrees"
    r"(?:,status,.*,versions,note)?",
}
"""The header of each table that holds only results."""
_SIMULATED = (
    rf"(?:path,)?{_LABEL},return,volatility"
    r"(?:,[\w.\[\]]+)*"
)
_FITTED = rf"{_LABEL},return,volatility(?:,long_run_volatility)?(?:,[a-z]+_\d)*"
_MODEL = re.compile(
    r"(?:.+, (?:normal|shannon|tsallis|kapur|t|skewt|ged)(?:\(.*\))?|pretrained|fine-tuned)"
    r"(?:, .+)?(?: \[\d+\])?"
)


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(_HEAD)


def _lines(path: Path) -> list[str]:
    """The first whole lines."""
    return _head(path).decode(errors="replace").split("\n")[:-1] or [""]


def _is_computed(lines: list[str], column: int) -> bool:
    """Whether a column has every digit of its floats, as we write them and a vendor does not."""
    cells = [cell for row in csv.reader(lines[1:50]) for cell in row[column : column + 1]]
    whole = [cell for cell in cells if re.fullmatch(r"-?\d+\.\d{11,}(?:e[-+]\d+)?", cell)]
    return 2 * len(whole) > len(cells)


def _is_series(path: Path, header: str) -> bool:
    """Anyone may keep returns beside a volatility, so the header alone does not settle it."""
    lines = _lines(path)
    if not re.fullmatch(header, lines[0]):
        return False
    names = next(csv.reader(lines))
    if any(role(name) <= Role.PRICE for name in names if len(name) > 1):
        return False
    return "step" in names[:2] or _is_computed(lines, names.index("volatility", 1))


def _is_table(path: Path, command: str) -> bool:
    """Whether `--output` wrote it. Simulated returns are data to every other command."""
    if command == "simulate" and _is_series(path, _SIMULATED):
        return True
    return re.fullmatch("|".join(_TABLES.values()), _lines(path)[0]) is not None


def is_risk_table(path: Path) -> bool:
    """Whether it is the table of the command `universe`."""
    return re.fullmatch(_TABLES["universe"], _lines(path)[0]) is not None


def _is_scores(path: Path) -> bool:
    lines = _lines(path)
    models = next(csv.reader(lines), [])[1:]
    return bool(models) and all(map(_MODEL.fullmatch, models)) and _is_computed(lines, 1)


def _is_page(path: Path) -> bool:
    """Version 0.2 did not name itself, so its pages are known by their style."""
    opening = rb'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
    named = rb'<meta name="generator" content="%s">' % GENERATOR.encode()
    styled = (
        rb"<meta [^>]*><title>[^<]*</title><style>\n"
        rb"body \{ font: 15px/1\.45 system-ui, sans-serif; max-width: 62rem; "
    )
    return re.match(rb"%s(?:%s|%s)" % (opening, named, styled), _head(path)) is not None


_SIGNED = rb"(?s)(?:Software\0|/Creator \(|<dc:title>|\xff\xfe..)" + GENERATOR.encode()
_SIZES = (
    (rb"(?s)\A\x89PNG.{12}(.{4})(.{4}).{0,40}Software\0Matplotlib", 100),
    (rb"(?s)\A\xff\xd8.{4}JFIF\0..\x01\0d\0d.{0,200}\xff\xc0...(?=..(..))(..)", 100),
    (rb"(?s)\A%PDF.*?/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \].*/Creator \(Matplotlib", 72),
    (rb'(?s)\A<\?xml.{0,300}? width="([\d.]+)pt" height="([\d.]+)pt".*<dc:title>Matplotlib', 72),
)
"""How Matplotlib states the width and the height in each format, and how many make an inch."""


def _is_picture(path: Path) -> bool:
    """Version 0.2 did not sign its pictures, so they are known by their unusual sizes."""
    contents = path.read_bytes() if _head(path).startswith(b"%PDF") else _head(path)
    if re.search(_SIGNED, contents):
        return True
    for pattern, inch in _SIZES:
        if match := re.match(pattern, contents):
            width, height = (
                (int.from_bytes(size) if inch == 100 else float(size)) / inch
                for size in match.groups()
            )
            rows = height / 3.2
            return (width, height) == (9, 4.5) or (width == 12 and abs(rows - round(rows)) < 0.005)
    return False


def _is_saved(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive, archive.open(MANIFEST) as manifest:
        opening = json.dumps({"format": FORMAT})[1:-1]
        return opening.encode() in manifest.read(200)


def _is_weights(path: Path) -> bool:
    names = {f"{name}.npy" for name in (*weight_shapes(0, 0), *WeightsFile._fields[1:])}
    with zipfile.ZipFile(path) as archive:
        return set(archive.namelist()) == names


def written_by(option: str, command: str, path: Path) -> bool:
    """Whether a file is of the kind that a command's option writes."""
    tests: dict[str, Callable[[Path], bool]] = {
        "output": lambda path: _is_table(path, command),
        "series": lambda path: _is_series(path, _FITTED) and not _head(path).startswith(b"step,"),
        "scores": _is_scores,
        "plot": _is_picture,
        "report": _is_page,
        "save": _is_weights if command == "train" else _is_saved,
    }
    try:
        return tests[option](path)
    except (OSError, ValueError, KeyError, RuntimeError, csv.Error, zipfile.BadZipFile):
        return False
