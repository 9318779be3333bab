"""Any part of H = (F Fᵀ)⁻¹, from the tree.

With X₁ = F₁⁻ᵀP/c and X₂ = F₂⁻ᵀQ/c, a node has

    H₁₁ = A₁⁻¹ + X₁X₁ᵀ,   H₂₁ = −X₂X₁ᵀ,   H₂₂ = A₂⁻¹ + X₂ diag(σ²) X₂ᵀ.

An entry of H is thus a sum of thin terms, one from each node above it, and a tile is one product.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import cholesky_inverse, padded
from ibmi_cli.linalg.threads import each
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import Index
from ibmi_cli.solver.tree import Leaf, Node, Tree, dual, levels


class _Thin(NamedTuple):
    """The rows of a thin matrix from `start` on."""

    X: Array
    start: int

    def rows(self, i: Indices) -> Array:
        return self.X[_run(i - self.start)]


@dataclass(frozen=True)
class _Split:
    first: "_Part"
    second: "_Part"
    X1: _Thin
    X2: _Thin
    sigma: Array
    """Those that reach the diagonal blocks."""


_Part: TypeAlias = _Split | _Thin | None
"""A leaf is the lower triangle of its inverse. None stands where no entry was asked for."""

_Term: TypeAlias = tuple[_Thin, _Thin, Array]
"""left · diag(weights) · rightᵀ, on as many columns as there are weights."""


def _run(i: Indices) -> Index:
    """Ascending indices, as a slice where they are one."""
    return slice(i[0], i[-1] + 1) if i[-1] - i[0] + 1 == len(i) else i


def _thin_factors(node: Node, columns: int | None = None, *, consume: bool = False) -> list[Array]:
    def thin(half: Tree, basis: Array) -> Array:
        return dual(half, np.divide(basis, node.c[:columns], out=basis if consume else None))

    halves = [(node.first, node.P[:, :columns]), (node.second, node.Q[:, :columns])]
    return each(lambda pair: thin(*pair), halves)


class Inverse:
    """The tiles of H among the `wanted` rows and columns, which are ascending; by default all.

    With `consume`, the tree is overwritten from the top down, and is of no further use.
    """

    def __init__(self, F: Tree, wanted: Indices | None = None, *, consume: bool = False) -> None:
        starts = {id(F): 0}
        made: dict[int, list[Array]] = {}

        def is_wanted(part: Tree) -> bool:
            start = starts[id(part)]
            return wanted is None or bool(np.ptp(wanted.searchsorted([start, start + part.size])))

        leaves = []
        for level in levels(F):
            for node in level:
                if isinstance(node, Node):
                    starts[id(node.first)] = starts[id(node)]
                    starts[id(node.second)] = starts[id(node)] + node.first.size
            nodes = [part for part in level if isinstance(part, Node) and is_wanted(part)]
            leaves += [part for part in level if isinstance(part, Leaf) and is_wanted(part)]
            factors = each(partial(_thin_factors, consume=consume), nodes)
            made |= zip(map(id, nodes), factors, strict=True)
        inverses = each(
            lambda leaf: [cholesky_inverse(leaf.L if consume else leaf.L.copy("F"))], leaves
        )
        made |= zip(map(id, leaves), inverses, strict=True)
        self._root = _assemble(F, made)

    def lower(self, i: Indices, j: Indices) -> Array:
        """H[i, j] for ascending indices. Entries above the diagonal of H are not defined."""
        out = padded(len(i), len(j))
        _fill(self._root, i, j, [], out)
        return out


def _assemble(F: Tree, made: dict[int, list[Array]], start: int = 0) -> _Part:
    if not (arrays := made.get(id(F))):
        return None
    if isinstance(F, Leaf):
        return _Thin(arrays[0], start)
    middle = start + F.first.size
    first, second = _assemble(F.first, made, start), _assemble(F.second, made, middle)
    X1, X2 = _Thin(arrays[0], start), _Thin(arrays[1], middle)
    return _Split(first, second, X1, X2, F.sigma[: F.strong])


def _fill(part: _Part, i: Indices, j: Indices, terms: list[_Term], out: Array) -> None:
    if not out.size:
        return
    assert part is not None
    if isinstance(part, _Thin):
        _add_up(terms, i, j, out)
        out += part.rows(i)[:, _run(j - part.start)]
        return
    X1, X2, sigma = part.X1, part.X2, part.sigma
    m, n = int(i.searchsorted(X2.start)), int(j.searchsorted(X2.start))
    _fill(part.first, i[:m], j[:n], [*terms, (X1, X1, np.ones(len(sigma)))], out[:m, :n])
    _fill(part.second, i[m:], j[n:], [*terms, (X2, X2, sigma**2)], out[m:, n:])
    if out[m:, :n].size:
        _add_up([*terms, (X2, X1, -np.ones(X1.X.shape[1]))], i[m:], j[:n], out[m:, :n])
    out[:m, n:] = 0


def _add_up(terms: list[_Term], i: Indices, j: Indices, out: Array) -> None:
    rank = sum(len(weights) for _, _, weights in terms)
    left, right = np.empty((len(i), rank), order="F"), np.empty((len(j), rank), order="F")
    done = 0
    for X, Y, weights in terms:
        k = len(weights)
        np.multiply(X.rows(i)[:, :k], weights, out=left[:, done : done + k])
        right[:, done : done + k] = Y.rows(j)[:, :k]
        done += k
    blas.gemm(left, right.T, out)


def inverse_diagonal(F: Tree) -> Array:
    """diag(H), keeping the thin factors of one node at a time."""
    if isinstance(F, Leaf):
        require_memory(F.L.nbytes, "The diagonal of a matrix that does not compress")
        blas.trtri(W := F.L.copy("F"))
        return _column_squares(W)
    h = np.concatenate(each(inverse_diagonal, [F.first, F.second]))
    X1, X2 = _thin_factors(F, F.strong)
    X2 *= F.sigma[: F.strong]
    h += np.concatenate([np.einsum("ij,ij->i", X, X) for X in (X1, X2)])
    return h


def _column_squares(W: Array, step: int = 512) -> Array:
    """The squared norms of the columns of a lower triangle."""
    bands = (np.tril(W[j:, j : j + step]) for j in range(0, len(W), step))
    return np.concatenate([np.einsum("ij,ij->j", band, band) for band in bands])


def inverse_flops(F: Tree) -> float:
    """About what forming all of H takes."""
    if isinstance(F, Leaf):
        return 2 * F.size**3 / 3
    own = F.size**2 * (len(F.sigma) + F.strong) / 2
    return own + inverse_flops(F.first) + inverse_flops(F.second)
