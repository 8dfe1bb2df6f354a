"""Which device a computation runs on, and how much of it runs at once.

An accelerator pays for every kernel it launches and every trip to the host, so it gains only where
many values are computed side by side. That number is the work's width. Sequential work has a width
of zero, and always stays on the CPU. So does narrow work, except inside `jax.default_device`.
"""

import contextlib
import contextvars
import sys
from collections.abc import Iterator
from typing import Any

import jax

WIDE = 50_000
"""How many values side by side are worth an accelerator. An H100 breaks even at about this."""
SOLVE = 16
"""How many values a dual solve counts for."""
PLACED = sys.maxsize
"""The width of an estimator's own program, whose device was chosen for the fit as a whole."""
_SMALL_CARD = 2**33
"""The bytes assumed of an accelerator that does not say."""
_only_wide = contextvars.ContextVar("only_wide", default=False)
"""Whether the default device was set by `wide_work_on`, and not by the user."""


def platform() -> str:
    """The platform of the device that computations go to now, in this thread."""
    chosen = jax.default_device.value
    if chosen is None:
        return jax.default_backend()
    return chosen if isinstance(chosen, str) else chosen.platform


def current_device() -> Any:
    """The device that computations go to now, in this thread."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def device_memory(device: Any) -> int:
    """The bytes that JAX may use on an accelerator, rounded down to a power of two."""
    limit = (device.memory_stats() or {}).get("bytes_limit") or _SMALL_CARD
    return 1 << (limit.bit_length() - 1)


def block_size(on_cpu: int, bytes_each: int) -> int:
    """How many items to work on at once.

    A CPU takes `on_cpu`, which is chosen for its cache. An accelerator takes as many as fit in an
    eighth of its memory, if each needs `bytes_each` for its temporary arrays.
    """
    if platform() == "cpu":
        return on_cpu
    return max(device_memory(current_device()) // (8 * max(bytes_each, 1)), 1)


@contextlib.contextmanager
def wide_work_on(device: Any) -> Iterator[None]:
    """Send work to a device, if it is wide enough for an accelerator."""
    token = _only_wide.set(_only_wide.get() or jax.default_device.value is None)
    try:
        with jax.default_device(device):
            yield
    finally:
        _only_wide.reset(token)


def host_devices(width: int) -> list[Any]:
    """The CPU, if work of this width belongs there rather than on JAX's default device."""
    is_set = jax.default_device.value is not None
    if width >= (1 if is_set and not _only_wide.get() else WIDE):
        return []
    if not is_set and jax.default_backend() == "cpu":
        return []
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:  # JAX_PLATFORMS has switched the CPU off.
        return []


def on_best_device(width: int) -> contextlib.AbstractContextManager[Any]:
    """Send work of this width where it belongs."""
    hosts = host_devices(width)
    return jax.default_device(hosts[0]) if hosts else contextlib.nullcontext()


def moved_to(device: Any, array: Any) -> Any:
    """An array that lets a program run on a device. One that is committed elsewhere would not."""
    elsewhere = isinstance(array, jax.Array) and array.committed and array.devices() != {device}
    return jax.device_put(array, device) if elsewhere else array
