"""What surrounds every command: the cache, one-line warnings and errors, and the exit code."""

import contextlib
import os
import sys
import warnings
from types import SimpleNamespace

from ..core import cache
from ..core.errors import InputError

FAILED_FIT, BAD_INPUT = 1, 2


def run(name: str, args: SimpleNamespace) -> int:
    """Run a command, and return its exit code."""
    from ..report.text import escaped
    from . import commands, output

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # What a narrow encoding lacks is spelled out.
            stream.reconfigure(errors="backslashreplace")
    shown: list[str] = []
    args.warned = shown
    with warnings.catch_warnings(), contextlib.nullcontext() if args.cache else cache.paused():
        warnings.showwarning = lambda message, *_, **__: _show(escaped(str(message)), shown)
        try:
            output.check_destinations(args)
            converged = getattr(commands, name)(args)
            sys.stdout.flush()
        except BrokenPipeError:  # The reader, such as `head`, has all it wants.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (InputError, OSError) as error:
            print(f"error: {escaped(str(error))}", file=sys.stderr)
            return BAD_INPUT
    return 0 if converged else FAILED_FIT


def _show(text: str, shown: list[str]) -> None:
    if text not in shown:  # The reader and a fit may have the same doubt.
        print(f"warning: {text}", file=sys.stderr)
        shown.append(text)
