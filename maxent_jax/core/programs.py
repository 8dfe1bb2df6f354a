"""Functions that are compiled whole, and found again without tracing.

`program` stands where `jit` would. A concrete call looks in memory, then in the cache on disk, and
only then traces and compiles. Under someone else's transformation it is a plain `jit`.
"""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from . import cache, edits, executables, fingerprints, notices
from .executables import Executable
from .loops import kernels
from .placement import current_device

MOST_OPERATIONS = 160_000
"""Bounds the programs in memory: to some 20 fits with all that their results need. That is under
20,000 memory maps, and Linux allows a process 65,000."""
_JAX_KEEPS_PROGRAMS = jax.__version_info__ >= (0, 11)
"""Its own caches hold on to what we drop, and can only be emptied whole."""
_Array = np.ndarray | np.generic | jax.Array | jax.core.Tracer


class _Signature(NamedTuple):
    """All that a call is specialised to."""

    function: Callable[..., Any]
    tree: Any
    leaves: tuple[tuple[Any, ...], ...]
    """For an array its shape and kind, and for anything else its type and itself."""
    settings: tuple[bool, ...]


class _Staged:
    """A signature's function under `jit`, from a list of arrays to a list of arrays.

    It is a new function each time, so JAX's own caches let go of it when we do.
    """

    def __init__(self, signature: _Signature):
        self.results: list[Any] = []
        """Once it is traced, holds the tree that the returned arrays fill."""
        results = self.results

        def flat(*arrays: Any) -> list[Any]:
            traced = iter(arrays)
            leaves = [kind[1] if len(kind) == 2 else next(traced) for kind in signature.leaves]
            found, tree = jax.tree.flatten(signature.function(*signature.tree.unflatten(leaves)))
            results[:] = [tree]
            return found

        flat.__name__ = signature.function.__name__
        # Unused arguments stay, or two programs that read different ones could lower alike.
        self.call = jax.jit(flat, keep_unused=True)


_recently_staged = functools.lru_cache(maxsize=16)(_Staged)


class Program:
    """A function of trees whose arrays are traced, and whose other leaves are static."""

    def __init__(self, function: Callable[..., Any], what: str, quick: bool | Callable[..., bool]):
        functools.update_wrapper(self, function)
        self._function, self._what, self._quick = function, what, quick

    def __call__(self, *args: Any) -> Any:
        signature, arrays = self._split(args)
        debugging = jax.config.jax_disable_jit or jax.debug_nans.value  # type: ignore[attr-defined]
        if debugging or any(isinstance(array, jax.core.Tracer) for array in arrays):
            staged = _recently_staged(signature)
            found = staged.call(*arrays)
            return staged.results[0].unflatten(found)
        executable = self._found(signature, arrays, args)
        return executable.results.unflatten(executable.call(*arrays))

    def prepare(self, *args: Any) -> None:
        """Have the program for arguments like these ready, without running it."""
        self._found(*self._split(args), args)

    def lower(self, *args: Any) -> Any:
        """The program as JAX's `Lowered`, to inspect."""
        signature, arrays = self._split(args)
        return _Staged(signature).call.lower(*arrays)

    def _cache_size(self) -> int:
        """As for `jit`: how many versions of the function are held in memory."""
        return sum(key[0].function is self._function for key in list(_held.programs))

    def _split(self, args: tuple[Any, ...]) -> tuple[_Signature, list[Any]]:
        edits.check()
        leaves, tree = jax.tree.flatten(args)
        settings = kernels.value, jax.enable_x64.value, jax.threefry_partitionable.value
        signature = _Signature(self._function, tree, tuple(map(_kind, leaves)), settings)
        return signature, [leaf for leaf in leaves if isinstance(leaf, _Array)]

    def _found(self, signature: _Signature, arrays: list[Any], args: Any) -> Executable:
        device = current_device()
        return _held.get((signature, device), lambda: self._made(signature, device, arrays, args))

    def _made(self, signature: _Signature, device: Any, arrays: list[Any], args: Any) -> Executable:
        """Our own code is found by name. A user's is traced, and found by what it lowers to."""
        folder, name = cache.programs_folder(), fingerprints.name_of(signature)
        around = fingerprints.surroundings(device)
        entry = cache.entry_for(folder, around + name) if folder and name else None
        if found := _loaded(entry, device):
            return found
        kept = "later runs will load it from the cache" if folder else cache.why_unused()
        with notices.explained(f"compiling {self._what}; {kept}"):
            staged = _Staged(signature)
            lowered = staged.call.lower(*arrays)
            text, (results,) = lowered.as_text(), staged.results
            edits.watch(() if name else fingerprints.foreign_code(signature))
            if folder and not name:
                constants = executables.constants_of(lowered)
                if constants is not None:
                    entry = cache.entry_for(folder, around + text + constants)
                if found := _loaded(entry, device):
                    return found._replace(results=results)
            quick = self._quick(*args) if callable(self._quick) else self._quick
            quick &= bool(name) and device.platform == "cpu"
            _start_pending()
            found = executables.compiled(lowered, text, results, quick=quick)
        if entry and "callback" not in text and fingerprints.source_is_as_imported():
            contents = executables.to_bytes(found if name else found._replace(results=None))
            if contents:
                cache.write(entry, contents)
        return found


