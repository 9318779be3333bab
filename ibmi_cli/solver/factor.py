"""A verified factor, and the parts of the inverse that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.errors import InputError, NotConvergedError, NotFiniteError, warn
from ibmi_cli.linalg import EPS, Array, Indices
from ibmi_cli.linalg.dense import mirror
from ibmi_cli.linalg.threads import cores, each
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import spans
from ibmi_cli.matrices.convert import real_array
from ibmi_cli.matrices.labels import aligned
from ibmi_cli.solver import tree
from ibmi_cli.solver.inverse import Inverse, inverse_diagonal, inverse_flops
from ibmi_cli.solver.routes import Candidate

_SPOT_CHECKS = 4


@dataclass(frozen=True, eq=False)
class Factor:
    """A ≈ F Fᵀ, from `factorize`. `residual` is that of `solve`.

    `sampled` says that the residual was taken on a sample of the rows, as for a large kernel.
    If A came from pandas, a Series or frame that is passed in is aligned with it by label. Results
    are arrays, in the order of A's columns.
    Whatever part of the inverse is asked for is checked against solves on a few of its columns.
    """

    method: str
    size: int
    logdet: float
    residual: float
    condition: float
    sampled: bool
    seconds: float
    warnings: tuple[str, ...]
    _axes: Sequence[Any] = field(repr=False)
    _parts: Candidate = field(repr=False)
    _tol: float = field(repr=False)

    def solve(self, B: ArrayLike) -> Array:
        """A⁻¹B, for a vector or the columns of a matrix."""
        X = self._right_hand_side(B)
        return self._parts.restored(self._by_columns(tree.solve, X)).reshape(np.shape(B))

    def whiten(self, B: ArrayLike) -> Array:
        """W = F⁻¹B, so that WᵀW = BᵀA⁻¹B. F is a square root of A, and not triangular."""
        return self._by_columns(tree.whiten, self._right_hand_side(B)).reshape(np.shape(B))

    def diagonal(self) -> Array:
        """The diagonal of the inverse."""
        with np.errstate(all="ignore"):
            h = self._parts.restored(inverse_diagonal(self._parts.F))
        j, X = self._spot_columns(np.arange(self.size))
        self._compare(_finite(h)[j], X[j, np.arange(len(j))], h[j])
        return h

    def block(self, indices: ArrayLike | slice) -> Array:
        """A⁻¹[indices, indices], in the order given."""
        return self.blocks([indices])[0]

    def inverse(self) -> Array:
        """All of A⁻¹. `invert` gives it with less memory, and with a residual of its own."""
        return self.block(slice(None))

    def blocks(self, groups: Sequence[ArrayLike | slice]) -> list[Array]:
        """`block` of each of several groups of indices, at the cost of one."""
        chosen = [self._indices(group) for group in groups]
        require_memory(sum(24 * len(i) ** 2 for i in chosen), "This part of the inverse")
        order = self._parts.order
        place = np.arange(self.size) if order is None else np.argsort(order)
        wanted = np.concatenate([np.empty(0, np.intp), *chosen])

        def block(i: Indices) -> Array:
            ascending, back = np.unique(place[i], return_inverse=True)
            B = mirror(H.lower(ascending, ascending))
            return _finite(B.take(back, axis=0).take(back, axis=1))

        with np.errstate(all="ignore"):
            H = Inverse(self._parts.F, np.unique(place[wanted]))
            blocks = each(block, chosen)
        j, X = self._spot_columns(wanted)
        for i, B in zip(chosen, blocks, strict=True):
            for k, column in np.argwhere(i[:, None] == j):
                roots = np.sqrt(B.diagonal())
                self._compare(B[:, k], X[i, column], roots * roots[k])
        return blocks

    @property
    def ranks(self) -> tuple[int, ...]:
        """The largest rank of a coupling on each level, from the top. Cholesky has none."""
        ranks = (
            [len(node.sigma) for node in level if isinstance(node, tree.Node)]
            for level in tree.levels(self._parts.F)
        )
        return tuple(max(level) for level in ranks if level)

    @property
    def nbytes(self) -> int:
        return self._parts.F.nbytes

    @property
    def inverse_flops(self) -> float:
        return inverse_flops(self._parts.F)

    def _right_hand_side(self, B: ArrayLike) -> Array:
        X = real_array(self._aligned(B, "the right-hand side"), "The right-hand side")
        if X.ndim not in (1, 2) or len(X) != self.size:
            raise InputError(
                f"The right-hand side must have {self.size} rows, not shape {X.shape}."
            )
        if not np.isfinite(X).all():
            raise InputError("The right-hand side holds NaN or infinity. Fill those entries in.")
        return self._parts.ordered(
            X.astype(np.float64, copy=False).reshape(self.size, X.size // len(X))
        )

    def _aligned(self, data: Any, what: str) -> Any:
        return aligned(data, self._axes, what, "the matrix's", warn)

    def _by_columns(self, operation: Any, X: Array) -> Array:
        F = self._parts.F
        # A leaf is one large call, which BLAS shares out better than we can.
        width = X.shape[1] if isinstance(F, tree.Leaf) else -(-X.shape[1] // cores())
        with np.errstate(all="ignore"):
            each(lambda J: operation(F, X[:, J]), spans(slice(0, X.shape[1]), max(width, 32)))
        return _finite(X)

    def _indices(self, indices: ArrayLike | slice) -> Indices:
        everything = np.arange(self.size)
        if getattr(getattr(indices, "dtype", None), "kind", "") == "b":
            indices = self._aligned(indices, "the mask")
        try:
            chosen = everything[indices if isinstance(indices, slice) else _index_array(indices)]
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"Indices must be a slice, a mask or whole numbers below {self.size} ({error})."
            ) from error
        if chosen.ndim != 1:
            raise InputError(f"Indices must form a list, not an array of shape {chosen.shape}.")
        return chosen

    def _spot_columns(self, among: Indices) -> tuple[Indices, Array]:
        """A few seeded columns of the inverse, by solves."""
        j = np.random.default_rng(0).permutation(np.unique(among))[:_SPOT_CHECKS]
        E = np.zeros((self.size, len(j)))
        E[j, np.arange(len(j))] = 1
        return j, self.solve(E)

    def _compare(self, entries: Array, solved: Array, units: Array) -> None:
        error = float(np.max(np.abs(entries - solved) / units))
        if not error <= max(self._tol, 100 * EPS * self.condition):
            raise NotConvergedError(
                f"Entries of the inverse differ from solves by {error:.1e}, and tol is "
                f"{self._tol:g}. Use --method cholesky."
            )


def _index_array(indices: ArrayLike) -> Any:
    array = np.asarray(indices)
    return array if array.size else array.astype(np.intp)


def _finite(X: Array) -> Array:
    if not np.isfinite(X).all():
        raise overflow()
    return X


def overflow() -> NotFiniteError:
    return NotFiniteError(
        "The result overflows float64: its entries pass 1.8e308. Rescale the variables, so that "
        "their variances are nearer to 1."
    )
