"""The covariance of an estimate, which may lie on a constraint."""

import dataclasses
import functools

import numpy as np

from ..core.arrays import Real
from .derivatives import Derivatives

KINDS = ("robust", "hessian", "opg")


@dataclasses.dataclass(frozen=True)
class Curvature:
    """The likelihood's curvature along the directions in which the estimate is free to move."""

    found: Derivatives
    directions: Real
    """A column for each such direction."""
    flat: Real
    """The parameters that were held still because the likelihood does not curve down in them."""
    saddle: bool

    @classmethod
    def along(cls, found: Derivatives, free: Real, binding: Real) -> "Curvature":
        """Keep to the `binding` constraints, and drop parameters until the rest are identified."""
        sizes = np.maximum(np.abs(np.diag(found.hessian)), np.diag(found.outer))
        unit = 1 / np.sqrt(np.where(sizes > 1e-200, sizes, 1.0))
        moving, saddle = free.copy(), False
        while True:
            basis = np.eye(len(free))[:, moving]
            normals = binding * unit @ basis
            normals = normals[normals.any(axis=1)]
            if len(normals):
                _, values, rows = np.linalg.svd(
                    normals / np.abs(normals).max(axis=1, keepdims=True)
                )
                basis = basis @ rows[np.sum(values > 1e-10) :].T
                basis[np.abs(basis) < 1e-12] = 0.0
            directions = unit[:, None] * basis
            values, vectors = np.linalg.eigh(directions.T @ -found.hessian @ directions)
            if not len(values) or values[0] > 1e-10:
                return cls(found, directions, free & ~moving, saddle)
            saddle |= bool(values[0] < -1e-5)
            moving[np.argmax(np.abs(basis @ vectors[:, 0]))] = False

    @property
    def estimated(self) -> Real:
        """The parameters that have a standard error."""
        return np.asarray(self.directions.any(axis=1))

    @functools.cached_property
    def _inverse(self) -> Real:
        return np.linalg.inv(self.directions.T @ -self.found.hessian @ self.directions)

    def covariance(self, kind: str) -> Real:
        """The inverse Hessian, the inverse outer product, or their sandwich; zero for the rest."""
        inner = self._inverse
        if kind != "hessian":
            outer = self.directions.T @ self.found.outer @ self.directions
            inner = (
                np.linalg.pinv(outer, hermitian=True) if kind == "opg" else inner @ outer @ inner
            )
        return self.directions @ inner @ self.directions.T
