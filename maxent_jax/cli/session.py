"""What surrounds every command: the cache, one-line warnings and errors, and the exit code."""

import os
import sys
import warnings
from pathlib import Path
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
    programs = cache.enable_cache() if args.cache else None
    shown: set[str] = set()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _show(
            escaped(str(message)), shown, programs
        )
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


def _show(text: str, shown: set[str], programs: Path | None) -> None:
    if text in shown:  # The reader and a fit may have the same doubt.
        return
    shown.add(text)
    if "persistent compilation cache" not in text:
        print(f"warning: {text}", file=sys.stderr)
    elif programs is not None and "reading" in text:
        cache.trim(programs, 0)  # JAX compiles again, but would leave the damaged entry in place.
