"""Noticing that a user's code, or a value that it reads, has changed since it was traced.

Programs in memory would otherwise keep the old meaning while new ones took the new, and a fit and
its forecast could disagree.
"""

import sys
import sysconfig
import types
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

_LIBRARIES = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")})
_PACKAGE = __name__.partition(".")[0]
_MOST_WATCHED = 64

_watched: dict[Any, Any] = {}
forgetters: list[Callable[[], Any]] = [jax.clear_caches]
"""Each empties something that was worked out from a user's code."""


def watch(codes: Iterable[Any]) -> None:
    """Remember what these classes and functions read now. Tracing may itself change that."""
    for code in [*_watched, *codes][-_MOST_WATCHED:]:
        _watched[code] = _state(code, set())
    for code in list(_watched)[:-_MOST_WATCHED]:
        _watched.pop(code, None)


def check() -> None:
    """Forget all that was traced, if any watched code now reads something else."""
    if any(_state(code, set()) != state for code, state in list(_watched.items())):
        _watched.clear()
        for forget in forgetters:
            forget()


def _is_users(module: str | None) -> bool:
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    home = (module or "").partition(".")[0]
    return home not in (_PACKAGE, *sys.stdlib_module_names) and not file.startswith(_LIBRARIES)


def _state(thing: Any, seen: set[int]) -> Any:
    if isinstance(thing, int | float | str | np.generic):
        return repr(thing)
    if isinstance(thing, np.ndarray):
        return hash(thing.tobytes())
    if id(thing) in seen:
        return None
    seen.add(id(thing))
    parts: list[Any] = []
    if isinstance(thing, tuple | list | dict) and len(thing) <= 1000:
        parts = list(thing.values() if isinstance(thing, dict) else thing)
    elif isinstance(thing, property) or "__func__" in getattr(thing, "__dict__", ()):
        parts = [thing.fget if isinstance(thing, property) else thing.__func__]
    elif isinstance(thing, type):
        own = [vars(base) for base in thing.__mro__ if _is_users(base.__module__) or base is thing]
        parts = [value for names in own for name, value in names.items() if name[:2] != "__"]
    elif isinstance(thing, types.FunctionType) and _is_users(thing.__module__):
        parts = _read_by(thing)
    return id(thing), [_state(part, seen) for part in parts]


def _read_by(function: types.FunctionType) -> list[Any]:
    """Its code, and what it can reach through its closure, its globals and the user's modules."""
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    names = [name for code in codes for name in code.co_names]
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [one for one in found if isinstance(one, types.ModuleType)]:
        if _is_users(module.__name__):
            found += [vars(module)[name] for name in names if name in vars(module)]
    cells = [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    return [function.__code__, function.__defaults__, *found, *cells]
