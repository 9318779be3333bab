"""Inversion by dense LAPACK. A sparse matrix is made dense."""

import numpy as np
from scipy.linalg import lapack

from ibmi_cli.baselines.operands import Operand, dense_copy
from ibmi_cli.linalg import Array, blas, dense


def lu_inverse(A: Operand) -> Array:
    """dgetrf and dgetri, by name: `scipy.linalg.inv` may notice symmetry and take Cholesky."""
    LU, pivots, zero_pivot = lapack.dgetrf(dense_copy(A), overwrite_a=True)
    if zero_pivot:
        raise dense.Breakdown
    workspace, _ = lapack.dgetri_lwork(len(LU))  # the default is too small for the blocked code
    H: Array = lapack.dgetri(LU, pivots, lwork=int(workspace), overwrite_lu=True)[0]
    return H


def cholesky_inverse(A: Operand) -> Array:
    """dpotrf and dpotri."""
    return dense.mirror(dense.cholesky_inverse(dense.cholesky(dense_copy(A))))


def cholesky_diagonal(A: Operand) -> Array:
    """hⱼⱼ is the squared norm of column j of L⁻¹, which saves a third of the work."""
    L = dense.cholesky(dense_copy(A))
    blas.trtri(L)
    return np.array([np.square(L[j:, j]).sum() for j in range(len(L))])
