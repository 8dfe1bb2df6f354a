"""The dual solver on given points, with no quadrature."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import maxent_jax as mj
from maxent_jax.entropy.dual import DiscreteDual, solve
from tests.support import differences

FACES = np.stack([np.ones(6), np.arange(1.0, 7)])


def probabilities(entropy, features, prior, targets):
    found = solve(DiscreteDual(entropy, features, prior, targets))
    return prior * entropy.density(found.multipliers @ features), found.status


def die(mean, entropy=None):
    targets = jax.numpy.array([1.0, mean])
    return probabilities(entropy or mj.Shannon(), FACES, np.full(6, 1 / 6), targets)


def test_jaynes_die(x64):
    """Jaynes (1963) gives these for a die whose mean is 4.5."""
    published = [0.05435, 0.07877, 0.11416, 0.16545, 0.23977, 0.34749]
    (found, impossible), statuses = jax.jit(jax.vmap(die))(np.array([4.5, 6.5]))
    assert_allclose(found, published, atol=1e-5)
    assert list(statuses) == [mj.Status.OK, mj.Status.NO_DENSITY] and np.isnan(impossible).all()


def test_tsallis_weights_solve_the_primal(x64):
    constraints = {"type": "eq", "fun": lambda p: FACES @ p - [1, 4.5]}
    primal = optimize.minimize(
        lambda p: -np.sum(p**0.7),
        np.full(6, 1 / 6),
        bounds=[(1e-9, 1)] * 6,
        constraints=constraints,
        tol=1e-14,
    )
    assert_allclose(jax.jit(die)(4.5, mj.Tsallis(0.7))[0], primal.x, atol=1e-6)


@pytest.mark.parametrize("count", [3, 20])
def test_derivatives_in_the_features_weights_and_targets(count, x64):
    random = np.random.default_rng(0)
    features, moves = random.standard_normal((2, count, 400))
    features[0], moves[0] = 1.0, 0.0

    @jax.jit
    def first_weight(at):
        prior = (1 + at[1] * (np.arange(400) < 100)) / 400
        targets = np.eye(count)[0] + at[2] * np.eye(count)[1]
        return probabilities(mj.Tsallis(0.8), features + at[0] * moves, prior, targets)[0][0]

    point = np.array([0.1, 0.2, 0.15])
    assert_allclose(jax.grad(first_weight)(point), differences(first_weight, point), rtol=1e-5)
