"""A SciPy sparse matrix, of which only the tiles asked for are ever made dense."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ibmi_cli import core
from ibmi_cli.linalg import Array, Indices
from ibmi_cli.linalg.graphs import Edges, breadth_first, from_lower, pattern
from ibmi_cli.linalg.passes import laid_out
from ibmi_cli.matrices.base import Index, Jitter, Matrix, MirrorPairs, compact
from ibmi_cli.matrices.random_access import RandomAccessMatrix


class SparseMatrix(RandomAccessMatrix):
    def __init__(self, entries: Any, copy: bool = True) -> None:
        # Converted first, so that duplicate entries of a narrow type are summed in float64.
        self.entries = sparse.csr_array(entries.astype(np.float64, copy=copy))
        self.entries.sum_duplicates()
        self.size = entries.shape[0]

    def tile(self, rows: Index, columns: Index) -> Array:
        if isinstance(rows, slice) and isinstance(columns, slice):
            return np.asarray(self.entries[rows, columns].toarray())
        return np.asarray(self.entries[rows][:, columns].toarray())

    def diagonal(self) -> Array:
        return np.asarray(self.entries.diagonal())

    def product(self, rows: slice, columns: slice, X: Array) -> Array:
        return np.asarray(self.entries[rows, columns] @ np.ascontiguousarray(X))

    def times(self, X: Array, rows: slice | None = None, columns: slice | None = None) -> Array:
        if rows or columns:
            return self.product(rows or self.whole, columns or self.whole, X)
        return np.asarray(self.entries @ (laid_out(X, "C") if X.ndim == 2 else X))

    @cached_property
    def is_flawless(self) -> bool:
        A = self.entries
        if core.native:
            return core.native.is_symmetric(*pattern(A), A.data)
        return bool(np.isfinite(A.data).all()) and not (A != A.T).nnz

    def mirror_pairs(self, rows: slice, columns: slice) -> Iterator[MirrorPairs]:
        """Every stored entry of these rows, so that each pair is met from at least one side."""
        if (stored := self.entries[rows].tocoo()).nnz:
            i, j = stored.row.astype(np.intp) + rows.start, stored.col.astype(np.intp)
            i, j = np.maximum(i, j), np.minimum(i, j)
            yield i, j, self.entries[i, j], self.entries[j, i]

    def nonzeros(self, rows: slice, columns: slice) -> Iterator[tuple[Indices, Indices, Array]]:
        stored = self.entries[rows, columns].tocoo()
        yield stored.row + rows.start, stored.col + columns.start, stored.data

    def density(self, scale: Array, tol: float) -> float:
        return float(self.entries.count_nonzero() / self.size**2)

    def sparse_form(self, most: float) -> Any:
        A = self.entries
        if not (self.is_flawless and A.data.all()):
            A = from_lower(A)
        return A if A.nnz + self.size <= 2 * most else None

    def components(self) -> Indices | None:
        if core.native and self.is_flawless and self.entries.data.all():
            found = breadth_first(*pattern(self.entries))[1]
            return found if found.any() else None
        from scipy.sparse.csgraph import connected_components

        graph = self.entries if self.entries.data.all() else self.entries != 0
        count, labels = connected_components(graph, connection="strong")  # needs no transpose
        return labels.astype(np.intp) if count > 1 else None

    def diagonal_blocks(self, rows: Indices) -> Array:
        (m, n), stored = rows.shape, self.entries[rows.ravel()][:, rows.ravel()].tocoo()
        inside = stored.row // n == stored.col // n
        stack = np.zeros((m * n, n))
        stack[stored.row[inside], stored.col[inside] % n] = stored.data[inside]
        return stack.reshape(m, n, n)

    def correlations(self, scale: Array) -> tuple[Edges, ...]:
        return (Edges.of(abs(self.entries) * scale[:, None] * scale),)

    def adjusted(self, symmetrize: str | None, jitter: Jitter) -> Matrix:
        A = self.entries
        if symmetrize == "mean":
            A = 0.5 * A + 0.5 * A.T
        elif symmetrize:
            lower = A if symmetrize == "lower" else A.T
            A = sparse.tril(lower) + sparse.tril(lower, -1).T
        added = sparse.diags_array(np.full(self.size, jitter, dtype=np.float64))
        return SparseMatrix(A + added, copy=False)

    def selected(self, rows: Indices) -> Matrix:
        span = compact(rows)
        return SparseMatrix(self.entries[span, span]) if span is not rows else self.permuted(rows)

    def permuted(self, order: Indices) -> Matrix:
        return SparseMatrix(self.entries[order][:, order])
