"""Work spread over threads. XLA lets go of Python's lock while it compiles, loads or runs."""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from .calls import in_this_call


class Abandoned(BaseException):
    """Ends a thread's work, since its caller has been interrupted or has failed."""


_callers: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar(
    "callers", default=()
)
"""For each block that the running work was handed out in, whether that block has raised."""


@contextlib.contextmanager
def _handing_out() -> Iterator[None]:
    """If this block raises, the work that it gave to other threads ends at its next check."""
    token = _callers.set((*_callers.get(), raised := threading.Event()))
    try:
        yield
    except BaseException:
        raised.set()
        raise
    finally:
        _callers.reset(token)


def check_wanted() -> None:
    """Raise `Abandoned` if nobody waits for this thread's work. XLA itself cannot be stopped."""
    if any(raised.is_set() for raised in _callers.get()):
        raise Abandoned


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_blas = contextlib.ExitStack()
_blas_lock, _blas_users = threading.Lock(), list[None]()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For NumPy work that has a thread on every core. BLAS's own threads would spin against it.

    The limit holds for the whole process, until the last such block has ended.
    """
    from threadpoolctl import threadpool_limits

    with _blas_lock:
        if not _blas_users:
            _blas.enter_context(threadpool_limits(1, "blas"))
        _blas_users.append(None)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.pop()
            if not _blas_users:
                _blas.close()


def _in_this_context(work: Callable[..., Any]) -> Callable[..., Any]:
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

    def if_wanted(part: Any) -> Any:
        check_wanted()
        return work(part)

    pool, done, wait = ThreadPoolExecutor(threads or cores()), [], True
    try:
        with _handing_out():
            each = pool.map(_in_this_context(if_wanted), parts) if parts[1:] else map(work, parts)
            for results in each:
                done.append(results)
                if advance:
                    advance(len(results))
    except KeyboardInterrupt:
        wait = False
        raise
    finally:
        pool.shutdown(wait, cancel_futures=True)
    return done
