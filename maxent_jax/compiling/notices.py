"""Telling someone who is watching why they are waiting, and how far the work has come."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

_PATIENCE, _PAUSE = 1.0, 0.5
"""Seconds before anything is said, and the longest gap between tasks that are one wait."""


def in_notebook() -> bool:
    """Whether this is a Jupyter kernel."""
    return "ipykernel" in sys.modules


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    try:
        return in_notebook() or sys.stderr.isatty()
    except (AttributeError, ValueError):  # It is None, or closed.
        return False


class _Wait:
    """One line on standard error. A terminal's is wiped afterwards, and a notebook's stays."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.tasks: list[str] = []
        self.began = self.ended = -float("inf")
        self.shown = ""

    def begin(self, text: str) -> float:
        """Returns how long it is until the user should be told."""
        with self.lock:
            now = time.monotonic()
            if not self.tasks and now - self.ended > _PAUSE:
                self.began, self.shown = now, ""
            self.tasks.append(text)
            return max(self.began + _PATIENCE - now, 0.0)

    def show(self) -> None:
        with self.lock:
            if self.tasks and not self.shown:
                self.shown = f"maxent-jax: {self.tasks[0]}"
                if in_notebook():
                    print(self.shown, file=sys.stderr, flush=True)
                    return
                self.shown = self.shown[: shutil.get_terminal_size().columns - 1]
                print(f"\r{self.shown}", end="", file=sys.stderr, flush=True)

    def end(self, text: str) -> None:
        with self.lock:
            self.tasks.remove(text)
            self.ended = time.monotonic()
            if not self.tasks:
                self.wipe()

    def wipe(self) -> None:
        with self.lock:
            if self.shown and not in_notebook():
                print(f"\r{' ' * len(self.shown)}\r", end="", file=sys.stderr, flush=True)
                self.shown = ""


_wait = _Wait()


@contextlib.contextmanager
def explain_wait(text: str) -> Iterator[None]:
    """Say `text` if this task, with any just before it, takes more than a second."""
    if not is_watched():
        yield
        return
    timer = threading.Timer(_wait.begin(text), _wait.show)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        _wait.end(text)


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
        _wait.wipe()  # It has the same line.
        print(f"\r{text} ", end="", file=sys.stderr)
        console.print(ProgressBar(total, done, width=30), end="")
        print(f" {done:,}/{total:,}", end="", file=sys.stderr, flush=True)

    advance(0)
    try:
        yield advance
    finally:
        print(file=sys.stderr)
