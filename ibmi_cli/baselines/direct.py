"""Inversion by dense LAPACK. A sparse matrix is made dense."""

import numpy as np

from ibmi_cli.baselines.operands import Operand, dense_copy
from ibmi_cli.linalg import Array, blas, dense


def lu_inverse(A: Operand) -> Array:
    """dgetrf and dgetri, by name: `scipy.linalg.inv` may notice symmetry and take Cholesky."""
    if blas.getrf_getri(H := dense_copy(A)):
        raise dense.Breakdown
    return H


def ldl_inverse(A: Operand) -> Array:
    """dsytrf, then dsytrs on the identity: MathWorks' account of `inv`, taken literally.

    dsytrs works by rank-one updates, so memory and not arithmetic limits its speed.
    """
    if blas.sytrf_sytrs(dense_copy(A), H := np.eye(A.shape[0], order="F")):
        raise dense.Breakdown
    return H


def cholesky_inverse(A: Operand) -> Array:
    """dpotrf and dpotri."""
    return dense.mirror(dense.cholesky_inverse(dense.cholesky(dense_copy(A))))


def cholesky_diagonal(A: Operand) -> Array:
    """hⱼⱼ is the squared norm of column j of L⁻¹, which saves a third of the work."""
    L = dense.cholesky(dense_copy(A))
    blas.trtri(L)
    return np.array([np.square(L[j:, j]).sum() for j in range(len(L))])
