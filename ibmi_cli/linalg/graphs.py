"""Symmetric sparse matrices in SciPy's CSR form, with sorted rows and no stored zeros."""

from typing import Any

import numpy as np

from ibmi_cli import core
from ibmi_cli.linalg import Indices


def pattern(A: Any) -> tuple[Indices, Indices]:
    """Where the rows of a CSR array start, and their columns, as the core takes them."""
    return np.ascontiguousarray(A.indptr, np.intp), np.ascontiguousarray(
        A.indices[: A.nnz], np.intp
    )


def from_lower(A: Any) -> Any:
    """The symmetric CSR array that has A's lower triangle, in that form."""
    from scipy import sparse

    whole = sparse.csr_array(sparse.tril(A) + sparse.tril(A, -1).T)
    whole.sum_duplicates()
    whole.eliminate_zeros()
    return whole


def breadth_first(A: Any) -> tuple[Indices, Indices]:
    """By the core: the order of that search, and a label for each row's connected component."""
    order, labels = np.empty((2, A.shape[0]), np.intp)
    core.native.breadth_first(*pattern(A), order, labels)
    return order, labels


def renumbered(A: Any, order: Indices) -> Any:
    """By the core: A[order, order]."""
    starts, columns, values = (
        np.empty(len(order) + 1, np.intp),
        np.empty(A.nnz, np.intp),
        np.empty(A.nnz),
    )
    core.native.renumber(*pattern(A), A.data, order, starts, columns, values)
    return type(A)((values, columns, starts), A.shape)
