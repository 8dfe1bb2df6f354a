"""The long-run matrices that correlations revert to, which come from the sample's moments."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Count, Real, Scalar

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
        return float(
            np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, self.down).T))[-1]
        )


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
    return jnp.where(
        np.eye(size, dtype=bool), matrix, matrix + shrinkage * (common * scales - matrix)
    )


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
    return np.argsort(
        np.einsum("t,ti", np.sin(np.arange(len(scores)) ** 2.0), scores), kind="stable"
    )
