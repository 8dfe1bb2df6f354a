"""How the assets' shocks move together: the copula's parameters, target and likelihood.

The likelihood is of all the assets at once, or a sum over pairs. Each entry of Q_t is a linear
recursion, run a block of rows at a time, so no array has a matrix for every row.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular

from ...arrays import Count, Real, Scalar
from ...compiling.loops import scan
from ...compiling.padding import pad
from ...compiling.placement import block_size, platform
from ...compiling.programs import program
from ...core.elementary import log, log1p
from ...core.errors import InputError, check_choice
from ...core.frames import to_pandas
from ...core.parameters import Component, Parameter, parameter
from ...core.precision import as_float64, is_traced, run
from ...dynamics.linear import FORMS, linear_recursion
from . import student
from .holes import completed
from .student import REACH

MANY = 20
"""With fewer observations than this for each asset, a target is shrunk by default."""


class Target(NamedTuple):
    """Whole matrices or, for pairs, their diagonals followed by the entries beside those."""

    level: Real
    """The covariance of the shocks."""
    down: Real | None
    """The mean product of their negative parts, if falls count for more."""

    def among(self, assets: Real) -> "Target":
        """The rows and columns of some assets."""
        block = np.ix_(assets, assets)
        return Target(self.level[block], None if self.down is None else self.down[block])

    @property
    def weight(self) -> float:
        """δ: every matrix is positive definite if a + b + δ g < 1."""
        if self.down is None:
            return 0.0
        root = np.linalg.cholesky(self.level)
        whitened = np.linalg.solve(root, np.linalg.solve(root, self.down).T)
        return float(np.linalg.eigvalsh(whitened)[-1])


def unit_diagonal(matrix: Real) -> Real:
    """The correlations of Q, or of any covariance."""
    scales = np.sqrt(np.diag(matrix))
    correlations = np.asarray(matrix) / np.outer(scales, scales)
    np.fill_diagonal(correlations, 1.0)
    return correlations


def neighbours(y: Real) -> Real:
    """Along the last axis: the squares, and then the product of each value with the next."""
    return jnp.concatenate([y * y, y[..., :-1] * y[..., 1:]], axis=-1)


def target_of(y: Real, size: Count, shrinkage: Scalar | None, *, asymmetric: bool) -> Target:
    """From shocks that are zero past `size`. With no `shrinkage`, that of pairs."""

    def total(values: Real) -> Real:
        if shrinkage is None:
            return neighbours(values).sum(axis=0)
        return values.T @ values

    def mean(products: Real, count: Count) -> Real:
        return products / count if shrinkage is None else _shrunk(products / count, shrinkage)

    level = mean(total(y) - total(y.sum(axis=0, keepdims=True)) / size, size - 1)
    return Target(level, mean(total(jnp.minimum(y, 0)), size) if asymmetric else None)


def _shrunk(matrix: Real, shrinkage: Scalar) -> Real:
    """Every correlation, moved by this share of the way to their mean."""
    roots, size = jnp.sqrt(jnp.diag(matrix)), len(matrix)
    scales = jnp.outer(roots, roots)
    common = (jnp.sum(matrix / scales) - size) / (size * (size - 1))
    shrunk = matrix + shrinkage * (common * scales - matrix)
    return jnp.where(np.eye(size, dtype=bool), matrix, shrunk)


def best_shrinkage(scores: Real) -> float:
    """Ledoit and Wolf's share: how much of the correlations' spread is sampling noise."""
    size, count = scores.shape
    if size >= MANY * count or count < 3:
        return 0.0
    x = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    squares, r, apart = x * x, x.T @ x / size, ~np.eye(count, dtype=bool)
    both, cubed, fourth = squares.T @ squares, (squares * x).T @ x, (squares * squares).sum(axis=0)
    # One row moves r_ij by (x_i x_j - r_ij (x_i² + x_j²) / 2) / size.
    noise = both - r * (cubed + cubed.T) + r * r * (fourth[:, None] + fourth + 2 * both) / 4
    shared = (x.sum(axis=1) ** 2 - squares @ r.sum(axis=1)) / apart.sum()
    excess = (noise[apart].mean() - shared @ shared) / size**2
    return float(min(max(excess, 0.0) / max(r[apart].var(), 1e-300), 1.0))


def own_order(scores: Real) -> Real:
    """An order of the assets that follows from their data, and not from their names or places.

    Pairs and random numbers go by it, so that reordering the columns changes no result.
    """
    keys = np.einsum("t,ti", np.sin(np.arange(len(scores)) ** 2.0), np.nan_to_num(scores))
    return np.argsort(keys, kind="stable")


CORRELATIONS = {
    "pretrained": "pretrained correlations",
    "dcc": "DCC",
    "adcc": "asymmetric DCC",
    "constant": "constant correlation",
}
PRETRAINED_NU = 8.0
COPULAS = ("t", "normal")
METHODS = ("full", "pairs")


class Dependence(Component):
    """A copula whose correlations are those of Q_t. It is immutable, and its leaves are parameters.

        Q_{t+1} = Q̄ + a (y yᵀ - Q̄) + b (Q_t - Q̄) + g (n nᵀ - N̄),    n = min(y, 0)

    Args:
        correlation: `"dcc"`; `"adcc"`, which adds `g`; `"constant"`, with no `a` or `b`; or
            `"pretrained"`, which has no parameters, and follows no such recursion.
        copula: `"t"`, with `nu` degrees of freedom, or `"normal"`.
        recursion: `"sequential"` or `"parallel"`, for the recursion of the correlations. `"auto"`
            takes the first on a CPU and the second elsewhere.

    Example:
        >>> list(mj.Dependence("adcc", "t").params)
        ['a', 'b', 'g', 'nu']
    """

    a: Any = parameter(low=0, high=1)
    b: Any = parameter(low=0, high=1)
    g: Any = parameter(low=0)
    nu: Any = parameter(low=2, strict=True, search=(2.05, 500.0))
    recursion: str = eqx.field(static=True, default="auto")
    needs_fit: bool = eqx.field(static=True, default=True)
    """Whether it has a target and parameters to estimate."""

    def __init__(self, correlation: str = "dcc", copula: str = "t", *, recursion: str = "auto"):
        check_choice("correlation", correlation, CORRELATIONS)
        check_choice("copula", copula, COPULAS)
        check_choice("recursion", recursion, FORMS)
        self.needs_fit, self.recursion = correlation != "pretrained", recursion
        if not self.needs_fit and copula != "t":
            raise InputError(
                "the pretrained correlations have a t copula of their own: for a normal one, pass "
                'correlation="dcc" (--correlation dcc)'
            )
        self.a, self.b = (0.015, 0.97) if correlation in ("dcc", "adcc") else (None, None)
        self.g = 0.005 if correlation == "adcc" else None
        self.nu = 10.0 if copula == "t" and self.needs_fit else None

    @property
    def correlation(self) -> str:
        """The dynamics of the correlations, by name."""
        if not self.needs_fit:
            return "pretrained"
        return "constant" if self.a is None else "dcc" if self.g is None else "adcc"

    @property
    def degrees_of_freedom(self) -> Any:
        """The t copula's, whether they were estimated or not. None for the normal one."""
        return self.nu if self.needs_fit else PRETRAINED_NU

    @property
    def copula(self) -> str:
        """The copula, by name."""
        return "normal" if self.degrees_of_freedom is None else "t"

    @property
    def label(self) -> str:
        """The name shown in tables."""
        return f"{CORRELATIONS[self.correlation]}, {self.copula} copula"

    def log_likelihood(self, scores: Any, *, method: str = "full", shrinkage: float = 0.0) -> Real:
        """Compute the copula's log-likelihood, differentiably in the parameters and in the scores.

        Args:
            scores: By (date, asset): the normal quantile of each return's probability transform.
            method: `"full"`, or `"pairs"` for the sum over each column and the next.
            shrinkage: The share by which the full likelihood's target is shrunk.

        Returns:
            One number.

        Example:
            >>> scores = np.random.default_rng(0).standard_normal((200, 3))
            >>> round(float(mj.Dependence("constant", "normal").log_likelihood(scores)), 1)
            1.0
        """
        check_choice("method", method, METHODS)
        if not self.needs_fit:
            raise InputError(
                "the pretrained correlations read the volatilities too, and have no parameters to "
                "differentiate in: use the portfolio's log_densities"
            )
        scores = as_float64(scores if is_traced(scores) else to_pandas(scores), "scores")
        if scores.ndim != 2 or not 1 < scores.shape[1] < len(scores):
            raise InputError(
                "scores need a column for each of two or more assets, and more rows than columns; "
                f"got shape {scores.shape}"
            )
        share = None if method == "pairs" else np.float64(check_shrinkage(shrinkage))
        size, length = np.int64(len(scores)), padded_length(len(scores))
        if is_traced(scores):
            padded = jnp.pad(scores, ((0, length - len(scores)), (0, 0)))
            return run(_total, self, padded, size, share)
        reach = np.inf if self.nu is None else REACH
        if not (np.isfinite(scores) & (np.abs(scores) <= reach)).all():
            raise InputError(
                f"scores must be finite, and within ±{REACH} for a t copula: where calendars "
                "differ, take the dates that all have, with dropna()"
            )
        total = run(_total, self, pad(scores, length), size, share)
        if not is_traced(total) and np.isnan(total):
            raise InputError(
                "a correlation matrix is not positive definite: a + b + g is too large, or a "
                "column of scores repeats others"
            )
        return total


