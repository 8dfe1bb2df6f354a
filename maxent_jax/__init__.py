"""Volatility models whose conditional densities come from maximum entropy.

Names are imported when first used, so that `import maxent_jax` loads neither JAX nor pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .core import forks
from .core.version import __version__ as __version__

if TYPE_CHECKING:
    from .core.cache import enable_cache
    from .core.errors import ConvergenceWarning, DataWarning, InputError, NoDensityError
    from .core.parameters import parameter
    from .dynamics.aparch import APARCH
    from .dynamics.arma import ARMA
    from .dynamics.egarch import EGARCH
    from .dynamics.garch import GARCH, GJR
    from .dynamics.qmemory import QMemory
    from .dynamics.shape import MovingShape, NetworkShape
    from .entropy.density import MaxEnt
    from .entropy.dual import Status
    from .entropy.entropies import Burg, Entropy, Kapur, Shannon, Tsallis
    from .entropy.moments import Moment
    from .model import Model
    from .reading.reader import example_returns, read_returns
    from .simulation import simulate
    from .workflows.backtest import backtest
    from .workflows.fit import compare, fit
    from .workflows.memory import calibrate_memory, dfa, fit_q_gaussian, measure_memory
    from .workflows.panel import fit_many
    from .workflows.result import Result, load

forks.watch()

__all__ = [
    "APARCH",
    "ARMA",
    "EGARCH",
    "GARCH",
    "GJR",
    "Burg",
    "ConvergenceWarning",
    "DataWarning",
    "Entropy",
    "InputError",
    "Kapur",
    "MaxEnt",
    "Model",
    "Moment",
    "MovingShape",
    "NetworkShape",
    "NoDensityError",
    "QMemory",
    "Result",
    "Shannon",
    "Status",
    "Tsallis",
    "backtest",
    "calibrate_memory",
    "compare",
    "dfa",
    "enable_cache",
    "example_returns",
    "fit",
    "fit_many",
    "fit_q_gaussian",
    "load",
    "measure_memory",
    "parameter",
    "read_returns",
    "simulate",
]

_HOMES = {
    "core.cache": ["enable_cache"],
    "core.errors": ["ConvergenceWarning", "DataWarning", "InputError", "NoDensityError"],
    "core.parameters": ["parameter"],
    "dynamics.aparch": ["APARCH"],
    "dynamics.arma": ["ARMA"],
    "dynamics.egarch": ["EGARCH"],
    "dynamics.garch": ["GARCH", "GJR"],
    "dynamics.qmemory": ["QMemory"],
    "dynamics.shape": ["MovingShape", "NetworkShape"],
    "entropy.density": ["MaxEnt"],
    "entropy.dual": ["Status"],
    "entropy.entropies": ["Burg", "Entropy", "Kapur", "Shannon", "Tsallis"],
    "entropy.moments": ["Moment"],
    "reading.reader": ["example_returns", "read_returns"],
    "model": ["Model"],
    "simulation": ["simulate"],
    "workflows.backtest": ["backtest"],
    "workflows.fit": ["compare", "fit"],
    "workflows.memory": ["calibrate_memory", "dfa", "fit_q_gaussian", "measure_memory"],
    "workflows.panel": ["fit_many"],
    "workflows.result": ["Result", "load"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f".{home}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
