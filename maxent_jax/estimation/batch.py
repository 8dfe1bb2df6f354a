"""Fitting one model to many series: over cores, devices or the machines of a Dask cluster."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from ..core.arrays import Real, Series
from ..core.errors import InputError
from ..dynamics.sample import Row
from ..model import Model
from .cluster import check_cluster, map_on_cluster
from .devices import DeviceLike, devices_for
from .estimate import Estimate
from .problem import Options, Problem
from .runner import run_many, run_one
from .search import Search, search

Given = tuple[Real, Row]
_SLAB = 48
"""Series handed out at a time on a CPU: enough to fill batches with the runs that are retried."""


def estimate_many(
    model: Model,
    series: Sequence[Given | slice],
    options: Options,
    covariance: str,
    *,
    whole: Given | None = None,
    device: DeviceLike,
    client: Any,
    advance: Callable[[int], None],
) -> list[Estimate | InputError]:
    """An estimate for each series, or the reason it has none. `advance` is told of progress.

    Windows on one series are given as slices of `whole`, so that it is held and sent only once.
    """
    sizes = [len(_resolved(one, whole)[0]) for one in series]
    devices = []
    if client is None:
        # Found here, since JAX's default device is not seen from other threads.
        device = devices = devices_for(model, sum(sizes), device)
    else:
        check_cluster(client, device)
    on_cpu = devices[0].platform == "cpu" if devices else device in (None, "cpu")
    size = (_SLAB if on_cpu else 1024) * max(len(devices), 1)
    slow = model.shape_dynamics or model.variance.kernel_names or model.tick
    if on_cpu and (slow or max(sizes, default=0) > 2**15):
        size //= 12  # Slow fits: report progress, and share the work out, more often.
    if on_cpu and len(devices) == 1:  # A small panel still gives every core whole batches.
        size = min(size, 8 * max(-(-len(series) // (8 * cores())), 1))
    order = sorted(range(len(series)), key=sizes.__getitem__)
    slabs = [[series[i] for i in order[at : at + size]] for at in range(0, len(order), size)]
    work = functools.partial(_estimate_slab, model, options, covariance, device, whole)
    if client is None:
        # A loop over time keeps one core busy, so a lone CPU device is fed from several threads.
        done = in_threads(work, slabs, cores() if on_cpu and len(devices) == 1 else 1, advance)
    else:
        done = map_on_cluster(work, slabs, client, advance)
    results = dict(zip(order, (result for slab in done for result in slab), strict=True))
    return [results[i] for i in range(len(series))]


def estimate_each(
    fits: Sequence[tuple[Model, Given]],
    options: Options,
    *,
    device: DeviceLike,
    client: Any,
    advance: Callable[[int], None],
) -> list[Estimate | InputError]:
    """As `estimate_many`, for a model of its own on each series. They compile side by side too."""
    work, sizes = functools.partial(_estimate_alone, options), [(m, len(x)) for m, (x, _) in fits]
    return spread_over(work, fits, sizes, device=device, client=client, advance=advance)


def spread_over(
    work: Callable[[Any], list[Any]],
    parts: Sequence[tuple[Any, ...]],
    sizes: Sequence[tuple[Model, int]],
    *,
    device: DeviceLike,
    client: Any,
    advance: Callable[[int], None],
) -> list[Any]:
    """The one thing that `work` lists for each part, which gains a device as its last element.

    `sizes` gives each part's model and its number of observations, to choose the device by.
    """
    if client is not None:
        check_cluster(client, device)
        done = map_on_cluster(work, [(*part, device) for part in parts], client, advance)
    else:
        choices = [devices_for(*size, device) for size in sizes]
        places = [devices[i % len(devices)] for i, devices in enumerate(choices)]
        threads = max(cores() if places[0].platform == "cpu" else 1, len(set(places)))
        placed = [(*part, place) for part, place in zip(parts, places, strict=True)]
        done = in_threads(work, placed, threads, advance)
    return [found for (found,) in done]


def _estimate_alone(
    options: Options, part: tuple[Model, Given, DeviceLike]
) -> list[Estimate | InputError]:
    model, (x, rows), device = part
    place = devices_for(model, len(x), device)[0]
    try:
        return [run_one(search(Problem(model, x, rows, options, place.platform), "robust"), place)]
    except InputError as error:
        return [error]


def _resolved(one: Given | slice, whole: Given | None) -> Given:
    if not isinstance(one, slice):
        return one
    assert whole is not None
    return whole[0][one], {name: column[one] for name, column in whole[1].items()}


def _estimate_slab(
    model: Model,
    options: Options,
    covariance: str,
    device: DeviceLike,
    whole: Given | None,
    parts: list[Given | slice],
) -> list[Estimate | InputError]:
    slab = [_resolved(one, whole) for one in parts]
    devices = devices_for(model, sum(len(x) for x, _ in slab), device)

    def begin(x: Series, rows: Row) -> Search:  # A generator, so that its errors stay its own.
        return (
            yield from search(Problem(model, x, rows, options, devices[0].platform), covariance)
        )

    with jax.default_device(devices[0]):
        return run_many([begin(*one) for one in slab], devices)


def in_threads(
    work: Callable[..., Any], slabs: list[Any], threads: int, advance: Callable[[int], None]
) -> list[Any]:
    """`work` on each slab, in order. `advance` is told the length of each result."""
    pool, done = ThreadPoolExecutor(threads), []
    try:
        for results in pool.map(work, slabs):
            done.append(results)
            advance(len(results))
    finally:
        pool.shutdown(cancel_futures=True)
    return done


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
