"""Linear recursions over a whole series, and a feedback recursion whose derivative is one."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays import Real, Scalar, Series
from ..compiling.loops import scan
from ..core.numerics import fused_product, matmul, slope

FORMS = ("auto", "sequential", "parallel")
_BLOCK = 16
"""The steps that the parallel form sums directly."""


def lag(values: Series, steps: int) -> Series:
    """The series `steps` earlier, with zeros before its start."""
    return jnp.pad(values, (steps, 0))[: len(values)]


def convolution(weights: Series, values: Series) -> Series:
    """Σ_k weights_k values_{t-k} for every t, by FFT."""
    return from_spectrum(spectrum_of(weights, len(values)) * spectrum_of(values, len(values)))


def spectrum_of(values: Real, size: int) -> Real:
    """The FFT, with enough zeros added that a convolution of `size` terms does not wrap round."""
    return jnp.fft.rfft(values, 2 * size)


def from_spectrum(spectrum: Real) -> Real:
    """The inverse of `spectrum_of`."""
    return jnp.fft.irfft(spectrum)[..., : spectrum.shape[-1] - 1]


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


def running_sum(inputs: Series, form: str) -> Series:
    """The cumulative sum. JAX's own may lower to a slow loop."""
    return linear_recursion(inputs, [jnp.ones(())], form)


def _sequential(inputs: Real, coefficients: Sequence[Scalar]) -> Real:
    def step(past: tuple[Real, ...], value: Real) -> tuple[tuple[Real, ...], Real]:
        for coefficient, earlier in zip(coefficients, past, strict=True):
            value = value + coefficient * earlier
        return (value, *past[:-1]), value

    return scan(step, (jnp.zeros(()),) * len(coefficients), inputs)[1]


def _parallel(inputs: Real, coefficients: Sequence[Scalar]) -> Real:
    """The parallel form. `custom_linear_solve` turns each derivative into another such scan."""
    companion = jnp.asarray(np.eye(len(coefficients), k=-1)).at[0].set(jnp.stack([*coefficients]))
    forwards = functools.partial(_blocked_scan, _powers(lax.stop_gradient(companion)))

    def undo(y: Real) -> Real:
        return y - sum(c * lag(y, j) for j, c in enumerate(coefficients, start=1))

    return lax.custom_linear_solve(
        undo, inputs, lambda _, b: forwards(b), lambda _, b: forwards(b[::-1])[::-1]
    )


def _powers(matrix: Real) -> Real:
    """The powers from 0 to `_BLOCK`, along a first axis."""
    powers = jnp.stack([np.eye(len(matrix)), matrix])
    while len(powers) <= _BLOCK:
        powers = jnp.concatenate([powers, fused_product(powers[1:], powers[-1:])])
    return powers


def _blocked_scan(powers: Real, inputs: Real) -> Real:
    """A prefix scan that reads the series twice, and writes it once.

    Each block is summed from rest. Only the blocks' last states go through the log₂ T rounds, each
    of which doubles the span that a row has summed. Every block then starts from its true state.
    """
    blocks = jnp.pad(inputs, (0, -len(inputs) % _BLOCK)).reshape(-1, _BLOCK)
    count, response = len(blocks), powers[:_BLOCK, :, 0]

    def double(level: Real, carry: tuple[Real, Real]) -> tuple[Real, Real]:
        states, power = carry
        span = 1 << level
        earlier = jnp.where(jnp.arange(count)[:, None] >= span, jnp.roll(states, span, axis=0), 0.0)
        return states + fused_product(earlier, power.T), fused_product(power, power)

    ends = fused_product(blocks, response[::-1])
    ends = lax.fori_loop(0, (count - 1).bit_length(), double, (ends, powers[-1]))[0]
    carried = fused_product(jnp.pad(ends[:-1], ((1, 0), (0, 0))), powers[1:, 0].T)
    # These terms fuse into one loop. A CPU would store all the terms of a sum along an axis, and a
    # matrix product would carry an overflow into the steps before it.
    ages = np.arange(_BLOCK)[None] - np.arange(_BLOCK)[:, None]
    effects = response[np.abs(ages), 0]
    terms = (
        jnp.where(ages[k : k + 1] < 0, 0.0, blocks[:, k : k + 1] * effects[k : k + 1])
        for k in range(_BLOCK)
    )
    return sum(terms, carried).ravel()[: len(inputs)]


News = Callable[[Any, Any, Real], tuple[Real, Real]]
Paths = tuple[Series, Series, Series]


class Memories(NamedTuple):
    """The first v, the short memory's decay, and the long one's w_k = Σ_j shares_j decays_j^k."""

    first: Real
    phi: Scalar
    decays: Real
    shares: Real


