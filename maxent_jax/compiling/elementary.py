"""Logarithms and the arctangent, in arithmetic that a CPU can vectorise.

JAX 0.10 calls the C library once for each float64, at 8 to 35 ns a value, and that was most of the
time of a fit. These take 2 to 4 ns, and are right to three units in the last place. Each is a
primitive, so it stays one step in a trace, and any other platform gets JAX's own function.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from numpy.polynomial import Chebyshev, Polynomial

from ..arrays import Real, Scalar

_ROOT_HALF, _ONE, _TWO_TO_52 = np.array([math.sqrt(0.5), 1.0, 2.0**52]).view(np.int64)
_TAN_EIGHTH = math.tan(math.pi / 8)


@functools.cache
def _odd_series(sign: int, reach: float, count: int) -> list[float]:
    """`count` coefficients for ±1/3 + u/5 ± u²/7 + ..., economised for 0 ≤ u ≤ `reach`²."""
    series = Polynomial([sign ** (k + 1) / (2 * k + 3) for k in range(30)])
    dropped = series.convert(kind=Chebyshev, domain=[0, reach**2])
    dropped.coef[:count] = 0
    return (series - dropped.convert(kind=Polynomial)).coef[:count].tolist()


def _horner(x: Real, coefficients: Sequence[float]) -> Real:
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total = x * (total + coefficient)
    return total + coefficients[0]


def _odd(t: Real, coefficients: Sequence[float]) -> Real:
    """t + t³ (c_0 + c_1 t² + ...)."""
    return t + t * (t * t) * _horner(t * t, coefficients)


def _logarithm(x: Real, less_one: Real | None = None) -> Real:
    """With x = 2^e m and m near 1, ln x = e ln 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = lax.bitcast_convert_type(x, np.int64)
    biased = lax.shift_right_logical(bits + (_ONE - _ROOT_HALF), np.int64(52))
    mantissa = lax.bitcast_convert_type(bits + _ONE - (biased << 52), np.float64)
    exponent = lax.bitcast_convert_type(biased | _TWO_TO_52, np.float64) - (2.0**52 + 1023)
    rest = mantissa - 1 if less_one is None else lax.select(exponent == 0, less_one, mantissa - 1)
    value = exponent * math.log(2) + 2 * _odd(rest / (2 + rest), _odd_series(1, 0.1716, 7))
    special = jnp.where(x == 0, -np.inf, jnp.where(x > 0, np.inf, np.nan))
    return lax.select((x > 0) & (x < np.inf), value, special.astype(value.dtype))


def _arctangent(x: Real) -> Real:
    """The angle is measured from the nearest multiple of π/4."""
    size = lax.abs(x)
    near, far = size <= _TAN_EIGHTH, size > 1 / _TAN_EIGHTH
    rise = jnp.where(near, size, jnp.where(far, -1.0, size - 1))
    run = jnp.where(near, 1.0, jnp.where(far, size, size + 1))
    base = jnp.where(near, 0.0, jnp.where(far, math.pi / 2, math.pi / 4))
    angle = base + _odd(rise / run, _odd_series(-1, _TAN_EIGHTH, 11))
    return lax.select(x < 0, -angle, angle)


def _ratio(y: Real, order: int) -> Real:
    """A derivative of ln(1 + y) / y, by Leibniz's rule or, near zero, by its series."""
    small, inverse = jnp.abs(y) < 4e-3, 1 / y
    value, rise = log1p(y) * inverse, 1 / (1 + y)
    for k in range(1, order + 1):
        value = ((-1) ** (k - 1) * math.factorial(k - 1) * rise**k - k * value) * inverse
    series = [(-1) ** n * math.perm(n, order) / (n + 1) for n in range(order, order + 7)]
    return jnp.where(small, _horner(y, series), value)


def _primitive(
    name: str, usual: Callable[..., Real], on_cpu: Callable[..., Real], slope: Callable[..., Real]
) -> Callable[..., Real]:
    primitive = Primitive(name)
    primitive.def_impl(usual)
    primitive.def_abstract_eval(lambda x, **_: x)
    ad.defjvp(primitive, lambda tangent, x, **options: tangent * slope(x, **options))
    batching.defvectorized(primitive)
    for platform, function in ((None, usual), ("cpu", on_cpu)):
        mlir.register_lowering(primitive, mlir.lower_fun(function, False), platform=platform)

    def apply(x: Scalar, **options: int) -> Real:
        x = jnp.asarray(x)
        return (primitive.bind if x.dtype == np.float64 else usual)(x, **options)

    return apply


log = _primitive("quick_log", jnp.log, _logarithm, lambda x: 1 / x)
log1p = _primitive("quick_log1p", jnp.log1p, lambda y: _logarithm(1 + y, y), lambda y: 1 / (1 + y))
arctan = _primitive("quick_atan", jnp.arctan, _arctangent, lambda x: 1 / (1 + x * x))
_log1p_ratio: Callable[..., Real] = _primitive(
    "log1p_ratio", _ratio, _ratio, lambda y, order: _log1p_ratio(y, order=order + 1)
)


def log1p_ratio(y: Scalar) -> Real:
    """ln(1 + y) / y, with accurate derivatives of every order at and around y = 0."""
    return _log1p_ratio(y, order=0)
