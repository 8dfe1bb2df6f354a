"""The files in folders, and joining an exchange's daily files into one long table."""

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from .containers.sections import Contents, Rows
from .containers.source import read_contents
from .containers.typed import TypedSection
from .options import Reading, list_names
from .reader import about_file
from .tables.grid import Grid
from .tables.locate import find_grid
from .vocabulary import Role

_DATE_IN_A_NAME = re.compile(
    r"(?<!\d)(?:(?P<year>(?:19|20)\d\d)[-_.]?(?P<month>0\d|1[0-2])[-_.]?(?P<day>[0-3]\d)"
    r"|(?P<first>[0-3]\d)[-_.]?(?P<second>[0-3]\d|[A-Za-z]{3})[-_.]?(?P<last>(?:19|20)\d\d))(?!\d)"
)


def files_in(sources: Sequence[Any], skip: Path | None = None) -> Iterator[Any]:
    """Each source, with a folder's files in place of it. Hidden ones and `skip` are left out."""
    for source in sources:
        folder = Path(source).expanduser() if _is_path(source) else None
        if folder is None or not folder.is_dir():
            yield source
            continue
        inside = sorted(path for path in folder.rglob("*") if path.is_file())
        shown = [
            p for p in inside if not any(s.startswith(".") for s in p.relative_to(folder).parts)
        ]
        yield from [p for p in shown if skip is None or p.resolve() != skip.resolve()] or [folder]


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and source != "-"


def joined(files: list[Any], reading: Reading) -> list[Any]:
    """The files as one source, if each has a day's rows for many symbols; or else as they are."""
    is_dated = reading.keeps_levels and _DATE_IN_A_NAME.search(str(files[0]).rpartition(os.sep)[2])
    fewest = 1 if is_dated and len(files) == 1 else 2
    if len(files) < fewest or not all(_is_path(path) and os.path.isfile(path) for path in files):
        return files
    probes = (_grid(file, reading) for file in files[:5])
    probed = list(itertools.islice(filter(None, probes), 2))
    if len(probed) < fewest or not all(map(_is_one_day, probed)):
        return files
    first, empty = probed[0], []
    names = [name for name in first.header if name]
    rows: Rows = [["Date"] * (first.date_column is None) + names]
    for file in files:
        with about_file(os.fspath(file)):
            if (grid := _grid(file, reading)) is None:
                if _may_hold_rows(file):
                    raise InputError("it holds no table, as the other days' files do: remove it")
                empty.append(Path(file).name)
                continue
            if lacking := [name for name in names if name not in grid.header]:
                raise InputError(f"it has no column {lacking[0]!r}, as the other days' files have")
            date = [_date_in(Path(file).name)] if first.date_column is None else []
        places = [grid.header.index(name) for name in names]
        cells = (line.cells for line in grid.body.forwards())
        rows += [date + [(row + [""] * len(grid.header))[i] for i in places] for row in cells]
    folder = os.path.commonpath([os.path.abspath(file) for file in files])
    name = f"the {len(files):,} files in {os.path.basename(folder)}" if files[1:] else str(files[0])
    remarks = ["joined in the order of their names"] if files[1:] else []
    remarks += [f"{list_names(empty, 5)} skipped, as having no rows"] if empty else []
    return [Contents([TypedSection(rows, unit="row")], remarks, name=name)]


def _grid(file: Any, reading: Reading) -> Grid | None:
    """A file's table, if it has one."""
    try:
        return find_grid(read_contents(file, reading)[0].sections[0])
    except InputError:
        return None


def _may_hold_rows(file: Any) -> bool:
    """Whether a file with no table is a day's that is damaged, and not a note or a bare header."""
    with open(file, "rb") as stream:
        return bool(_DATE_IN_A_NAME.search(Path(file).name)) and b"\n" in stream.read(2**16).strip()


def _is_one_day(grid: Grid) -> bool:
    """Whether a table has several symbols, and at most one date."""
    symbols = [i for i, role in enumerate(grid.roles) if role == Role.SYMBOL]
    dates = set() if grid.date_column is None else set(grid.filled(grid.date_column))
    return len(dates) < 2 and any(len(set(grid.filled(i))) > 1 for i in symbols)


def _date_in(name: str) -> str:
    match = _DATE_IN_A_NAME.search(name)
    if match is None:
        raise InputError(
            "it has no dates, and its name has none with a whole year: name it as 2024-01-31.csv"
        )
    return "-".join(part for part in match.groups() if part)
