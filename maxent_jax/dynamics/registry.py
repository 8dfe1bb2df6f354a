"""The built-in variance models by name. Each declares itself, in its own file."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from . import variances
from .variance import Variance

V = TypeVar("V", bound=type[Variance])

_KINDS: dict[str, type[Variance]] = {}
_NAMES: dict[str, Callable[..., Variance]] = {}


def register(
    name: str, aliases: Mapping[str, Callable[..., dict[str, Any]]] | None = None
) -> Callable[[V], V]:
    """Declare a model.

    Args:
        name: What users call it, and its kind in the saved format.
        aliases: Other names, each with a function from its orders to the constructor's arguments.
    """

    def declare(model: V) -> V:
        _KINDS[name] = _NAMES[name] = model
        for alias, arguments in (aliases or {}).items():
            _NAMES[alias] = functools.partial(_aliased, model, arguments)
        return model

    return declare


def _aliased(model: Any, arguments: Callable[..., Any], *orders: int, **more: Any) -> Variance:
    return model(**arguments(*orders), **more)


@functools.cache
def _import_all() -> None:
    for module in pkgutil.iter_modules(variances.__path__):
        importlib.import_module(f"{variances.__name__}.{module.name}")


def kinds() -> dict[str, type[Variance]]:
    """Each model's class, by its kind in the saved format."""
    _import_all()
    return dict(sorted(_KINDS.items()))


def is_built_in(variance: Variance) -> bool:
    """Whether a variance is one of ours, and not a user's own or a subclass."""
    return type(variance) in _KINDS.values()


def names() -> dict[str, Callable[..., Variance]]:
    """What builds each name, from any orders and the constructor's other arguments."""
    _import_all()
    return dict(sorted(_NAMES.items()))
