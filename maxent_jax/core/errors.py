"""The exceptions and warnings raised at the package's boundary."""

import contextlib
import contextvars
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterator

from .spellings import ours_for

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_held: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("held", default=None)


class InputError(ValueError):
    """The data, a parameter or an option cannot be used. The message names the cause."""


class NoDensityError(InputError):
    """No density has the requested entropy, moments and support."""


class ConvergenceWarning(UserWarning):
    """A fit did not converge, or its optimum is not an ordinary one."""


class DataWarning(UserWarning):
    """The data can be used, but the result may not mean what was intended."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first frame outside the package, so the user sees their own line."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Gather what `warn` is given in this thread, for a caller that can say whom it is about."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        ours = ours_for(argument, value, choices)
        hint = f", which here is {ours}" if ours else ""
        raise InputError(f"{argument} must be one of {', '.join(choices)}; got {value!r}{hint}")


def check_count(argument: str, value: object, low: int = 1, high: int | None = None) -> int:
    """Return `value` as an int, or raise unless it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{argument} must be a whole number; got {value!r}")
    count = int(value)
    if count < low:
        raise InputError(f"{argument} must be at least {low:,}; got {count:,}")
    if high is not None and count > high:
        raise InputError(f"{argument} is {count:,}, over the limit of {high:,}")
    return count