def _loaded(entry: Path | None, device: Any) -> Executable | None:
    contents = cache.read(entry) if entry else None
    return executables.from_bytes(contents, device.client) if contents else None


def program(
    what: str, *, quick: bool | Callable[..., bool] = True
) -> Callable[[Callable[..., Any]], Program]:
    """Declare a program.

    Args:
        what: Ends the words "compiling ...", for a user who is waiting.
        quick: Whether to compile in a hurry, which slows long vector loops. It may be a function of
            the arguments.
    """
    return lambda function: Program(function, what, quick)


def _kind(leaf: Any) -> tuple[Any, ...]:
    if isinstance(leaf, np.ndarray | np.generic | jax.core.Tracer):
        return leaf.shape, _dtype(leaf), False, None
    if not isinstance(leaf, jax.Array):
        return type(leaf), leaf
    elsewhere = leaf.committed and leaf.devices() != {current_device()}
    return (
        leaf.shape,
        _dtype(leaf),
        jax.typeof(leaf).weak_type,
        leaf.sharding if elsewhere else None,
    )


def _dtype(leaf: Any) -> np.dtype | str:
    return leaf.dtype if isinstance(leaf.dtype, np.dtype) else str(leaf.dtype)  # A random key.


class _Held:
    """The programs in memory, the least recently used first. Each is made by one thread only."""

    def __init__(self) -> None:
        self.programs: collections.OrderedDict[Any, Executable] = collections.OrderedDict()
        self._making: dict[Any, threading.Lock] = {}
        self._lock, self._dropped = threading.Lock(), 0

    def forget(self) -> None:
        with self._lock:
            self.programs.clear()

    def get(self, key: Any, make: Callable[[], Executable]) -> Executable:
        with self._lock:
            if found := self.programs.get(key):
                self.programs.move_to_end(key)
                return found
            making = self._making.setdefault(key, threading.Lock())
        with making:
            try:
                found = self.programs.get(key) or make()
                with self._lock:
                    self.programs[key] = found
                    spare = MOST_OPERATIONS - sum(one.size for one in self.programs.values())
                    while spare < 0 and len(self.programs) > 1:
                        size = self.programs.popitem(last=False)[1].size
                        spare, self._dropped = spare + size, self._dropped + size
                if _JAX_KEEPS_PROGRAMS and self._dropped > MOST_OPERATIONS / 2:
                    self._dropped = 0
                    jax.clear_caches()
                return found
            finally:
                self._making.pop(key, None)


_held = _Held()
_local = threading.local()
edits.forgetters += [_held.forget, _recently_staged.cache_clear]


@contextlib.contextmanager
def meanwhile(*tasks: Callable[[], Any]) -> Iterator[None]:
    """If the block has to compile, run `tasks` in another thread while XLA works.

    They are meant to prepare the programs that come next. Their results and errors are dropped,
    since the calls that need them will be made again.
    """
    device, threads = jax.default_device.value, []

    def work() -> None:
        with jax.default_device(device):
            for task in tasks:
                with contextlib.suppress(Exception):
                    task()

    def start() -> None:
        threads.append(threading.Thread(target=work))
        threads[0].start()

    before, _local.pending = getattr(_local, "pending", None), start
    try:
        yield
    finally:
        _local.pending = before
        for thread in threads:
            thread.join()


def _start_pending() -> None:
    start, _local.pending = getattr(_local, "pending", None), None
    if start is not None:
        start()
