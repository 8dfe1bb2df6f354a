"""Work spread over threads. XLA lets go of Python's lock while it compiles, loads or runs."""

import contextvars
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from .calls import in_this_call


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_this_context(work: Callable[..., Any]) -> Callable[..., Any]:
    """A function that keeps this thread's public call and default device, in any other thread."""
    context, device, work = contextvars.copy_context(), jax.default_device.value, in_this_call(work)

    def carried(*args: Any) -> Any:
        with jax.default_device(device):
            return context.copy().run(work, *args)

    return carried


def in_threads(
    work: Callable[..., Any],
    parts: Sequence[Any],
    threads: int | None = None,
    advance: Callable[[int], None] | None = None,
) -> list[Any]:
    """`work` on each part, in order, by default on every core.

    `advance` is told the length of each result.
    """
    pool, done = ThreadPoolExecutor(threads or cores()), []
    try:
        for results in pool.map(in_this_context(work), parts) if parts[1:] else map(work, parts):
            done.append(results)
            if advance:
                advance(len(results))
    finally:
        pool.shutdown(cancel_futures=True)
    return done
