"""`reweight`, against Jaynes, fortitudo, and direct solves of the primal."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import maxent_jax as mj
from tests.support import caught, differences, market_file

FACES = np.arange(1.0, 7)
JAYNES = [0.05435, 0.07877, 0.11416, 0.16545, 0.23977, 0.34749]
"""Jaynes (1963) gives these for a die whose mean is 4.5."""
POINTS = np.random.default_rng(0).standard_normal((400, 3))


def test_jaynes_die():
    found = mj.reweight(FACES, 4.5)
    assert_allclose(found.weights, JAYNES, atol=1e-5)
    assert found.multipliers == pytest.approx([0.37105], abs=1e-5)
    assert np.log(found.effective_size) == pytest.approx(1.61358, abs=1e-5)
    assert found.relative_entropy == pytest.approx(np.log(6) - 1.61358, abs=1e-5)


def test_a_traced_failure_is_nan_with_a_status(x64):
    found = jax.jit(jax.vmap(lambda mean: mj.reweight(FACES, mean)))(np.array([4.5, 6.5]))
    assert_allclose(found.weights[0], JAYNES, atol=1e-5)
    assert found.status[0] == mj.Status.OK != found.status[1]
    assert np.isnan(found.weights[1]).all() and np.isnan(found.relative_entropy[1])


def test_fortitudos_example():
    """The figures are those of Vorobets, Sequential Entropy Pooling Heuristics, tables 4 and 7."""
    x = pd.read_csv(market_file("scenarios/asset_classes.csv")).to_numpy()
    m, s = x.mean(axis=0), x.std(axis=0)
    away = (x - m).T
    views = [(x[:, i], "=", m[i]) for i in (2, 3, 4, 5)] + [(x[:, 6], "=", 0.1)]
    views += [(away[i] ** 2, "=", s[i] ** 2) for i in (2, 3, 4)]
    views += [(away[2] * away[3], "=", 0.5 * s[2] * s[3]), (away[5] ** 2, "<=", 0.04)]
    views += [((away[4] / s[4]) ** 3, "<=", -0.75), ((away[4] / s[4]) ** 4, ">=", 3.5)]
    features, relations, targets = zip(*views, strict=True)
    found = mj.reweight(np.column_stack(features), targets, relations=relations)
    assert found.relative_entropy == pytest.approx(0.3435751476, abs=1e-8)
    assert found.effective_size / len(x) == pytest.approx(0.7092, abs=5e-5)
    means = [-0.57, -0.51, 1.92, 2.74, 6.4, 8.0, 10.0, 5.65, 3.75, 4.64]
    volatilities = [3.23, 3.43, 6.12, 7.51, 14.85, 20.0, 24.29, 10.65, 8.02, 6.95]
    assert_allclose(100 * found.weights @ x, means, atol=0.005)
    variances = found.weights @ (x - found.weights @ x) ** 2
    assert_allclose(100 * variances**0.5, volatilities, atol=0.005)


class Cosh(mj.Entropy):
    """A user's own entropy, with ψ' = e^η + e^(2η)."""

    def psi(self, eta):
        return jnp.exp(eta) + jnp.exp(2 * eta) / 2


def _own_cost(u):
    root = (np.sqrt(1 + 4 * u) - 1) / 2
    return u * np.log(root) - root - root**2 / 2


@pytest.mark.parametrize(
    ("entropy", "cost"),
    [
        (mj.Tsallis(0.7), lambda u: -(u**0.7)),
        (mj.Tsallis(2.0), lambda u: u**2),
        ("burg", lambda u: -np.log(u)),
        (Cosh(), _own_cost),
    ],
)
def test_weights_solve_the_primal(entropy, cost):
    prior = np.array([1, 2, 3, 1, 2, 1]) / 10
    features = np.column_stack([FACES, FACES % 2])
    constraints = [
        {"type": "eq", "fun": lambda w: [w.sum() - 1, w @ FACES - 4.9]},
        {"type": "ineq", "fun": lambda w: 0.4 - w @ (FACES % 2)},
    ]
    given = {"bounds": [(1e-10, 1)] * 6, "constraints": constraints, "tol": 1e-15}
    primal = optimize.minimize(lambda w: prior @ cost(w / prior), prior, jac="3-point", **given)
    found = mj.reweight(features, [4.9, 0.4], prior, entropy, relations=["=", "<="])
    assert_allclose(found.weights, primal.x, atol=1e-6)


@pytest.mark.parametrize("bound", [0.3, -0.5], ids=["binding", "slack"])
def test_derivatives_in_the_features_prior_targets_and_entropy(bound, x64):
    point = np.array([0.1, 0.2, 0.15, bound, 0.8])
    assert_allclose(jax.jacrev(_figures)(point), differences(_figures, point), rtol=1e-5, atol=1e-8)
    assert (_figures(point)[-1] == 0) == (bound < 0)


@jax.jit
def _figures(at):
    prior, features = 1 + at[1] * (np.arange(400) < 100), POINTS + at[0] * POINTS[::-1] ** 2
    targets, relations = jnp.array([at[2], at[3], 0.0]), ["=", ">=", "="]
    found = mj.reweight(features, targets, prior, mj.Tsallis(at[4]), relations=relations)
    return jnp.r_[found.weights[:2], found.relative_entropy, found.multipliers[:2]]


def test_features_may_repeat_each_other():
    x, y = POINTS[:, 0], POINTS[:, 1]
    alone = mj.reweight(np.column_stack([x, y, 0 * x]), [0.3, -0.2, 0]).weights
    for relation in ("=", ">=", "<="):
        twice = np.column_stack([x, y, 1e6 * (x + y)])
        found = mj.reweight(twice, [0.3, -0.2, 1e5], relations=["=", "=", relation])
        assert_allclose(found.weights, alone, rtol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_random_views_are_met_or_refused_as_a_linear_program_says(seed):
    random = np.random.default_rng(seed)
    features = random.standard_t(4, (400, 3)) @ random.standard_normal((3, 3))
    features[:, 2] = features[:, 0] ** 2 if seed % 2 else features[:, 2] > 0
    spreads, prior = features.std(axis=0), random.random(400) * (random.random(400) > 0.1)
    targets = features.mean(axis=0) + random.exponential(1.2) * spreads * random.normal(size=3)
    signs, units = random.integers(-1, 2, 3), 10.0 ** random.integers(-6, 7, 3)
    misses = ((features - targets) / spreads)[prior > 0].T
    equal, unequal = np.vstack([misses[0] * 0 + 1, misses[signs == 0]]), -signs[:, None] * misses
    program = optimize.linprog(misses[0] * 0, unequal, np.zeros(3), equal, np.eye(len(equal))[0])
    given = features * units, targets * units, prior
    relations = [("=", ">=", "<=")[sign] for sign in signs]
    if not program.success:
        with pytest.raises(mj.InputError, match="can only be from"):
            mj.reweight(*given, relations=relations)
        return
    found = caught(mj.reweight, *given, relations=relations)[0]
    left = misses @ found.weights[prior > 0]
    assert np.where(signs == 0, np.abs(left), -signs * left).max() < 3e-8
    assert found.weights.sum() == pytest.approx(1, abs=2e-8) and not found.weights[prior == 0].any()
    assert (signs * found.multipliers >= 0).all() and not found.multipliers[abs(left) > 1e-6].any()


def test_a_conflict_names_the_fewest_views_and_the_range():
    frame = pd.DataFrame({"face": FACES, "odd": FACES % 2, "square": FACES**2})
    message = (
        "the target of column 'square' conflicts with the target of column 'face': beside that, "
        "its mean can only be from 20.5 to 25.5"
    )
    with pytest.raises(mj.InputError, match=message):
        mj.reweight(frame, {"square": 30, "face": 4.5, "odd": 0.5})
    with pytest.raises(mj.InputError, match=r"column 0 cannot be met.* from 1 to 6"):
        mj.reweight(FACES, 6.5)


def test_few_effective_scenarios_warn():
    assert "rest on about" in caught(mj.reweight, POINTS, [2.3, 0, 0])[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((POINTS.T, [0, 0, 0]), "3 targets for 400 columns"),
        ((POINTS * np.nan, [0, 0, 0]), "features must be finite"),
        ((FACES, np.inf), "targets must be finite"),
        ((FACES, 3, -FACES), "not negative"),
        ((FACES, 3, FACES[1:]), "one value for each of 6"),
        ((FACES, 3, None, "renyi"), "entropy"),
        ((np.zeros((0, 2)), [0, 0]), "by .scenario, constraint."),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(mj.InputError, match=message):
        mj.reweight(*arguments)
