"""The null space of A, or its range, from that of Â.

If V spans the null space of Â, then DV spans that of A. But D magnifies V's errors in the rows of
small variance, and an orthonormal basis would mix rows of all sizes. So the basis is first put in
echelon form, which says how each dependent row is made of the others. There, a share that is only
rounding can be set to zero, and QR keeps each row accurate in its own units.
"""

from math import log
from typing import Any, NamedTuple

import numpy as np

from ibmi_cli.linalg import EPS, Array, Indices, blas
from ibmi_cli.linalg.norms import column_norms
from ibmi_cli.linalg.qr import Projector, householder
from ibmi_cli.solver.candidates import Subspace
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.pseudo.spectrum import Spectrum
from ibmi_cli.solver.rounded import DEVIATIONS, product_errors

_GRADED = 10  # a ratio of two rows' units. An error in a share is magnified by its square
_TRIALS = 8  # random errors, from which their size is taken
_MOST_LIFTED = 1e-3  # how large the weights of pivoting may make an error look


class Spaces(NamedTuple):
    """The range of the pseudo-inverse. In the `pivots`, its echelon basis Y is the identity."""

    scaled: Projector  # on the range of Â
    actual: Projector  # on that of A
    pivots: Indices
    logdet: float  # of YᵀY
    range: Subspace


def is_graded(scale: Array) -> Any:
    """For a stack of scales, whether each is."""
    return scale.max(axis=-1) > _GRADED * scale.min(axis=-1)


def spaces(spectrum: Spectrum, count: int, checked: Checked | None, null: bool) -> Spaces:
    """Without the first `count` eigenvalues: by a basis of the `null` space, or of the range."""
    scale = spectrum.scale
    V = spectrum.vectors[:, :count] if null else spectrum.vectors[:, count:]
    units, m = scale if null else 1 / scale, V.shape[1]
    errors, by_input = _errors(spectrum, count, checked) if is_graded(scale) else (None, False)
    order, Y = _echelon(V, _weights(units, errors))

    def projector(Y: Array, units: Array) -> tuple[Projector, float]:
        basis = np.multiply(Y, units[order, None] / units[order[:m]], order="F")
        Q, R = householder(basis)
        return Projector(Q[np.argsort(order)], null), 2 * np.log(np.abs(R.diagonal())).sum()

    cleaned, perturbed = False, None
    if errors is not None:
        # shares[j, i] is that of the independent row j in the dependent row i.
        shares = Y[m:] if null else Y[m:].T
        j, i = (order[m:], order[:m]) if null else (order[:m], order[m:])
        noise = errors[j, None] * np.hypot(1, column_norms(shares))
        idle = (np.abs(shares) < DEVIATIONS * noise) & (scale[j, None] > _GRADED * scale[i])
        cleaned = bool(shares[idle].any())
        shares[idle] = noise[idle] = 0
        noise *= np.random.default_rng(0).choice([-1.0, 1.0], noise.shape)
        perturbed = projector(np.vstack([Y[:m], Y[m:] + (noise if null else noise.T)]), units)[0]
    actual, logdet = projector(Y, units)
    scaled = projector(Y, np.ones_like(units))[0] if cleaned else Projector(V, null)
    rank, perturbed = len(V) - count, perturbed or actual
    space = Subspace(scale, rank, spectrum.norm, scaled, perturbed, cleaned, by_input)
    return Spaces(scaled, actual, order[:m], logdet, space)


def _errors(spectrum: Spectrum, count: int, checked: Checked | None) -> tuple[Array, bool]:
    """Of each entry of a unit null vector v: an error E in Â moves it by Â⁺E v."""
    V = spectrum.vectors[:, :count]
    own = EPS * spectrum.norm
    rounded = product_errors(checked, np.einsum("ij,ij->i", V, V) / count) if checked else 0.0
    trials = np.random.default_rng(1).standard_normal((_TRIALS, len(V))) * np.hypot(own, rounded)
    moved = spectrum.solve_without(count, trials.T)
    return column_norms(moved.T) / np.sqrt(_TRIALS), bool(np.max(rounded) > own)


def _weights(units: Array, errors: Array | None) -> Array:
    """Pivots should be large both in Â's basis and in A's, so they go by the geometric mean."""
    relative, power = units / units.max(), 0.5
    if errors is not None:
        power = min(power, log(errors.max() / _MOST_LIFTED) / log(relative.min()))
    return np.asarray(relative ** max(power, 0.0))


def _echelon(V: Array, weights: Array) -> tuple[Indices, Array]:
    """An order of the rows, and in it the basis of V's span that starts with the identity."""
    m, Y = V.shape[1], np.multiply(V, weights[:, None], order="F")
    order = blas.getrf(Y)
    blas.trsm(Y[:m], Y[m:].T, transpose=True, unit=True)
    Y[:m] = np.eye(m)
    Y *= weights[order[:m]] / weights[order, None]
    return order, Y
