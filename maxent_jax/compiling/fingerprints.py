"""Text that tells one compiled program from every other, in any process."""

import collections
import dataclasses
import datetime
import enum
import functools
import hashlib
import os
import platform
import re
import sys
import threading
import types
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

from . import placement
from .loops import primitives

_PACKAGE = Path(__file__).parents[1]
_NAME = __name__.partition(".")[0]
_IDLE_SETTINGS = frozenset(
    f"jax_{name}"
    for name in """compilation_cache_check_contents compilation_cache_dir
    compilation_cache_expect_pgle compilation_cache_include_metadata_in_key
    compilation_cache_max_size compiler_detailed_logging_min_ops debug_log_modules default_device
    dump_ir_modes dump_ir_to enable_compilation_cache enable_x64 explain_cache_misses
    include_debug_info_in_dumps include_full_tracebacks_in_locations log_checkpoint_residuals
    log_compiles logging_level numpy_dtype_promotion numpy_rank_promotion
    persistent_cache_enable_xla_caches persistent_cache_min_compile_time_secs
    persistent_cache_min_entry_size_bytes raise_persistent_cache_errors send_traceback_to_runtime
    traceback_filtering traceback_in_locations_limit tracer_error_num_traceback_frames""".split()
)
"""JAX's settings that leave a program as it is, or that are set for it anyway. Any other counts."""
_GENERATORS = ("collections", "dataclasses", "equinox", "reprlib", "typing")
"""The modules that write methods for our classes."""
_RECORDS = ("__", "_abc_", "_field_defaults")
"""What starts the names of the data that Python keeps in a class for itself."""
_SLOTS = (
    types.GetSetDescriptorType,
    types.MemberDescriptorType,
    types.WrapperDescriptorType,
    type(collections.namedtuple("_", "field").field),  # type: ignore[attr-defined]
)
_BUILT_IN = (tuple, list, dict, bool, int, float, str, types.NoneType, types.FunctionType)
_PLAIN = (*_BUILT_IN, jax.tree_util.PyTreeDef, jax.sharding.Mesh)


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


_last_settings: tuple[dict[str, Any], str] = {}, ""


def settings() -> str:
    """Those of JAX's settings that may change a program."""
    global _last_settings
    values, (seen, text) = jax.config.values, _last_settings
    if values != seen:  # Comparing takes a fifth of the time of writing them out.
        text = repr(sorted(item for item in values.items() if item[0] not in _IDLE_SETTINGS))
        _last_settings = values, text
    return text


def surroundings(device: Any) -> str:
    """All that a program depends on apart from its function, its arguments and the `settings`."""
    libraries = [module.__version__ for module in (jax, jaxlib, eqx, np)] + _optax()
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "EQX_ON_ERROR")]
    hardware = _processor(), device.platform, device.device_kind, device.client.platform_version
    memory = None if device.platform == "cpu" else placement.device_memory(device)
    return repr((_SOURCE, sys.version, libraries, flags, hardware, memory, device.id))


def name_of(signature: Any) -> str | None:
    """What a program is specialised to, by value. None if it holds code that is not ours."""
    try:
        return _describe(signature)
    except _ForeignCodeError:
        return None


def _parts(thing: Any) -> list[Any] | None:
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return [thing.node_data(), *thing.children()]
    if isinstance(thing, enum.Enum):
        return [thing.value]
    if isinstance(thing, tuple | list):
        return list(thing)
    if isinstance(thing, dict):
        return list(thing.items())
    if dataclasses.is_dataclass(thing):
        return [getattr(thing, field.name) for field in dataclasses.fields(thing)]
    return None


def _describe(thing: Any) -> str:
    kind = type(thing)
    if thing is None or kind in (bool, int, float, str, bytes) or isinstance(thing, np.dtype):
        return repr(thing)
    if kind is np.ndarray or isinstance(thing, np.number | np.bool_):
        return f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    if isinstance(thing, datetime.tzinfo):
        return repr(thing)
    if isinstance(thing, type | types.FunctionType):
        return _name(thing)
    if isinstance(thing, jax.sharding.Mesh):
        return f"Mesh({thing.axis_names}, {thing.device_ids.tolist()})"
    if isinstance(thing, jax.sharding.NamedSharding):
        return f"Sharding({_describe(thing.mesh)}, {thing.spec})"
    if (parts := _parts(thing)) is not None:
        return f"{_name(kind)}({', '.join(map(_describe, parts))})"
    if kind.__module__.startswith("equinox.") and not getattr(thing, "__dict__", True):
        return kind.__name__  # Its mark for a field that is not set.
    raise _ForeignCodeError(kind)


