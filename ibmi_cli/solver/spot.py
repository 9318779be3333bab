"""Whatever else a factor gives is compared with solves on a few columns, as those were verified."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibmi_cli.errors import NotConvergedError
from ibmi_cli.factors.base import Factorization, unit_columns
from ibmi_cli.linalg import EPS, Array, Indices, blas
from ibmi_cli.linalg.norms import column_norms
from ibmi_cli.solver.verification import finite
from ibmi_cli.spelling import option

_SPOTS = 4  # columns, or pairs of them
_NOISE = 100  # times ε·condition: by so much two right computations of an entry can differ


def some_of(count: int) -> Indices:
    """The places that are checked."""
    return np.random.default_rng(0).choice(count, min(count, _SPOTS), replace=False)


@dataclass(frozen=True, eq=False)
class SpotCheck:
    """An entry hᵢⱼ is measured against √(hᵢᵢhⱼⱼ).

    If H is singular, such a variance may be all rounding. Then the `scale` of A stands in for its
    root, where that is larger. In the inverse of a definite matrix it never is.
    """

    F: Factorization
    tol: float
    condition: float
    scale: Array | None

    def diagonal(self, h: Array) -> None:
        j = some_of(len(h))
        solved = self._columns(j)[j, np.arange(len(j))]
        self._compare(h[j], solved, self._roots(solved, j) ** 2)

    def entries(self, i: Indices, j: Indices, found: Array) -> None:
        k = some_of(len(i))
        both = np.r_[i[k], j[k]]
        H = self._columns(both)[both]
        roots = self._roots(H.diagonal(), both).reshape(2, -1)
        self._compare(found[k], H.diagonal(len(k)), roots[0] * roots[1])

    def blocks(self, groups: Sequence[Indices], blocks: Sequence[Array]) -> None:
        rows = np.flatnonzero(np.bincount(np.concatenate(groups)))
        X = self._columns(j := rows[some_of(len(rows))])
        for i, B in zip(groups, blocks, strict=True):
            for k, column in np.argwhere(i[:, None] == j):
                roots = self._roots(B.diagonal(), i)
                self._compare(B[:, k], X[i, column], roots * roots[k])

    def forms(self, B: Array, found: Array, sizes: Array) -> None:
        """bᵀH b for these few columns, each of which was a sum of terms of this size."""
        if self.scale is not None:
            sizes = np.maximum(sizes, column_norms(B * self.scale[:, None]) ** 2)
        self._compare(found, np.einsum("ij,ij->j", B, finite(self.F.solve(B))), sizes)

    def whitened_back(self, Z: Array, X: Array) -> None:
        """That X = WᵀZ, in a few rows of every column."""
        self._rows_of_draws(Z, X[self._square_root[0]])

    def colorized(self, Z: Array, X: Array) -> None:
        """That X = W⁺Z, for which H X = WᵀZ."""
        self._rows_of_draws(Z, blas.gemm(self._square_root[1].T, X))

    def _rows_of_draws(self, Z: Array, found: Array) -> None:
        _, _, W, roots = self._square_root
        sizes = np.sqrt(len(Z)) * np.maximum(Z.max(axis=0), -Z.min(axis=0))
        self._compare(found, blas.gemm(W.T, Z), roots[:, None] * sizes)

    @cached_property
    def _square_root(self) -> tuple[Indices, Array, Array, Array]:
        """A few columns j of H and of W, which must agree, and the roots of their variances."""
        H = self._columns(j := some_of(self.F.size))
        W, roots = self.F.whiten(unit_columns(len(H), j)), self._roots(H[j].diagonal(), j)
        self._compare(blas.gemm(W.T, W), H[j], np.outer(roots, roots))
        return j, H, W, roots

    def _columns(self, j: Indices) -> Array:
        return finite(self.F.solve(unit_columns(self.F.size, j))) if len(j) else np.empty((0, 0))

    def _roots(self, variances: Array, rows: Indices) -> Array:
        roots = np.sqrt(np.abs(variances))
        return roots if self.scale is None else np.maximum(roots, self.scale[rows])

    def _compare(self, found: Array, solved: Array, units: Array) -> None:
        gaps = np.abs(found - solved)
        error = float(np.max(gaps / units, where=gaps != 0, initial=0))
        if not error <= max(self.tol, _NOISE * EPS * self.condition):
            raise NotConvergedError(
                f"These results differ from solves by {error:.1e}, and tol is {self.tol:g}. Use "
                f"{option('method', 'cholesky')}."
            )
