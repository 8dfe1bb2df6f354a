"""The types of arrays. All are float64: NumPy when concrete, and JAX when traced."""

from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Float

Real: TypeAlias = jax.Array | np.ndarray
"""An array of any shape, or one number inside compiled code."""
Scalar: TypeAlias = Real | float
"""As `Real`, where a Python number will also do."""
Series: TypeAlias = Float[Real, "time"]
"""One value for each observation."""
Vector: TypeAlias = Float[Real, "parameter"]
"""One value for each of a model's parameters."""
Matrix: TypeAlias = Float[Real, "parameter parameter"]
Count: TypeAlias = Real | int | np.integer
"""One whole number, which may be traced."""
