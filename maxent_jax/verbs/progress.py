"""A progress bar on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from ..core.notices import is_watched


@contextlib.contextmanager
def progress_bar(text: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yields what advances the bar. By default it shows in a terminal or a notebook."""
    if not (is_watched() if show is None else show):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress_bar import ProgressBar

    console, done = Console(file=sys.stderr, force_jupyter=False), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        print(f"\r{text} ", end="", file=sys.stderr)
        console.print(ProgressBar(total, done, width=30), end="")
        print(f" {done:,}/{total:,}", end="", file=sys.stderr, flush=True)

    advance(0)
    try:
        yield advance
    finally:
        print(file=sys.stderr)
