"""Running work on the machines of a Dask cluster."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

from ..core.errors import DataWarning, InputError, warn
from ..core.version import __version__


def check_cluster(client: Any, device: Any = None) -> None:
    """Raise unless the scheduler and every worker have our versions of the package and Python."""
    if not isinstance(device, str | None):
        raise InputError('with a Dask client, name the device as the workers know it: "gpu", say')
    if not all(hasattr(client, name) for name in ("submit", "run", "run_on_scheduler")):
        raise InputError(f"client must be a dask.distributed.Client; got {type(client).__name__}")
    versions = client.get_versions()
    places = {"the scheduler": versions["scheduler"], **_named(versions["workers"])}
    python = "{}.{}".format(*sys.version_info)
    theirs = {name: found["packages"]["python"].split(".")[:2] for name, found in places.items()}
    _refuse({n: f"runs Python {'.'.join(v)}" for n, v in theirs.items() if ".".join(v) != python})

    def installed():  # type: ignore[no-untyped-def]  # noqa: ANN202
        """Nested and bare, so that it travels whole and needs nothing at the other end."""
        import importlib

        try:
            package = importlib.import_module("maxent_jax")
            package.fit_many  # noqa: B018  Names are imported lazily, and this one needs them all.
        except Exception as error:
            return f"cannot import maxent-jax ({error})"
        return f"has maxent-jax {package.__version__}"

    found = {"the scheduler": client.run_on_scheduler(installed), **_named(client.run(installed))}
    _refuse({name: has for name, has in found.items() if has != f"has maxent-jax {__version__}"})
    if len(found) == 1:
        warn("the Dask cluster has no workers yet, so the work waits for one", DataWarning)


def _named(workers: dict[str, Any]) -> dict[str, Any]:
    return {f"the worker at {address}": value for address, value in workers.items()}


def _refuse(faults: dict[str, str]) -> None:
    if faults:
        listed = "; ".join(f"{name} {fault}" for name, fault in list(faults.items())[:3])
        more = f"; and {len(faults) - 3} more" * (len(faults) > 3)
        raise InputError(
            f"the Dask cluster cannot run this: {listed}{more}. Install maxent-jax {__version__}, "
            "on Python {}.{}, on the scheduler and on every worker".format(*sys.version_info)
        )


def map_on_cluster(
    work: Callable[[Any], Any], parts: list[Any], client: Any, advance: Callable[[int], None]
) -> list[Any]:
    """`work` on each part. `work`, with any data that it holds, is sent once.

    All of it travels inside tasks, so the scheduler can rerun whatever a lost worker held. It
    travels as bytes, so that a worker that joins later without the package raises and does not die.
    """
    import cloudpickle
    from distributed import KilledWorker, as_completed

    def call(function, part):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        import pickle

        return pickle.loads(function)(pickle.loads(part))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(bytes, cloudpickle.dumps(work), pure=False)
        futures = {
            client.submit(call, shared, cloudpickle.dumps(part), pure=False): i
            for i, part in enumerate(parts)
        }
    done = {}
    try:
        for future in as_completed(futures, loop=client.loop):
            done[futures[future]] = future.result()
            advance(len(done[futures[future]]))
    except (ImportError, AttributeError, KilledWorker) as error:
        check_cluster(client)
        raise InputError(
            f"a Dask worker could not run the fits ({type(error).__name__}: {error}): each needs "
            "the modules that your own components come from, and enough memory"
        ) from None
    finally:
        client.cancel([shared, *futures])
    return [done[i] for i in range(len(parts))]
