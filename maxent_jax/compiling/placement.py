"""Which device a computation runs on, and how much of it runs at once.

An accelerator pays for every kernel it launches and every trip to the host, so it gains only where
many values are computed side by side. Everything else stays on the CPU, unless the user chooses.
"""

import contextlib
from typing import Any

import jax

WIDE = 50_000
"""How many values side by side are worth an accelerator. A judgement: it has not been measured."""
SOLVE = 16
"""How many values a dual solve counts for."""
_SMALL_CARD = 2**33
"""The bytes assumed of an accelerator that does not say."""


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


def host_devices(width: int) -> list[Any]:
    """The CPU, if work of this width belongs there rather than on JAX's default accelerator."""
    if width >= WIDE or jax.default_device.value is not None or jax.default_backend() == "cpu":
        return []
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:  # JAX_PLATFORMS has switched the CPU off.
        return []


def on_best_device(width: int) -> contextlib.AbstractContextManager[Any]:
    """Send work of this width where it belongs."""
    hosts = host_devices(width)
    return jax.default_device(hosts[0]) if hosts else contextlib.nullcontext()