def check_shrinkage(shrinkage: Any) -> float:
    """A share from 0 to 1."""
    return Parameter("shrinkage", 0, 1).number(shrinkage)


def has_few_assets(*args: Any) -> bool:
    """Whether a program's matrices are so narrow that compiling in a hurry does not slow it."""
    return all(np.shape(x)[1] <= 10 for x in jax.tree.leaves(args) if np.ndim(x) == 2)


@program("the correlations", quick=has_few_assets)
def _total(dependence: Dependence, scores: Real, size: Count, shrinkage: Scalar | None) -> Real:
    shocks = shocks_of(dependence, scores, size, shrinkage)
    return terms(dependence, shocks, size).sum()


def shocks_from(dependence: Dependence, scores: Real) -> Real:
    """y, for concrete scores. A hole stays NaN."""
    if (nu := dependence.degrees_of_freedom) is None:
        return scores
    padded = pad(np.nan_to_num(scores), padded_length(len(scores)))
    return run(_copula_shocks, np.float64(nu), padded)[0][: len(scores)] + 0 * scores


def target_from(dependence: Dependence, scores: Real, shrinkage: float) -> Target:
    """The whole target of concrete scores."""
    y = completed(shocks_from(dependence, scores), np.ones(len(scores)))
    given = pad(y, padded_length(len(y))), np.int64(len(y)), np.float64(shrinkage)
    target = run(_target, *given, dependence.g is not None)
    return jax.tree.map(lambda matrix: (matrix + matrix.T) / 2, target)


