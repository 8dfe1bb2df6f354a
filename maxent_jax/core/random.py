"""Seeds."""

from typing import Any

import jax
import numpy as np

from .errors import check_count
from .precision import eager


def as_key(seed: Any) -> Any:
    """A JAX key from a key, a traced integer, or a whole number from 0 to 2⁶³ - 1."""
    if isinstance(seed, jax.Array):
        if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key) or seed.shape == (2,):
            return seed
        return jax.random.key(seed)
    with eager():
        return jax.random.wrap_key_data(key_words(seed), impl="threefry2x32")


def key_words(seed: Any) -> Any:
    """The 32-bit words of a concrete seed's key. A whole number needs no program for that."""
    if isinstance(seed, jax.Array):
        return np.asarray(jax.random.key_data(as_key(seed)))
    return np.array(divmod(check_count("seed", seed, 0, 2**63 - 1), 2**32), dtype=np.uint32)
