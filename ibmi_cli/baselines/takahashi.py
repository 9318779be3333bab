"""The Takahashi recurrences, H = D⁻¹L⁻¹ + (I − Lᵀ)H, for a panel of columns at a time.

From the last panel to the first, with W = L_SJ L_JJ⁻¹ and T any rows after J that include S:

    H_TJ = −H_TS W,    H_JJ = (L_JJ L_JJᵀ)⁻¹ − Wᵀ H_SJ.
"""

import numpy as np

from ibmi_cli.baselines.band import BandCholesky, Panel
from ibmi_cli.baselines.operands import Operand
from ibmi_cli.linalg import Array, blas, dense


def inverse(A: Operand) -> Array:
    factor = BandCholesky(A)
    H = np.empty(A.shape)
    for panel in reversed(factor.panels):
        _extend(H[panel.J.start :, panel.J.start :], panel)
    return H if isinstance(A, np.ndarray) else H[np.ix_(factor.position, factor.position)]


def diagonal(A: Operand) -> Array:
    """With T = S the recurrences never leave the band, so only a window of H is kept."""
    factor = BandCholesky(A)
    h = np.empty(factor.size)
    window = np.empty((0, 0))
    for panel in reversed(factor.panels):
        depth, width = panel.L_SJ.shape
        H_SS, window = window[:depth, :depth], np.empty((width + depth, width + depth))
        window[width:, width:] = H_SS
        _extend(window, panel)
        h[panel.J] = window.diagonal()[:width]
    return h[factor.position]


def _extend(H: Array, panel: Panel) -> None:
    """Fill the panel's rows and columns, which come first in H, from the rest of H."""
    depth, width = panel.L_SJ.shape
    J, S, T = slice(width), slice(width, width + depth), slice(width, None)
    Wt = blas.trsm(panel.L_JJ, panel.L_SJ.T.copy(), transpose=True)
    H[J, T] = blas.gemm(H[T, S], Wt.T, H[T, J], alpha=-1).T
    H[J, J] = dense.cholesky_inverse(np.asfortranarray(np.tril(panel.L_JJ)))
    dense.mirror(blas.gemm(Wt, H[S, J], H[J, J], alpha=-1, beta=1))
