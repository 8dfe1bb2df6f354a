"""Volatility models whose conditional densities come from maximum entropy.

The names in `__init__.pyi` are imported when first used, so that `import maxent_jax` loads neither
JAX nor pandas.
"""

import lazy_loader

from .core import forks
from .core.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
forks.watch()
