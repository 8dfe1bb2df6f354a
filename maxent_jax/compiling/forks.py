"""Refusing to compute in a forked child, where JAX would wait for threads that no longer exist."""

import os
import sys

_inherited = False


def _note_fork() -> None:
    global _inherited
    backends = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    _inherited = bool(backends)


def watch() -> None:
    """Have each forked child note whether its parent had started JAX."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)


def check_not_forked() -> None:
    """Raise in a process that was forked after JAX had started."""
    if _inherited:
        raise RuntimeError(
            "this process was forked after JAX had started, so computing here would hang. Use "
            "fit_many, which uses every core, or start the workers afresh with "
            'multiprocessing.get_context("spawn").Pool()'
        )
