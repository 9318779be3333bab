"""F⁻¹ and F⁻ᵀ on a thin factor that is held in panels.

Cut the tree where its subtrees, the parts, have the size of a panel. Then F = diag(parts)·M, where
M gathers the nodes above the cut. Most of the work lies inside the parts, and there only a panel's
basis needs it. M mixes the panels, so it acts on the dense matrix, which is then compressed again.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ibmi_cli.factors.base import SquareRoot, column_shares
from ibmi_cli.linalg import Array
from ibmi_cli.linalg.dense import flush
from ibmi_cli.linalg.threads import each
from ibmi_cli.methods.multilevel import tuning
from ibmi_cli.methods.multilevel.thin import BlockLowRank, Panel, Truncation


class Half(NamedTuple):
    """One side of a coupling: its factor F, a thin matrix X, and the weights of X's columns."""

    F: SquareRoot
    parts: Sequence[tuple[slice, SquareRoot]]
    unmix: Callable[[Array, bool], None]  # (B, transpose): B ← M⁻¹B or M⁻ᵀB
    X: BlockLowRank
    weights: Array


def on_both(
    solve: Callable[[Half, Truncation], BlockLowRank],
    halves: Sequence[Half],
    truncation: Truncation,
) -> list[BlockLowRank]:
    """Side by side; in turn if in panels, which take much memory and all cores by themselves."""
    if all(half.X.is_plain for half in halves):
        return each(lambda half: solve(half, truncation), halves)
    return [solve(half, truncation) for half in halves]


def whitened(half: Half, truncation: Truncation) -> BlockLowRank:
    """F⁻¹X, on orthonormal bases. Overwrites X."""
    F, parts, unmix, X, weights = half
    if X.is_plain:
        F.apply(core := X.core(), inverse=True, transpose=False)
        return BlockLowRank.plain(flush(core))
    W = np.empty(X.shape, order="F")

    def whiten(rows: slice, part: SquareRoot) -> None:
        panel = X.within(rows)
        part.apply(panel.core if panel.basis is None else panel.basis, True, False)
        panel.dense(W[rows])

    each(lambda item: whiten(*item), parts)
    each(lambda J: unmix(W[:, J], False), column_shares(W.shape[1]))
    panels = BlockLowRank.compressed(
        W, [rows for rows, _ in parts], weights, truncation.negligible
    ).panels
    return BlockLowRank(each(lambda panel: panel.orthonormal(truncation.negligible), panels))


def unwhitened(half: Half, truncation: Truncation) -> BlockLowRank:
    """F⁻ᵀX, by the same steps backwards. Overwrites the core of X.

    Every panel gets a basis, which the part maps from whitened units into those of H. So an error
    in a core is still one in whitened units, where it is known how much it matters.
    """
    F, parts, unmix, X, weights = half
    if not len(weights):
        return X
    if X.is_plain:
        F.apply(X.core(), inverse=True, transpose=True)
        return X
    W = np.empty(X.shape, order="F")
    each(lambda panel: panel.dense(W[panel.rows]), X.panels)
    each(lambda J: unmix(W[:, J], True), column_shares(W.shape[1]))
    error = tuning.panel_error(tuning.WHITENED * truncation.negligible, len(parts))

    def finish(rows: slice, part: SquareRoot) -> Panel:
        panel = Panel.compressed(rows, W[rows], weights, error, max_rank=len(weights))
        assert panel.basis is not None
        part.apply(panel.basis, inverse=True, transpose=True)
        return panel

    return BlockLowRank(each(lambda item: finish(*item), parts))
