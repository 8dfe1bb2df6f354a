"""Text that tells one compiled program from every other, in any process."""

import dataclasses
import enum
import functools
import hashlib
import os
import platform
import re
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_NAME = __name__.partition(".")[0]
_IDLE_SETTINGS = re.compile("cache|log|dump|traceback|x64|promotion|default_device")
"""JAX's settings that leave a program as it is, or that are set for it anyway."""
_PLAIN = (
    tuple,
    list,
    dict,
    bool,
    int,
    float,
    str,
    types.NoneType,
    types.FunctionType,
    jax.tree_util.PyTreeDef,
    jax.sharding.Mesh,
)


class _ForeignCodeError(Exception):
    """Something is not from this package, so its name says nothing of what it does."""


def _source_now() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest() if (_PACKAGE / "__init__.py").exists() else ""


_SOURCE = _source_now()


def source_is_as_imported() -> bool:
    """If it was edited or upgraded since, the code that is running matches neither version."""
    try:
        return bool(_SOURCE) and _source_now() == _SOURCE
    except OSError:
        return False


@functools.cache
def _processor() -> str:
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as info:
            first = info.read(2**14).partition("\n\n")[0]
    except OSError:  # The features are unknown, so no other machine may share an entry.
        return f"{platform.machine()} {platform.node()} {os.environ.get('PROCESSOR_IDENTIFIER')}"
    known = (
        "vendor_id|cpu family|model|flags|Features|CPU (?:implementer|architecture|part)|isa|cpu\t"
    )
    return " ".join([platform.machine(), *re.findall(rf"^(?:{known}).*", first, re.MULTILINE)])


@functools.cache
def _optax() -> list[str]:
    """Its version, from the name of its record. Importing it would take a quarter of a second."""
    from importlib.util import find_spec

    origin = getattr(find_spec("optax"), "origin", None)
    return sorted(p.name for p in Path(origin).parents[1].glob("optax-*-info")) if origin else []


def surroundings(device: Any) -> str:
    """All that a program depends on apart from its own function and arguments."""
    settings = sorted(i for i in jax.config.values.items() if not _IDLE_SETTINGS.search(i[0]))
    libraries = [module.__version__ for module in (jax, jaxlib, eqx, np)] + _optax()
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "EQX_ON_ERROR")]
    hardware = _processor(), device.platform, device.device_kind, device.client.platform_version
    return repr((_SOURCE, sys.version, libraries, flags, settings, hardware, device.id))


def name_of(signature: Any) -> str | None:
    """What a program is specialised to, by value. None if it holds code that is not ours."""
    try:
        return _described(signature)
    except _ForeignCodeError:
        return None


def foreign_code(thing: Any) -> Iterator[Any]:
    """The classes and functions in a signature that are not ours."""
    if isinstance(thing, type | types.FunctionType):
        if name_of(thing) is None:
            yield thing
        return
    for part in _parts(thing) or ():
        yield from foreign_code(part)


def _parts(thing: Any) -> list[Any] | None:
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return [thing.node_data(), *thing.children()]
    if isinstance(thing, enum.Enum):
        return [thing.value]
    if isinstance(thing, tuple | list):
        return list(thing)
    if dataclasses.is_dataclass(thing):
        return [getattr(thing, field.name) for field in dataclasses.fields(thing)]
    return None


def _described(thing: Any) -> str:
    kind = type(thing)
    if thing is None or kind in (bool, int, float, str, bytes) or isinstance(thing, np.dtype):
        return repr(thing)
    if isinstance(thing, type | types.FunctionType):
        return _name(thing)
    if isinstance(thing, jax.sharding.Mesh):
        return f"Mesh({thing.axis_names}, {thing.device_ids.tolist()})"
    if isinstance(thing, jax.sharding.NamedSharding):
        return f"Sharding({_described(thing.mesh)}, {thing.spec})"
    if (parts := _parts(thing)) is not None:
        return f"{_name(kind)}({', '.join(map(_described, parts))})"
    if kind.__module__.startswith("equinox.") and not getattr(thing, "__dict__", True):
        return kind.__name__  # Its mark for a field that is not set.
    raise _ForeignCodeError(kind)


def _name(code: Any) -> str:
    name = f"{code.__module__}.{code.__qualname__}"
    if code in _PLAIN:
        return name
    found: Any = sys.modules.get(code.__module__)
    for part in code.__qualname__.split("."):
        found = getattr(found, part, None)
    if not name.startswith(f"{_NAME}.") or code not in (found, getattr(found, "__wrapped__", None)):
        raise _ForeignCodeError(name)
    for base in getattr(code, "__mro__", ()):  # A user may have replaced one of its methods.
        if base.__module__.startswith(f"{_NAME}.") and not all(map(_is_own, vars(base).values())):
            raise _ForeignCodeError(name)
    return name


def _is_own(member: Any) -> bool:
    function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
    if not isinstance(function, types.FunctionType):
        return True
    home = function.__globals__.get("__name__", "").partition(".")[0]
    return home in (_NAME, "equinox", "", *sys.stdlib_module_names) or home.startswith("namedtuple")
