"""A tall matrix, held as panels of rows that each have their own rank.

In 2D a coupling has as many columns as there are points along the cut, but only the rows near the
cut need them all. Far from it, a panel has a tenth of that rank, or is zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ibmi_cli.linalg import Array, blas
from ibmi_cli.linalg.dense import TINY
from ibmi_cli.linalg.lowrank import compress_array
from ibmi_cli.linalg.norms import column_norms
from ibmi_cli.linalg.qr import orthonormalize
from ibmi_cli.linalg.threads import each
from ibmi_cli.methods.multilevel import tuning


class Truncation(NamedTuple):
    """How finely a node of the tree works.

    Attributes:
        negligible: What it may drop, in the units in which its halves are whitened.
        scale: Gives its rows of A a unit diagonal.
        panel_rows: The most rows in a panel.
    """

    negligible: float
    scale: Array
    panel_rows: int


class Panel(NamedTuple):
    """These rows are basis · core. Without a basis, the core is the rows themselves."""

    rows: slice
    basis: Array | None
    core: Array

    def dense(self, out: Array | None = None) -> Array:
        if self.basis is not None:
            return blas.gemm(self.basis, self.core, out)
        if out is None:
            return self.core
        out[...] = self.core
        return out

    @classmethod
    def compressed(
        cls, rows: slice, X: Array, weights: Array, tolerance: float, max_rank: int
    ) -> "Panel":
        """`tolerance` bounds the Frobenius error of X · diag(weights). X is copied.

        The basis is the factor that interpolates, which is well conditioned, with unit columns.
        """
        weights = np.maximum(weights, TINY)
        if (thin := compress_array((X * weights).T, tolerance, max_rank)) is None:
            return cls(rows, None, X.copy("F"))
        core, basis = thin
        lengths = column_norms(basis)
        return cls(rows, np.divide(basis, lengths, order="F"), (core * lengths).T / weights)

    def orthonormal(self, error: float) -> "Panel":
        """On a basis that is orthonormal up to `error`. It overwrites the old one."""
        if self.basis is None or not self.basis.size:
            return self
        basis, R = orthonormalize(self.basis, error)
        return Panel(self.rows, basis, blas.gemm(R, self.core))


@dataclass(frozen=True)
class BlockLowRank:
    """The panels cover all rows, in order."""

    panels: Sequence[Panel]

    @classmethod
    def plain(cls, X: Array) -> "BlockLowRank":
        return cls([Panel(slice(0, len(X)), None, X)])

    @classmethod
    def compressed(
        cls, X: Array, spans: Sequence[slice], weights: Array, tolerance: float
    ) -> "BlockLowRank":
        """A column's weight is the norm of what it will be multiplied by."""
        share = tuning.panel_error(tolerance, len(spans))

        def panel(rows: slice) -> Panel:
            max_rank = tuning.largest_panel_rank(*X[rows].shape)
            return Panel.compressed(rows, X[rows], weights, share, max_rank)

        panels = each(panel, spans)
        if all(panel.basis is None for panel in panels):  # as where all rows share a few factors
            return cls.plain(X.copy("F"))
        return cls(panels)

    @property
    def shape(self) -> tuple[int, int]:
        return self.panels[-1].rows.stop, self.panels[-1].core.shape[1]

    @property
    def is_plain(self) -> bool:
        return len(self.panels) == 1 and self.panels[0].basis is None

    @property
    def nbytes(self) -> int:
        return sum(core.nbytes + (0 if Y is None else Y.nbytes) for _, Y, core in self.panels)

    def within(self, rows: slice) -> Panel:
        """The panels in these rows, as one. A block that was left dense has several."""
        first, *others = inside = [p for p in self.panels if rows.start <= p.rows.start < rows.stop]
        if not others:
            return first
        core = np.concatenate([panel.core for panel in inside])
        if len(core) < core.shape[1] and all(panel.basis is not None for panel in inside):
            return Panel(rows, block_diag(*(panel.basis for panel in inside)), core)
        return Panel(rows, None, np.concatenate([panel.dense() for panel in inside]))

    def core(self) -> Array:
        """All cores, stacked. On orthonormal bases, that has the Gram matrix of the whole."""
        if self.is_plain:
            return self.panels[0].core
        cores = [panel.core for panel in self.panels]
        return np.concatenate(cores, out=np.empty((sum(map(len, cores)), self.shape[1]), order="F"))

    def with_core(self, core: Array) -> "BlockLowRank":
        stops = accumulate(len(panel.core) for panel in self.panels)
        return BlockLowRank(
            [
                Panel(rows, basis, core[stop - len(old) : stop])
                for (rows, basis, old), stop in zip(self.panels, stops, strict=True)
            ]
        )

    def project(self, B: Array, columns: int | None = None) -> Array:
        """XᵀB, for the first columns of X."""
        T = None
        for rows, basis, core in self.panels:
            part = B[rows] if basis is None else blas.gemm(basis.T, B[rows])
            T = blas.gemm(core[:, :columns].T, part, T, 1.0, 1.0)
        assert T is not None
        return T

    def add_to(self, B: Array, T: Array) -> None:
        """B += X T, for as many columns of X as T has rows."""
        for rows, basis, core in self.panels:
            if basis is None:
                blas.gemm(core[:, : len(T)], T, B[rows], 1.0, 1.0)
            elif len(core):
                blas.gemm(basis, blas.gemm(core[:, : len(T)], T), B[rows], 1.0, 1.0)
