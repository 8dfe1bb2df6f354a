"""Refusing, before any work, an output that cannot be written or that would destroy a file."""

import os
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ..core.errors import InputError
from ..core.files import check_destination, is_open_as, would_replace
from .own_files import is_risk_table, written_by

_KINDS = {
    "output": "a table",
    "plot": "a picture",
    "report": "a page",
    "save": "a file",
    "scores": "a table",
    "series": "a table",
}
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_destinations(args: SimpleNamespace) -> None:
    """An output may replace an earlier one of its kind and, if forced, any file but an input."""
    if getattr(args, "json", False) and args.csv:
        raise InputError("choose one of --json and --csv; --output FILE writes CSV beside either")
    files = _listed(getattr(args, "file", None))
    taken = [Path(os.path.expanduser(path)) for path in (*files, *_other_inputs(args))]
    for option, kind in _KINDS.items():
        if (path := getattr(args, option, None)) is None:
            continue
        target = check_destination(path)
        if option == "plot" and path.suffix.lower() not in _PICTURES:
            raise InputError(f"--plot needs a name ending in one of {', '.join(_PICTURES)}")
        at_risk = would_replace(target)
        is_earlier_output = at_risk and written_by(option, args.command, target)
        # An update may replace the book that it starts from.
        renewed = args.saved if (args.command, option) == ("book", "save") else None
        used = any(
            _is_same(target, other)
            for other in taken
            if other != (renewed and renewed.expanduser())
        )
        used |= "-" in files and is_open_as(target, 0)
        # A command may keep its own output in a folder that it reads.
        if at_risk and not (is_earlier_output and (option == "save" or is_risk_table(target))):
            used |= any(_is_same(target, other) for other in _in_folders(files))
        if used:
            raise InputError(f"--{option} would overwrite {path}, which this command also uses")
        if at_risk and not is_earlier_output and not args.force:
            raise InputError(
                f"--{option} would overwrite {path}, which is not {kind} that it wrote: give "
                f"--{option} another name, or add --force if that file may be lost"
            )
        taken.append(target)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given] if given else []


def _other_inputs(args: SimpleNamespace) -> list[Any]:
    """The files that options name. The `--weights` of `fit` is a column."""
    named = ["saved", "views", "positions", *(["weights"] if args.command == "portfolio" else [])]
    networks = [name for name in _listed(getattr(args, "variance", None)) if name.endswith(".npz")]
    return [*networks, *(path for name in named for path in _listed(getattr(args, name, None)))]


def _in_folders(files: list[str]) -> Iterator[Path]:
    for folder in (Path(os.path.expanduser(name)) for name in files):
        yield from folder.rglob("*") if os.path.isdir(folder) else ()


def _is_same(path: Path, other: Path) -> bool:
    """Whether two paths lead to one file, by any link or letter case. Neither need exist."""
    try:
        return os.path.samefile(path, other)
    except OSError:
        return os.path.realpath(path) == os.path.realpath(other)
