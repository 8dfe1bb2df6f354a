"""Keeps importable the modules that earlier releases documented, and that have since moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "analysis.diagnostics": "diagnostics.residuals",
    "analysis.memory": "diagnostics.long_memory",
    "analysis.qgaussian": "diagnostics.long_memory",
    "core.cache": "compiling.cache",
    "dynamics.aparch": "dynamics.variances.aparch",
    "dynamics.arma": "dynamics.means.arma",
    "dynamics.egarch": "dynamics.variances.egarch",
    "dynamics.garch": "dynamics.variances.garch",
    "dynamics.means.har": "dynamics.means.arma",
    "dynamics.means.in_mean": "dynamics.means.arma",
    "dynamics.qmemory": "dynamics.variances.qmemory",
    "dynamics.variances.igarch": "dynamics.variances.garch",
    "dynamics.variances.ngarch": "dynamics.variances.garch",
    "entropy.solved": "entropy.forms",
    "estimation.losses": "estimation.objective",
    "io.reader": "reading.reader",
    "long_memory.instruments": "diagnostics.long_memory",
    "long_memory.qgaussian": "diagnostics.long_memory",
    "portfolio.dependence": "portfolio.numerics.dependence",
    "results.loading": "loading",
    "results.panel": "api.panel",
    "results.portfolio": "portfolio.results.portfolio",
    "results.posterior": "api.posterior",
    "results.scenarios": "scenarios.scenarios portfolio.results.portfolio",
    "simulation": "forecasting.simulation",
    "verbs.backtest": "api.backtest",
    "verbs.compare": "api.compare",
    "verbs.fit": "api.fit",
    "verbs.functions": "api.differentiable",
    "verbs.grid": "api.compare",
    "verbs.long_memory": "api.long_memory",
    "verbs.panel": "api.panel",
    "verbs.portfolio": "portfolio.fit",
    "verbs.portfolio_backtest": "portfolio.backtest",
    "verbs.posterior": "api.posterior",
    "verbs.recommend": "api.recommend",
    "verbs.train": "api.train",
    "workflows.backtest": "api.backtest",
    "workflows.fit": "api.fit api.compare",
    "workflows.memory": "api.long_memory",
    "workflows.panel": "api.panel",
    "workflows.result": "results.result loading",
}
"""Each old module, and the modules that now hold its names."""
_FORMER_PACKAGES = ("analysis", "io", "long_memory", "verbs", "workflows")


class _Finder:
    """Python asks it last, so it answers only for a module that has no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, own = name.partition(".")
        if package != __package__ or not (own in _MOVED or own in _FORMER_PACKAGES):
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=own in _FORMER_PACKAGES)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _MOVED.get(module.__name__.partition(".")[2], "").split():
            names = vars(importlib.import_module(f"{__package__}.{home}"))
            vars(module).update({name: names[name] for name in names if not name.startswith("_")})


def install() -> None:
    """Let `import` find the old paths."""
    sys.meta_path.append(_Finder())
