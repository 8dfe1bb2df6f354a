"""The prefix scan, against SciPy's filter."""

import jax
import numpy as np
import pytest
from scipy import signal

from maxent_jax.dynamics.linear import linear_recursion

parallel = jax.jit(lambda inputs, coefficients: linear_recursion(inputs, coefficients, "parallel"))


@pytest.mark.parametrize(
    ("size", "coefficients"),
    [(1, [0.9]), (16, [-0.5]), (17, [1.0]), (5000, [0.999]), (777, [0.5, -0.3, 0.7])],
)
def test_the_parallel_form_is_the_recursion(size, coefficients):
    x = np.random.default_rng(size).standard_normal(size)
    with jax.enable_x64(True):
        found = parallel(x, coefficients)
    expected = signal.lfilter([1.0], [1.0, *np.negative(coefficients)], x)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


def test_an_overflow_does_not_reach_the_steps_before_it():
    x = np.ones(5000)
    x[2007] = np.inf
    with jax.enable_x64(True):
        found = np.asarray(parallel(x, [0.5]))
    np.testing.assert_allclose(found[:2007], 2 - 0.5 ** np.arange(2007), rtol=1e-14)
