"""Which device a computation runs on, when the user has not chosen one.

An accelerator pays for every kernel it launches and every trip to the host, so it gains only where
many values are computed side by side. Everything else stays on the CPU.
"""

import contextlib
from typing import Any

import jax

WIDE = 50_000
"""How many values side by side are worth an accelerator. A judgement: it has not been measured."""
SOLVE = 16
"""How many values a dual solve counts for."""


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
