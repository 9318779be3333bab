"""Factors that are made of other factors, with nothing new to compute."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from math import sqrt

import numpy as np

from ibmi_cli.factors.base import Factorization
from ibmi_cli.linalg import Array, Indices
from ibmi_cli.linalg.dense import allocate, restore_order
from ibmi_cli.linalg.norms import Operator
from ibmi_cli.linalg.passes import grouped, inverse_order, laid_out
from ibmi_cli.options import Progress, silent


class Derived(Factorization):
    """Made of one factor F, whose size, log det and cost it takes over."""

    def __init__(self, F: Factorization) -> None:
        self.F, self.size, self.logdet = F, F.size, F.logdet
        self.ranks, self.inverse_flops = F.ranks, F.inverse_flops


class Permuted(Derived):
    """F is a factor of A[order, order]."""

    def __init__(self, F: Factorization, order: Indices) -> None:
        super().__init__(F)
        self.order, self.place = order, inverse_order(order)

    def solve(self, B: Array) -> Array:
        return _rows(self.F.solve(self._ordered(B)), self.place)

    def _ordered(self, B: Array) -> Array:
        return _rows(laid_out(B, "C") if self.F.layout == "C" else B, self.order)

    def whiten(self, B: Array) -> Array:
        return self.F.whiten(self._ordered(B))

    def whiten_transposed(self, Z: Array) -> Array:
        return _rows(self.F.whiten_transposed(Z), self.place)

    def colorize(self, Z: Array) -> Array:
        return _rows(self.F.colorize(Z), self.place)

    def entries(self, i: Indices, j: Indices) -> Array:
        return self.F.entries(self.place[i], self.place[j])

    def diagonal(self) -> Array:
        return self.F.diagonal()[self.place]

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        return any_blocks(self.F, [self.place[i] for i in groups])

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        restore_order(H := self.F.inverse(consume, progress), self.order)
        return H

    def formed(self, B: Array, progress: Progress) -> tuple[Array, Array]:
        H, X = self.F.formed(B[self.order], progress)
        restore_order(H, self.order)
        return H, X[self.place]


def _rows(B: Array, i: Indices) -> Array:
    """B[i], several times as fast for a few columns."""
    return B.T.take(i, axis=1).T if B.flags.f_contiguous else B.take(i, axis=0)


class Scaled(Derived):
    """c·H. The log det stays that of A."""

    def __init__(self, F: Factorization, c: float) -> None:
        super().__init__(F)
        self.c = c

    def solve(self, B: Array) -> Array:
        return self.c * self.F.solve(B)

    def whiten(self, B: Array) -> Array:
        return sqrt(self.c) * self.F.whiten(B)

    def whiten_transposed(self, Z: Array) -> Array:
        return sqrt(self.c) * self.F.whiten_transposed(Z)

    def colorize(self, Z: Array) -> Array:
        return self.F.colorize(Z) / sqrt(self.c)

    def entries(self, i: Indices, j: Indices) -> Array:
        return self.c * self.F.entries(i, j)

    def diagonal(self) -> Array:
        return self.c * self.F.diagonal()

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        return [np.multiply(H, self.c, out=H) for H in self.F.blocks(groups)]

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return np.multiply(H := self.F.inverse(consume, progress), self.c, out=H)


class BlockDiagonal(Factorization):
    """Independent parts, each a factor on some rows. In the rows of no part, H is zero."""

    def __init__(self, size: int, rows: Sequence[Indices], parts: Sequence[Factorization]) -> None:
        self.size, self.rows, self.parts = size, rows, parts
        self.logdet = sum(F.logdet or 0.0 for F in parts)
        self.nbytes = sum(F.nbytes for F in parts)
        self.inverse_flops = sum(F.inverse_flops for F in parts)
        self.ranks = tuple(map(max, zip_longest(*(F.ranks for F in parts), fillvalue=0)))
        self.owner, self.place = np.full((2, size), -1)
        for k, own in enumerate(rows):
            self.owner[own], self.place[own] = k, np.arange(len(own))

    def solve(self, B: Array) -> Array:
        return by_parts(self.rows, (F.solve for F in self.parts), B)

    def whiten(self, B: Array) -> Array:
        return by_parts(self.rows, (F.whiten for F in self.parts), B)

    def whiten_transposed(self, Z: Array) -> Array:
        return by_parts(self.rows, (F.whiten_transposed for F in self.parts), Z)

    def colorize(self, Z: Array) -> Array:
        return by_parts(self.rows, (F.colorize for F in self.parts), Z)

    def entries(self, i: Indices, j: Indices) -> Array:
        found, inside = np.zeros(len(i)), np.flatnonzero(self.owner[i] == self.owner[j])
        for k, at in self._owners(i[inside]):
            at = inside[at]
            found[at] = self.parts[k].entries(self.place[i[at]], self.place[j[at]])
        return found

    def columns(self, j: Indices, start: int = 0) -> Array:
        X = np.zeros((self.size, len(j)))
        for k, at in self._owners(j):
            X[np.ix_(self.rows[k], at)] = self.parts[k].columns(self.place[j[at]])
        return X[start:]

    def diagonal(self) -> Array:
        h = np.zeros(self.size)
        h[np.concatenate(self.rows)] = np.concatenate([F.diagonal() for F in self.parts])
        return h

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        found = [np.zeros((len(i), len(i))) for i in groups]
        wanted: dict[int, list[tuple[Array, Indices, Indices]]] = {}
        for i, H in zip(groups, found, strict=True):
            for k, at in self._owners(i):
                wanted.setdefault(k, []).append((H, at, self.place[i[at]]))
        for k, pieces in wanted.items():
            blocks = any_blocks(self.parts[k], [i for _, _, i in pieces])
            for (H, at, _), block in zip(pieces, blocks, strict=True):
                H[np.ix_(at, at)] = block
        return found

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        H = allocate(self.size)
        for rows, F in zip(self.rows, self.parts, strict=True):
            F.place_inverse(H, rows)
        return H

    def _owners(self, i: Indices) -> list[tuple[int, Indices]]:
        """The parts that these rows are in, and where in i the rows of each stand."""
        return [(k, at) for k, at in grouped(self.owner[i]) if k >= 0]


def by_parts(rows: Sequence[Indices], operators: Iterable[Operator], X: Array) -> Array:
    """Each operator on its own rows of X. The other rows become zero."""
    Y = np.zeros(X.shape)
    for i, operator in zip(rows, operators, strict=True):
        Y[i] = operator(X[i])
    return Y


def any_blocks(F: Factorization, groups: Sequence[Indices]) -> list[Array]:
    """`F.blocks`, for groups that may be empty, in any order, or with repeats."""
    sets = [np.unique(i, return_inverse=True) for i in groups]
    wanted = [rows for rows, _ in sets if len(rows)]
    is_whole = [len(rows) for rows in wanted] == [F.size]
    blocks = ([F.inverse()] if is_whole else F.blocks(wanted) if wanted else [])[::-1]
    found = []
    for _, back in sets:
        H = blocks.pop() if len(back) else np.empty((0, 0))
        found.append(H if (np.diff(back) == 1).all() else H.take(back, 0).take(back, 1))
    return found
