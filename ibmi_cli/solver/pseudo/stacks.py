"""The pseudo-inverses of many tiny parts of one size, in a few calls of NumPy.

Only plain cases are settled here. A part that leaves any doubt is handed back, to be done alone.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ibmi_cli.factors.base import Factorization
from ibmi_cli.factors.stack import Stack, stacked_product
from ibmi_cli.linalg import EPS, Array, Indices
from ibmi_cli.matrices.rounding import Rounding
from ibmi_cli.solver.candidates import Subspace
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.pseudo.rank import Cut
from ibmi_cli.solver.pseudo.spaces import is_graded
from ibmi_cli.solver.pseudo.spectrum import ceiling
from ibmi_cli.solver.rounded import DEVIATIONS


class Part(NamedTuple):
    """The pseudo-inverse on some rows."""

    rows: Indices
    F: Factorization
    cut: Cut
    space: Subspace


@np.errstate(all="ignore")
def stacked(
    checked: Checked, rounding: Rounding | None, tol: float, rows: Indices
) -> tuple[Part | None, Indices]:
    """For the parts in the lines of `rows`: the plain ones as one, and the rows of the others."""
    scale, n = checked.scale[rows], rows.shape[1]
    units = scale[:, :, None] * scale[:, None]
    scaled = checked.A.diagonal_blocks(rows) * units
    is_plain = np.abs(scaled).max(axis=(1, 2)) < 2  # a larger correlation is for `refusal`
    values, V = np.linalg.eigh(np.where(is_plain[:, None, None], scaled, 0.0))
    norm = values[:, -1:]
    own, (probable, largest) = ceiling(n, 1.0) * norm, np.zeros((2, 1, 1))
    if rounding:  # the shifts of `rounded.is_within_rounding`
        E = rounding.spacing(checked.without_jitter.diagonal_blocks(rows)) * units
        largest = _forms(E, np.abs(V)) / 2
        probable = np.minimum(largest, DEVIATIONS * np.sqrt(_forms(E**2, V**2) / 6))
    zero = np.abs(values) <= np.maximum(own, probable)
    kept = values > np.maximum(own, largest)
    is_plain &= (zero != kept).all(axis=1) & (kept[:, 1:] >= kept[:, :-1]).all(axis=1) & kept[:, -1]
    # Units magnify the error of a null vector, and then it has to be cleaned.
    left_out = np.where(zero, np.maximum(np.abs(values), EPS * norm), 0.0).max(axis=1)
    error = left_out / np.where(kept, values, np.inf).min(axis=1)
    is_plain &= ~is_graded(scale) | (error * (scale.max(1) / scale.min(1)) ** 2 < tol / DEVIATIONS)
    if not is_plain.any():
        return None, rows

    values, V, scale, zero = (each[is_plain] for each in (values, V, scale, zero))
    DV = scale[:, :, None] * V
    Q, R = np.linalg.qr(DV)  # the null vectors come first, so Q starts with a basis of them
    P, P_scaled = (np.eye(n) - (U * zero[:, None]) @ U.mT for U in (Q, V))
    # A⁺ = P D Â⁺D P. Its determinant follows from Jacobi's theorem on complementary minors.
    W = np.where(zero, 0.0, values**-0.5)[:, :, None] * DV.mT @ P
    logdet = np.log(np.where(zero, R.diagonal(0, 1, 2) ** 2, values) / scale**2).sum()
    cut = Cut(left_out[is_plain].max(), np.sort(values[~zero]), values.max())
    projectors = partial(stacked_product, P_scaled), partial(stacked_product, P)
    space = Subspace(scale.ravel(), len(cut.kept), cut.norm, *projectors)
    C = V * np.sqrt(np.where(zero, 0.0, values))[:, None] / scale[:, :, None]
    return Part(rows[is_plain].ravel(), Stack(W, C, float(logdet)), cut, space), rows[~is_plain]


def _forms(E: Array, V: Array) -> Array:
    """vᵀE v for each column v."""
    return np.asarray((V * (E @ V)).sum(axis=1))
