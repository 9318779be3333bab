"""What lets each baseline be written once, for dense and for sparse matrices."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from ibmi_cli.linalg import Array, blas

Operand: TypeAlias = "Array | sparse.csr_array"


def as_operand(A: Operand) -> Operand:
    if sparse.issparse(A):
        return sparse.csr_array(A, dtype=np.float64)
    return np.asarray(A, dtype=np.float64)


def dense_copy(A: Operand) -> Array:
    """A column-major copy of a symmetric matrix, for LAPACK to overwrite."""
    copy: Array = np.array(A, dtype=np.float64) if isinstance(A, np.ndarray) else A.toarray()
    return copy if copy.flags.f_contiguous else copy.T


def times(A: Operand, X: Array) -> Array:
    return blas.gemm(A, X) if isinstance(A, np.ndarray) else np.asarray(A @ X)


def row_dots(X: Array, Y: Array) -> Array:
    """The diagonal of X Yᵀ."""
    return np.asarray(np.einsum("ij,ij->i", X, Y))