@program("the correlations", quick=has_few_assets)
def _target(y: Real, size: Count, shrinkage: Scalar, asymmetric: bool) -> Target:
    return target_of(y, size, shrinkage, asymmetric=asymmetric)


class CopulaData(NamedTuple):
    """All that the likelihood takes from the data. Of the parameters, it depends on ν alone."""

    y: Real
    alone: Real
    """Each row's log density if its assets were independent, counting each once for each pair."""
    target: Target


def padded_length(size: int) -> int:
    """The length to pad a sample to, which is at most a quarter more past 1,024 rows."""
    step = max(256, 1 << max(size.bit_length() - 3, 0))
    return -(-size // step) * step


def copula_shocks(nu: Scalar | None, scores: Real) -> tuple[Real, Real]:
    """The copula's own quantile at each normal score, and its log density there."""
    if nu is None:
        return scores, -0.5 * (scores * scores + math.log(2 * math.pi))
    return student.to_shocks(scores, nu)


def estimate_target(
    dependence: Dependence, y: Real, logs: Real, size: Count, shrinkage: Scalar | None
) -> CopulaData:
    """From shocks that are zero past `size`. With no `shrinkage`, for the likelihood of pairs."""
    counts = np.ones(y.shape[1])
    counts[1:-1] += shrinkage is None
    target = target_of(y, size, shrinkage, asymmetric=dependence.g is not None)
    return CopulaData(y, logs @ counts, target)


def shocks_of(
    dependence: Dependence, scores: Real, size: Count, shrinkage: Scalar | None
) -> CopulaData:
    """As `estimate_target`, from scores."""
    return estimate_target(dependence, *copula_shocks(dependence.nu, scores), size, shrinkage)


def is_parallel(dependence: Dependence) -> bool:
    """Whether the recursions run as a prefix scan."""
    form = dependence.recursion
    return form == "parallel" or (form == "auto" and platform() != "cpu")


def width_of(dependence: Dependence, scores: Real) -> int:
    """How many values its likelihood can compute side by side on an accelerator."""
    return 0 if dependence.recursion == "sequential" else scores.size


def in_blocks(dependence: Dependence, target: Target, y: Real) -> Real:
    """Rows by (block, row, asset)."""
    entries = block_size(2**20 if is_parallel(dependence) else 2**13, 512)
    most = max(entries // target.level.size, 1)
    rows = len(y) if len(y) <= most else math.gcd(len(y), 1 << most.bit_length() - 1)
    return y.reshape(-1, rows, y.shape[1])


def news_of(y: Real, target: Target) -> Target:
    """Each row's products, less their means."""
    products = neighbours if target.level.ndim == 1 else _outer
    down = None if target.down is None else products(jnp.minimum(y, 0)) - target.down[None]
    return Target(products(y) - target.level[None], down)


def terms(dependence: Dependence, shocks: CopulaData, size: Count) -> Real:
    """The log density of each row, and zero past `size`."""
    y, alone, target = shocks

    def block(first: Real, y: Real) -> tuple[Real, Real]:
        entries = target.level[None]
        if dependence.a is not None:
            news, down = news_of(y, target)
            news = dependence.a * news + (0 if down is None else dependence.g * down)
            first, away = recursion(dependence, first, news)
            entries += away
        if target.level.ndim == 2:
            return first, joint_log_density(dependence.nu, entries, y)
        rho = correlation(*pair_entries(entries))
        return first, pair_log_density(dependence.nu, rho, y[:, :-1], y[:, 1:]).sum(axis=1)

    blocks = in_blocks(dependence, target, y)
    joint = lax.scan(jax.checkpoint(block, prevent_cse=False), 0 * target.level, blocks)[1]
    return jnp.where(jnp.arange(len(y)) < size, joint.ravel() - alone, 0.0)


def recursion(dependence: Dependence, first: Real, news: Real) -> tuple[Real, Real]:
    """D_{t+1} = news_t + b D_t: its value after the last row, and at each row."""
    b = dependence.b
    if not is_parallel(dependence):
        return scan(lambda now, row: (row + b * now, now), first, news)
    inputs = jnp.concatenate([first[None], news]).reshape(len(news) + 1, -1)
    paths = jax.vmap(lambda column: linear_recursion(column, [b], "parallel"), 1, 1)(inputs)
    return paths[-1].reshape(first.shape), paths[:-1].reshape(news.shape)


def _outer(y: Real) -> Real:
    return y[:, :, None] * y[:, None, :]


def elliptical(nu: Scalar | None, count: int, log_determinant: Real, distance: Real) -> Real:
    """The normal or t log density in `count` dimensions, from ln |R| and yᵀR⁻¹y."""
    if nu is None:
        return -0.5 * (log_determinant + distance + count * math.log(2 * math.pi))
    peak = lax.lgamma((nu + count) / 2) - lax.lgamma(nu / 2) - count / 2 * log(math.pi * (nu - 2))
    return peak - 0.5 * (log_determinant + (nu + count) * log1p(distance * (1 / (nu - 2))))


def pair_entries(entries: Real) -> tuple[Real, Real, Real]:
    """The two diagonal entries of each pair's Q, and the one between them."""
    count = (entries.shape[1] + 1) // 2
    return entries[:, : count - 1], entries[:, 1:count], entries[:, count:]


def correlation(left: Real, right: Real, between: Real) -> Real:
    """The correlation of a pair."""
    return between * lax.rsqrt(left * right)


def pair_log_density(nu: Scalar | None, rho: Real, left: Real, right: Real) -> Real:
    """The joint log density of two shocks."""
    rest, gap = 1 - rho * rho, right - rho * left
    return elliptical(nu, 2, log(rest), left * left + gap * gap / rest)


def joint_log_density(nu: Scalar | None, matrices: Real, y: Real) -> Real:
    """The joint log density of each row of shocks, under its own Q or under one for all."""
    root, diagonal = jnp.linalg.cholesky(matrices), jnp.diagonal(matrices, axis1=1, axis2=2)
    columns = (y * jnp.sqrt(diagonal)).reshape(len(matrices), -1, y.shape[1]).mT
    distance = jnp.sum(solve_triangular(root, columns, lower=True) ** 2, axis=1).ravel()
    log_determinant = log(jnp.diagonal(root, axis1=1, axis2=2) ** 2 / diagonal).sum(axis=1)
    return elliptical(nu, y.shape[1], log_determinant, distance)


_copula_shocks = program("the correlations", quick=has_few_assets)(copula_shocks)
