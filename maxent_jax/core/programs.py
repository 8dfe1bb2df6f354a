"""Functions that are compiled whole, and found again without tracing.

`program` stands where `jit` would. A concrete call looks in memory, then in the cache on disk, and
only then traces and compiles. Under someone else's transformation it is a plain `filter_jit`.
"""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from . import cache, executables, fingerprints, notices
from .executables import Executable
from .loops import kernels
from .placement import current_device

MOST_OPERATIONS = 160_000
"""Bounds the programs in memory: to some 20 fits with all that their results need. That is under
20,000 memory maps, and Linux allows a process 65,000."""


class _Signature(NamedTuple):
    """All that a call is specialised to."""

    function: Callable[..., Any]
    tree: Any
    leaves: tuple[tuple[Any, ...], ...]
    """For an array its shape and kind, and for anything else its type and itself."""
    settings: tuple[bool, ...]


class Program:
    """A function of trees whose arrays are traced, and whose other leaves are static."""

    def __init__(self, function: Callable[..., Any], what: str, quick: bool | Callable[..., bool]):
        functools.update_wrapper(self, function)
        self._function, self._what, self._quick = function, what, quick
        self._staged = eqx.filter_jit(function)

    def __call__(self, *args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        debugging = jax.config.jax_disable_jit or jax.debug_nans.value  # type: ignore[attr-defined]
        if debugging or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._staged(*args)
        executable = self._found(leaves, tree)
        return jax.tree.unflatten(executable.results, executable.call(*filter(_is_array, leaves)))

    def prepare(self, *args: Any) -> None:
        """Have the program for arguments like these ready, without running it."""
        self._found(*jax.tree.flatten(args))

    def lower(self, *args: Any) -> Any:
        """The program as JAX's `Lowered`, to inspect."""
        return self._lowered(*jax.tree.flatten(args))[0]

    def _cache_size(self) -> int:
        """As for `jit`: how many versions of the function are held in memory."""
        return sum(key[0].function is self._function for key in list(_held.programs))

    def _found(self, leaves: list[Any], tree: Any) -> Executable:
        device = current_device()
        settings = kernels.value, jax.enable_x64.value, jax.threefry_partitionable.value
        kinds = tuple(_kind(leaf, device) for leaf in leaves)
        signature = _Signature(self._function, tree, kinds, settings)
        return _held.get((signature, device), lambda: self._made(signature, device, leaves))

    def _made(self, signature: _Signature, device: Any, leaves: list[Any]) -> Executable:
        """Our own code is found by name. A user's is traced, and found by what it lowers to."""
        folder, entry = cache.programs_folder(), None
        try:
            name = fingerprints.described(signature)
        except fingerprints.ForeignCodeError:
            name = None

        def stored(key: str) -> Executable | None:
            nonlocal entry
            entry = folder and cache.entry_for(folder, fingerprints.surroundings(device) + key)
            contents = entry and cache.read(entry)
            return executables.from_bytes(contents, device.client) if contents else None

        if name and (found := stored(name)):
            return found
        kept = "later runs will load it from the cache" if folder else "the cache is off"
        with notices.explained(f"compiling {self._what}; {kept}"):
            lowered, results = self._lowered(leaves, signature.tree)
            text = lowered.as_text()
            if not name and (found := stored(text)):
                return found._replace(results=results)
            args = jax.tree.unflatten(signature.tree, leaves)
            quick = self._quick(*args) if callable(self._quick) else self._quick
            _start_pending()
            quick = quick and bool(name) and device.platform == "cpu"
            found = executables.compiled(lowered, text, results, quick=quick)
        portable = entry and "callback" not in text and fingerprints.source_is_as_imported()
        contents = portable and executables.to_bytes(
            found if name else found._replace(results=None)
        )
        if entry and contents:
            cache.write(entry, contents)
        return found

    def _lowered(self, leaves: list[Any], tree: Any) -> tuple[Any, Any]:
        """A new function each time, so that JAX's own caches let go of it when we do."""
        statics, results = [None if _is_array(leaf) else leaf for leaf in leaves], []

        def flat(*arrays: Any) -> list[Any]:
            traced = iter(arrays)
            args = tree.unflatten([next(traced) if leaf is None else leaf for leaf in statics])
            found, shape = jax.tree.flatten(self._function(*args))
            results.append(shape)
            return found

        flat.__name__ = self._function.__name__
        return jax.jit(flat).lower(*filter(_is_array, leaves)), results[0]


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


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | np.generic | jax.Array)


def _kind(leaf: Any, device: Any) -> tuple[Any, ...]:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype, False, None
    if not isinstance(leaf, jax.Array):
        return type(leaf), leaf
    dtype = leaf.dtype if isinstance(leaf.dtype, np.dtype) else str(leaf.dtype)
    elsewhere = leaf.committed and leaf.devices() != {device}
    return leaf.shape, dtype, jax.typeof(leaf).weak_type, leaf.sharding if elsewhere else None


class _Held:
    """The programs in memory, the least recently used first. Each is made by one thread only."""

    def __init__(self) -> None:
        self.programs: collections.OrderedDict[Any, Executable] = collections.OrderedDict()
        self._making: dict[Any, threading.Lock] = {}
        self._lock = threading.Lock()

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
                        spare += self.programs.popitem(last=False)[1].size
                return found
            finally:
                self._making.pop(key, None)


_held = _Held()
_local = threading.local()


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
