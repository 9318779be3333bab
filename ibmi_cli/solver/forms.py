"""bᵀH b for each column b of a matrix, which may be sparse and have very many."""

from typing import Any

import numpy as np

from ibmi_cli.factors.base import Factorization
from ibmi_cli.linalg import LEAST_WIDTH, Array, Indices
from ibmi_cli.matrices.base import spans

_BATCH_ENTRIES = 2**22  # 32 MB of columns that are dense at a time
_FEW_ENTRIES = 8  # of a column, up to which its pairs are cheaper than half a solve
_MANY_COLUMNS = 128  # below, their solves take less than any entries of H would
_MOST_CANCELLED = 1e3  # a sum whose terms are so much larger is done again, as a sum of squares


def quadratic_forms(F: Factorization, B: Any) -> tuple[Array, Array]:
    """For an array, or SciPy's CSC form. Also the sum of the magnitudes of each one's terms."""
    found, sizes = np.zeros((2, B.shape[1]))
    left = np.arange(len(found))
    if not isinstance(B, np.ndarray):
        is_short = np.diff(B.indptr) <= _FEW_ENTRIES
        if np.count_nonzero(is_short) >= _MANY_COLUMNS:
            found[is_short], sizes[is_short] = _by_entries(F, B[:, left[is_short]])
            left = left[~(is_short & (sizes <= _MOST_CANCELLED * found))]
    for J in spans(slice(0, len(left)), max(LEAST_WIDTH, _BATCH_ENTRIES // F.size)):
        W = F.whiten(dense_columns(B, left[J]))
        found[left[J]] = sizes[left[J]] = np.einsum("ij,ij->j", W, W)
    return found, sizes


def dense_columns(B: Any, j: Indices) -> Array:
    return np.asarray(B[:, j] if isinstance(B, np.ndarray) else B[:, j].toarray(), np.float64)


def _by_entries(F: Factorization, B: Any) -> tuple[Array, Array]:
    """Σ bᵢbⱼhᵢⱼ. Each stored entry is paired with itself, and with those after it in its column."""
    column = np.repeat(np.arange(B.shape[1]), np.diff(B.indptr))
    pairs = [np.flatnonzero(column[d:] == column[: len(column[d:])]) for d in range(_FEW_ENTRIES)]
    first, second = np.concatenate(pairs), np.concatenate([e + d for d, e in enumerate(pairs)])
    rows, terms = B.indices.astype(np.intp), np.where(first == second, 1.0, 2.0) * B.data[first]
    if len(terms):
        terms *= F.entries(rows[first], rows[second]) * B.data[second]
    sums = (np.bincount(column[first], each, B.shape[1]) for each in (terms, np.abs(terms)))
    found, sizes = (np.asarray(each, np.float64) for each in sums)
    return found, sizes