def _name(code: Any) -> str:
    """Where one of our functions or classes is found; and for a class, what it holds now."""
    name = f"{code.__module__}.{code.__qualname__}"
    if code in _PLAIN:
        return name
    found: Any = sys.modules.get(code.__module__)
    for part in code.__qualname__.split("."):
        found = getattr(found, part, None)
    if not name.startswith(f"{_NAME}.") or code not in (found, getattr(found, "__wrapped__", None)):
        raise _ForeignCodeError(name)
    if not isinstance(code, type):
        return _member(code)
    bases = [base for base in code.__mro__ if base.__module__.startswith(f"{_NAME}.")]
    digests = [] if issubclass(code, enum.Enum) else list(map(_classes.digest, bases))
    if None in digests:
        raise _ForeignCodeError(name)
    return f"{name}{digests}"


def _member(member: Any) -> str:
    """A member of one of our classes, by value. Whatever is not known to be ours is foreign."""
    kind = type(member)
    if kind in _SLOTS or kind in (types.ModuleType, types.BuiltinFunctionType):
        return f"{kind.__name__} {getattr(member, '__name__', '')}"
    if isinstance(member, type):
        if member.__module__.partition(".")[0] not in (_NAME, "builtins", *_GENERATORS):
            raise _ForeignCodeError(member)
        return member.__qualname__
    if kind in (property, functools.cached_property):
        return _member(member.fget if kind is property else member.func)
    is_own = kind.__module__.startswith(f"{_NAME}.")
    if kind in (staticmethod, classmethod) or (is_own and hasattr(member, "__func__")):
        return f"{kind.__name__}({_member(member.__func__)})"
    if kind is not types.FunctionType:
        return _describe(member)
    home = member.__globals__.get("__name__", "")
    if home.partition(".")[0] not in (_NAME, *_GENERATORS) and not home.startswith("namedtuple_"):
        raise _ForeignCodeError(home)
    held = [cell.cell_contents for cell in member.__closure__ or ()]
    if not home.startswith(f"{_NAME}.") or member.__code__.co_filename == "<string>":
        held = list(filter(callable, held))  # The rest is the generator's own bookkeeping.
    return f"{home}.{member.__code__.co_qualname}({', '.join(map(_member, held))})"


class _Classes:
    """The members of our classes. A user may replace one, by anything that can be called."""

    def __init__(self) -> None:
        self._digests: dict[type, str | None] = {}
        self._live: dict[type, Any] = {}
        self._copies: dict[type, Any] = {}
        self._revision, self._lock = 0, threading.RLock()

    def digest(self, own: type) -> str | None:
        """None if a member is not ours."""
        with self._lock:
            if own not in self._live or not _are_equal(vars(own), self._copies[own]):
                found = self._digest_of(members := dict(vars(own)))
                self._revision += self._digests.get(own, found) != found
                self._live[own], self._copies[own], self._digests[own] = vars(own), members, found
            return self._digests[own]

    def revision(self) -> int:
        with self._lock:
            if not _are_equal(self._live, self._copies):  # Every public call asks this.
                for own in list(self._live):
                    self.digest(own)
            return self._revision

    @staticmethod
    def _digest_of(members: dict[str, Any]) -> str | None:
        try:
            described = [
                (name, _member(member))
                for name, member in sorted(members.items())
                if hasattr(member, "__get__") or callable(member) or not name.startswith(_RECORDS)
            ]
        except _ForeignCodeError:
            return None
        return hashlib.sha256(repr(described).encode()).hexdigest()


def _are_equal(live: Any, copy: Any) -> bool:
    try:
        return bool(live == copy)
    except ValueError:  # A member has become an array.
        return False


_classes = _Classes()


def revision() -> int:
    """A number that changes when the name of a class that was named before would change."""
    return _classes.revision()


def has_foreign_derivative(jaxpr: Any) -> bool:
    """Whether a trace holds a derivative rule of a user's, which its text does not show."""
    known = tuple(str(Path(module.__file__ or "").parent) for module in (jax, eqx))
    for equation in primitives(jaxpr):
        if equation.primitive.name.startswith(("custom_jvp", "custom_vjp", "custom_vmap")):
            inner = next(value for value in equation.params.values() if hasattr(value, "eqns"))
            source = getattr(getattr(inner, "jaxpr", inner).debug_info, "func_filename", None)
            if not (source or "").startswith((str(_PACKAGE), *known)):
                return True
    return False
