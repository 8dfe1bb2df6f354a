"""Compiling one program, and turning it into bytes and back."""

import contextlib
import functools
import hashlib
import importlib
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 2}
"""XLA's older code generator takes half the time, and suits all but long vector loops."""


class Executable(NamedTuple):
    """A function from a list of arrays to a list of arrays."""

    call: Any
    results: Any
    """The tree that the returned arrays fill."""
    size: int
    """The number of its operations, which its memory follows."""
    lapack: bool


def compiled(lowered: Any, text: str, results: Any, *, quick: bool) -> Executable:
    """Compile a lowered function, whose `text` is at hand."""
    with _outside_jaxs_cache():
        try:
            call = lowered.compile(_QUICK if quick else None)
        except jax.errors.JaxRuntimeError as error:
            if "No such compile option" not in str(error):  # Later JAX has one generator.
                raise
            call = lowered.compile()
    return Executable(call, results, text.count("\n") + 100, "lapack_" in text)


def constants_of(lowered: Any) -> str | None:
    """A digest of the arrays that newer JAX keeps out of a program's text. None if unknown."""
    try:
        arrays = [np.asarray(constant) for constant in lowered._lowering.const_args]
    except (AttributeError, TypeError):
        return None
    return " ".join(hashlib.sha256(array.tobytes()).hexdigest() for array in arrays)


def _outside_jaxs_cache() -> contextlib.AbstractContextManager[Any]:
    """JAX's own cache, if the user has it on, would hold a second copy, and does not check it."""
    try:
        config = importlib.import_module("jax._src.config")
        return config.persistent_cache_min_compile_time_secs(float("inf"))
    except (ImportError, AttributeError):
        return contextlib.nullcontext()


def to_bytes(executable: Executable) -> bytes | None:
    """None if it cannot leave this process, as one that calls back into Python cannot."""
    try:
        devices = [device.id for device in executable.call.runtime_executable().local_devices()]
        return pickle.dumps(
            (serialize_executable.serialize(executable.call), devices, *executable[1:])
        )
    except (
        AttributeError,
        NotImplementedError,
        TypeError,
        ValueError,
        RuntimeError,
        pickle.PickleError,
    ):
        return None


def from_bytes(contents: bytes, client: Any) -> Executable | None:
    """Load what `to_bytes` gave. None if this process cannot, so that it is compiled again."""
    try:
        (code, inputs, outputs), ids, results, size, lapack = pickle.loads(contents)
        by_id = {device.id: device for device in client.local_devices()}
        arguments = (code, inputs, outputs, client, [by_id[i] for i in ids])
        with ThreadPoolExecutor(1) as pool:  # Each of the two takes a fifth of a second.
            loading = pool.submit(serialize_executable.deserialize_and_load, *arguments)
            if lapack:
                _start_lapack()
            return Executable(loading.result(), results, size, lapack)
    except Exception:
        return None


@functools.cache
def _start_lapack() -> None:
    """JAX finds LAPACK's routines when it lowers a call to one. Before that, a call crashes."""
    jax.jit(jax.lax.linalg.eigh).lower(np.eye(2, dtype=np.float32))
