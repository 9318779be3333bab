"""X = Q R with QᵀQ = 1, for a column-major X; and the projector that Q gives."""

from dataclasses import dataclass

import numpy as np

from ibmi_cli.linalg import EPS, Array, blas
from ibmi_cli.linalg.dense import triangular_inverse
from ibmi_cli.linalg.norms import frobenius


@dataclass(frozen=True, eq=False)
class Projector:
    """On the complement of the orthonormal columns Q if they are `null`, and else on them."""

    Q: Array
    null: bool

    def parts(self, X: Array, units: Array | None = None) -> Array:
        """QᵀU X."""
        return blas.gemm((self.Q if units is None else self.Q * units[:, None]).T, X)

    def __call__(self, X: Array, units: Array | None = None, consume: bool = False) -> Array:
        """With `units` U, it is U⁻¹P U X, which takes no more passes over X."""
        parts, left = self.parts(X, units), self.Q if units is None else self.Q / units[:, None]
        if not self.null:
            return blas.gemm(left, parts)
        return blas.gemm(left, parts, X if consume else np.array(X, order="K"), -1.0, 1.0)


def gram(X: Array) -> Array:
    """The lower triangle of XᵀX."""
    return blas.syrk(X.T, np.zeros((X.shape[1],) * 2, order="F"))


def gram_factor(X: Array, error: float) -> Array | None:
    """L = Rᵀ, by Cholesky of XᵀX; None unless X L⁻ᵀ is then orthonormal up to this error.

    That is three times as fast as reflections, but its error goes with the squared condition of X.
    """
    if error < EPS * X.shape[1]:
        return None
    L = gram(X)
    lengths = np.sqrt(L.diagonal())
    if blas.potrf(L):
        return None
    return L if EPS * frobenius(triangular_inverse(L.copy("F")) * lengths) ** 2 < error else None


def householder(X: Array) -> tuple[Array, Array]:
    """Q and R, to rounding. X is overwritten."""
    m, n = X.shape
    if m <= n:
        return np.eye(m, order="F"), X
    reflectors = blas.geqrt(X)
    return blas.gemqrt(X, reflectors, np.eye(m, n, order="F")), np.triu(X[:n])


def orthonormalize(X: Array, error: float) -> tuple[Array, Array]:
    """Q and R, the faster way if that is accurate enough. X is overwritten."""
    if (L := gram_factor(X, error)) is None:
        return householder(X)
    return blas.trsm(L, X.T).T, L.T