def fed_back(news: News, constants: Any, rows: Any, memories: Memories) -> Series:
    """The path c of a long and a short memory whose news depends on their own sum.

        c_t = Σ_k w_k v_{t-k} + s_t,    v_t = size(c_{t-1}),    s_t = phi s_{t-1} + sign(c_{t-1})

    `news(constants, row, c)` gives the size and the sign, elementwise. The paths are differentiated
    implicitly: once they are known, their derivatives solve a linear system. Only that solve is a
    loop over time, and it stores nothing, where reverse mode would store every exponential of w.
    """
    first, phi, decays, shares = memories
    fixed = lax.stop_gradient((constants, rows, memories))
    weights = _weights(decays, shares, len(jax.tree.leaves(rows)[0]))
    inputs = (constants, rows, first, phi), weights
    return _implicit(inputs, news, fixed[2], _run(news, *fixed))[0]


def _weights(decays: Real, shares: Real, count: int) -> Series:
    """w, as a product of two small tables of powers."""
    side, logs = math.isqrt(count) + 1, jnp.log(jnp.maximum(decays, 1e-300))
    fine, coarse = (jnp.exp(jnp.outer(np.arange(side) * float(step), logs)) for step in (1, side))
    return matmul(coarse * shares[None], fine.T).ravel()[:count]


def _run(news: News, constants: Any, rows: Any, memories: Memories) -> Paths:
    first, phi, decays, shares = memories

    def step(state: Any, row: Any) -> Any:
        sums, v, s = state
        sums = decays * sums + v
        c = jnp.sum(shares * sums) + s
        size, sign = news(constants, row, c)
        return (sums, size, phi * s + sign), (c, v, s)

    return scan(step, (jnp.zeros_like(decays), first, jnp.zeros(())), rows)[1]


@eqx.filter_custom_jvp
def _implicit(inputs: Any, news: News, memories: Memories, paths: Paths) -> Paths:
    return paths


@_implicit.def_jvp
def _implicit_jvp(primals: Any, tangents: Any) -> tuple[Paths, Paths]:
    (others, weights), news, memories, _ = primals
    c, v, s = paths = _implicit(*primals)  # Not the last argument: this rule is differentiated too.

    def pushed(given: Any) -> tuple[Series, Series]:
        constants, rows, first, phi = given
        size, sign = news(constants, rows, c)
        return jnp.concatenate([first[None], size[:-1]]), lag(phi * s + sign, 1)

    moved, reweighted = tangents[0]
    phi = others[3]
    pushes = (
        eqx.filter_jvp(pushed, (others,), (moved,))[1] if jax.tree.leaves(moved) else (None, None)
    )
    pushes = (None if reweighted is None else convolution(reweighted, v), *pushes)
    zeros = 0 * next(push for push in pushes if push is not None)  # Linear, so it transposes.
    a, b = slope(functools.partial(news, *others[:2]), c)[1]

    def left_side(x: Paths) -> Paths:
        c, v, s = x
        return c - convolution(weights, v) - s, v - lag(a * c, 1), s - lag(phi * s + b * c, 1)

    fixed = (memories, *lax.stop_gradient((a, b)))
    return paths, lax.custom_linear_solve(
        left_side,
        tuple(zeros if push is None else push for push in pushes),
        lambda _, right: _forwards(*fixed, right),
        lambda _, right: _backwards(*fixed, right),
    )


def _forwards(memories: Memories, a: Series, b: Series, right: Paths) -> Paths:
    _, phi, decays, shares = memories

    def step(state: Any, row: Any) -> Any:
        (sums, v, s), (a, b, (to_c, to_v, to_s)) = state, row
        v, s = v + to_v, s + to_s
        sums = decays * sums + v
        c = jnp.sum(shares * sums) + s + to_c
        return (sums, a * c, phi * s + b * c), (c, v, s)

    return scan(step, (jnp.zeros_like(decays), jnp.zeros(()), jnp.zeros(())), (a, b, right))[1]


def _backwards(memories: Memories, a: Series, b: Series, right: Paths) -> Paths:
    """The transpose of `_forwards`."""
    _, phi, decays, shares = memories

    def step(state: Any, row: Any) -> Any:
        (sums, v, s), (a, b, (to_c, to_v, to_s)) = state, row
        c = to_c + a * v + b * s
        sums = decays * sums + c
        v, s = jnp.sum(shares * sums) + to_v, phi * s + c + to_s
        return (sums, v, s), (c, v, s)

    start = (jnp.zeros_like(decays), jnp.zeros(()), jnp.zeros(()))
    return scan(step, start, (a, b, right), reverse=True)[1]


def lag_grid(longest: float) -> tuple[Real, Real]:
    """Lags 0 to 199 and then log-spaced ones, with the number of lags that each stands for."""
    spacing = 0.05  # The midpoint rule in ln k.
    far = 199.5 * np.exp(np.arange(spacing / 2, np.log(max(longest, 400) / 199.5), spacing))
    return np.r_[np.arange(200.0), far], np.r_[np.ones(200), spacing * far]
