"""NUTS on a model's free coordinates, started and preconditioned from its fit."""

from collections.abc import Callable
from importlib import metadata
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Matrix, Real, Scalar, Vector
from ..core.errors import InputError
from ..core.precision import run
from ..core.programs import program
from ..core.random import key_words
from ..dynamics.sample import Sample, padded_sample
from ..model.chart import Chart
from ..model.free import coordinates_of
from .objective import total
from .penalty import Penalty
from .program import Plan
from .training import chart_for
from .verdict import Verdict

TURN, MOST_DOUBLINGS = 25, 8
"""The draws in one call of the compiled loop, and the deepest tree."""
_WEAK = 10.0


class Target(NamedTuple):
    """The log posterior of the free coordinates, for returns at unit scale."""

    plan: Plan
    chart: Chart
    base: Vector
    sample: Sample
    penalty: Penalty
    warm: Real

    def at(self, v: Vector) -> tuple[Vector, Scalar]:
        """The parameters, and the log Jacobian."""
        whole = np.cumsum(self.chart.free) - 1
        return self.chart.parameters(v[whole], self.base)

    def log_density(self, v: Vector) -> Scalar:
        """Up to a constant."""
        theta, log_volume = self.at(v)
        weights = np.array([p.weight for p in self.plan.described])
        weak = jnp.where(weights, theta**2 / 2, jnp.log1p((theta / _WEAK) ** 2))
        prior = self.penalty.value(theta) + self.penalty.log_stretch(theta)
        prior -= jnp.sum(jnp.where((self.penalty.inverse_sd == 0) & self.chart.free, weak, 0.0))
        found = total(self.plan, theta, self.sample, self.warm) + prior + log_volume
        return jnp.where(jnp.isnan(found), -jnp.inf, found)


class Chains(NamedTuple):
    """By chain and draw."""

    thetas: Real
    diverging: Real
    acceptance: Real
    leapfrogs: Real
    energy: Real
    log_density: Real


def sample(
    fitted: Verdict,
    sizes: tuple[int, int, int],
    acceptance: float,
    seed: Any,
    advance: Callable[[int], None],
) -> Chains:
    """`sizes` are the numbers of chains, of draws to adapt on, and of draws to keep."""
    try:
        version = metadata.version("blackjax")
    except metadata.PackageNotFoundError:
        raise InputError("sampling needs maxent-jax installed with its [bayes] extra") from None
    (count, warmup, draws), random = sizes, np.random.default_rng(key_words(seed).tolist())
    target, centre, spread = _started(fitted)
    positions = (
        centre + 0.5 * random.standard_normal((count, len(centre))) @ np.linalg.cholesky(spread).T
    )
    step, turns = np.float64(0.5), -(-warmup // TURN)
    seen: list[Real] = []
    kept: list[Chains] = []
    for turn in range(turns + -(-draws // TURN)):
        gain = np.float64((turn < turns) * 0.6 / (1 + turn % max(turns // 3, 1)))
        key = random.integers(2**32, size=2, dtype=np.uint32)
        arguments = (target, positions, spread, step, gain, np.float64(acceptance), key, version)
        path, step, found = run(_turn, *arguments)
        positions = path[:, -1]
        if turn >= turns:
            kept.append(found)
        elif turn:
            seen.append(path.reshape(-1, len(centre)))
            if turn + 1 in (turns // 3, 2 * (turns // 3)):
                spread = _learned(spread, np.concatenate(seen))
        advance(TURN)
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :draws], *kept)


def _started(fitted: Verdict) -> tuple[Target, Vector, Matrix]:
    """The target, and a normal near it. Where the fit says nothing, its variance is 1."""
    problem = fitted.problem
    plan, theta, free = fitted.plan, fitted.point.params, problem.free
    chart, padded = (
        chart_for(problem, theta),
        padded_sample(problem.x, problem.rows, plan.length(problem.size)),
    )
    warm = plan.layout.build(theta).density.multipliers
    target = Target(plan, chart, theta, padded, problem.penalty, warm)
    centre = run(coordinates_of, chart, theta, 1e-3)[free]
    jacobian = run(_jacobian, target, centre)
    values, vectors = np.linalg.eigh(jacobian.T @ -fitted.point.found.hessian @ jacobian)
    return target, centre, (vectors / (np.abs(values) + 1)) @ vectors.T


@program("the sampler")
def _jacobian(target: Target, v: Vector) -> Matrix:
    return jax.jacfwd(lambda at: target.at(at)[0])(v)


def _learned(guess: Matrix, draws: Real) -> Matrix:
    """The covariance of the draws of all chains, shrunk to a guess that counts for a few."""
    share = len(draws) / (len(draws) + 5 * len(guess))
    return share * np.atleast_2d(np.cov(draws.T)) + (1 - share) * guess


@program("the sampler", quick=False)
def _turn(
    target: Target,
    positions: Real,
    spread: Matrix,
    step: Scalar,
    gain: Scalar,
    wanted: Scalar,
    key: Any,
    version: str,
) -> tuple[Real, Scalar, Chains]:
    """`TURN` draws of every chain. `gain` moves the step size; `version` only keys the program."""
    from blackjax.mcmc import nuts

    kernel, density = nuts.build_kernel(), jax.jit(target.log_density)

    def transition(carry: tuple[Any, Scalar], key: Any) -> tuple[Any, Any]:
        states, size = carry
        states, info = jax.vmap(
            lambda key, state: kernel(key, state, density, size, spread, MOST_DOUBLINGS)
        )(jax.random.split(key, len(positions)), states)
        thetas = jax.vmap(target.at)(states.position)[0]
        found = Chains(
            thetas,
            info.is_divergent,
            info.acceptance_rate,
            info.num_integration_steps,
            info.energy,
            states.logdensity,
        )
        size *= jnp.exp(gain * (jnp.mean(info.acceptance_rate) - wanted))
        return (states, size), (states.position, found)

    states = jax.vmap(lambda position: nuts.init(position, density))(positions)
    keys = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), TURN)
    (_, step), found = lax.scan(transition, (states, step), keys)
    path, chains = jax.tree.map(lambda x: x.swapaxes(0, 1), found)
    return path, step, chains
