"""The built-in means and variances by name. Each declares itself, in its own file."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from . import means, variances
from .targeting import Targeted
from .variance import Variance

C = TypeVar("C", bound=type)

_KINDS: dict[str, type] = {}
_NAMES: dict[str, tuple[type, Callable[..., Any]]] = {}


def register(
    name: str, aliases: Mapping[str, Callable[..., dict[str, Any]]] | None = None
) -> Callable[[C], C]:
    """Declare a mean or a variance.

    Args:
        name: What users call it, and its kind in the saved format.
        aliases: Other names, each with a function from its orders to the constructor's arguments.
    """

    def declare(model: C) -> C:
        _KINDS[name], _NAMES[name] = model, (model, model)
        for alias, arguments in (aliases or {}).items():
            _NAMES[alias] = model, functools.partial(_aliased, model, arguments)
        return model

    return declare


def _aliased(model: Any, arguments: Callable[..., Any], *orders: int, **more: Any) -> Any:
    return model(**arguments(*orders), **more)


@functools.cache
def _import_all() -> None:
    for package in (means, variances):
        for module in pkgutil.iter_modules(package.__path__):
            importlib.import_module(f"{package.__name__}.{module.name}")


def kinds(family: type = Variance) -> dict[str, type]:
    """Each model's class, by its kind in the saved format."""
    _import_all()
    return {name: kind for name, kind in sorted(_KINDS.items()) if issubclass(kind, family)}


def is_built_in(variance: Variance) -> bool:
    """Whether a variance is one of ours, and not a user's own or a subclass."""
    return type(variance.inner if type(variance) is Targeted else variance) in _KINDS.values()


def names(family: type = Variance) -> dict[str, Callable[..., Any]]:
    """What builds each name, from any orders and the constructor's other arguments."""
    _import_all()
    return {name: one[1] for name, one in sorted(_NAMES.items()) if issubclass(one[0], family)}
