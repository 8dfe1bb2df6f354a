"""The model, and beside it the machinery that runs one."""

from .model import Model

__all__ = ["Model"]
