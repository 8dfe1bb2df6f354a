"""Linear recursions over a whole series, in a sequential and a parallel form."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Real, Scalar, Series
from ..core.loops import scan

FORMS = ("auto", "sequential", "parallel")


def lag(values: Series, steps: int) -> Series:
    """The series `steps` earlier, with zeros before its start."""
    return jnp.pad(values, (steps, 0))[: len(values)]


def convolution(weights: Series, values: Series) -> Series:
    """Σ_k weights_k values_{t-k} for every t, by FFT."""
    size = len(values)
    spectrum = jnp.fft.rfft(weights, 2 * size) * jnp.fft.rfft(values, 2 * size)
    return jnp.fft.irfft(spectrum, 2 * size)[:size]


def short_convolution(weights: Real, values: Series) -> Series:
    """The same for fewer weights than values, in blocks whose transforms stay in cache."""
    size, overlap = len(values), min(len(weights), len(values))
    length = 1 << (2 * overlap - 1).bit_length()
    count, hop = -(-size // (length // 2)), length // 2
    halves = jnp.pad(values, (hop, count * hop - size)).reshape(-1, hop)
    blocks = jnp.concatenate([halves[:-1], halves[1:]], axis=1)
    spectra = jnp.fft.rfft(blocks) * jnp.fft.rfft(weights[:overlap], length)[None]
    return jnp.fft.irfft(spectra, length)[:, hop:].ravel()[:size]


def impulse_response(coefficients: Sequence[Scalar], pushes: Sequence[Scalar], lags: Real) -> Real:
    """y at concrete lags, where y_k = pushes_k + Σ_j coefficients_j y_{k-j}."""
    order = max(len(coefficients), len(pushes), 1)
    companion, state = np.eye(order, k=1), np.zeros(order)
    companion[: len(coefficients), 0], state[: len(pushes)] = coefficients, pushes
    return np.array([np.linalg.matrix_power(companion, round(k))[0] @ state for k in lags])


def linear_recursion(inputs: Series, coefficients: Sequence[Scalar], form: str) -> Series:
    """y_t = inputs_t + Σ_j coefficients_j y_{t-j}, from rest.

    With `form="auto"` the program holds both forms, and the platform it is lowered for picks one.
    """
    if not coefficients:
        return inputs
    if form == "auto":
        return lax.platform_dependent(inputs, coefficients, cpu=_sequential, default=_parallel)
    return (_sequential if form == "sequential" else _parallel)(inputs, coefficients)


def _sequential(inputs: Real, coefficients: Sequence[Scalar]) -> Real:
    def step(past: tuple[Real, ...], value: Real) -> tuple[tuple[Real, ...], Real]:
        for coefficient, earlier in zip(coefficients, past, strict=True):
            value = value + coefficient * earlier
        return (value, *past[:-1]), value

    return scan(step, (jnp.zeros(()),) * len(coefficients), inputs)[1]


def _parallel(inputs: Real, coefficients: Sequence[Scalar]) -> Real:
    """A parallel prefix scan in log₂ T rounds: each doubles the span that every row has summed.

    The rounds are one loop, so the program is as small as the sequential one, and
    `custom_linear_solve` turns each derivative into another such scan.
    """
    order, size = len(coefficients), len(inputs)
    companion = jnp.asarray(np.eye(order, k=-1)).at[0].set(jnp.stack(list(coefficients)))

    def undo(y: Real) -> Real:
        return y - sum(c * lag(y, j) for j, c in enumerate(coefficients, start=1))

    def double(level: Real, carry: tuple[Real, Real]) -> tuple[Real, Real]:
        state, power = carry
        span = 1 << level
        earlier = jnp.where(jnp.arange(size)[None, :] >= span, jnp.roll(state, span, axis=1), 0.0)
        return state + power @ earlier, power @ power

    def forwards(values: Real) -> Real:
        state = jnp.pad(values[None, :], ((0, order - 1), (0, 0)))
        return lax.fori_loop(0, (size - 1).bit_length(), double, (state, companion))[0][0]

    return lax.custom_linear_solve(
        undo, inputs, lambda _, b: forwards(b), lambda _, b: forwards(b[::-1])[::-1]
    )
