"""Initial guesses of H[C,C], for the complement C of the first set.

A guess is a symmetric array, or a vector that stands for a diagonal one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import add_gram, cholesky, cholesky_inverse, flush, mirror
from ibmi_cli.matrices.convert import real_array
from ibmi_cli.methods.algorithm1 import tuning
from ibmi_cli.methods.algorithm1.arrays import require_room, rescale
from ibmi_cli.methods.algorithm1.partition import complement
from ibmi_cli.methods.algorithm1.steps import Step, project, project_transposed


def initial_guess(A: Array, I: Indices, choice: str | ArrayLike, d: Array, units: Array) -> Array:
    """The guess for the unit-diagonal A = D A₀ D, where a user's own guess is one for A₀.

    The identity is that of the units in which the estimate is taken: `units` is d, or ones.
    """
    C = complement(I, len(A))
    if not isinstance(choice, str):
        guess = _checked(choice, len(A), C)
        if not np.isfinite(rescale(guess, 1 / d[C], guess)).all():
            raise InputError("initial_guess is far too large for this matrix. Check its units.")
        return guess
    if choice == "zero":
        return np.zeros(len(C))
    if choice == "identity" or not len(C):
        return units[C] ** -2
    require_room(2 * A.size)
    if choice.startswith("block-"):  # from A[C,C] alone
        L = cholesky(flush(A[np.ix_(C, C)]).T)
        if choice == "block-monte-carlo":
            return _sample_covariance(L, samples=1)  # fitted to the paper's Table 6
        # Takahashi's recurrences on a dense factor give all of its inverse.
        return flush(mirror(cholesky_inverse(L)))

    # With C last, the corner of A's Cholesky factor is that of the Schur complement.
    order = np.concatenate([I, C])
    L = flush(cholesky(flush(A[np.ix_(order, order)]))[len(I) :, len(I) :])
    if choice == "monte-carlo":
        return _sample_covariance(L, tuning.SAMPLES)
    # Takahashi's recurrences solve Lᵀ H = L⁻¹. Like a selected inversion, keep the variances.
    blas.trtri(L := np.asfortranarray(L))
    L = flush(np.tril(L))
    return np.asarray(np.einsum("ij,ij->j", L, L))


def _sample_covariance(L: Array, samples: int) -> Array:
    """Of Gaussian draws whose precision matrix is L Lᵀ."""
    noise = np.random.default_rng(0).standard_normal((len(L), samples))
    guess = np.zeros(L.shape)
    add_gram(blas.trsm(L, noise, transpose=True), guess, 1 / samples)
    return flush(mirror(guess))


@dataclass(frozen=True)
class Start:
    """H₀, from which the sweeps are counted: `guess` on C and zero elsewhere, after `uncounted`."""

    guess: Array
    C: Indices
    uncounted: Step | None = None

    def times(self, Z: Array) -> Array:
        """H₀Z. A step makes P H Pᵀ of H, and adds the inverse of its block."""
        if (step := self.uncounted) is None:
            return self._guess_times(Z)
        assert step.inverse is not None
        out = project([step], self._guess_times(project_transposed([step], Z.copy())))
        out[step.I] += blas.gemm(mirror(step.inverse), Z[step.I])
        return out

    def _guess_times(self, Z: Array) -> Array:
        guess, C = self.guess, self.C
        out = np.zeros(Z.shape)
        out[C] = guess[:, None] * Z[C] if guess.ndim == 1 else blas.gemm(guess, Z[C])
        return out


def _checked(given: ArrayLike, size: int, C: Indices) -> Array:
    guess = real_array(given, "initial_guess")
    if guess.shape not in ((size, size), (len(C), len(C))):
        raise InputError(
            f"initial_guess has shape {guess.shape}. It must be {size}×{size}, like the matrix, "
            f"or {len(C)}×{len(C)}, for the indices outside the first set."
        )
    require_room(3 * len(C) ** 2)
    half = np.asarray(guess[np.ix_(C, C)] if len(guess) == size else guess, dtype=np.float64) / 2
    if not np.isfinite(half).all():
        raise InputError("initial_guess has entries that are not finite. Replace them.")
    if np.abs(half - half.T).max(initial=0) > tuning.GUESS_ASYMMETRY * np.abs(half).max(initial=0):
        raise InputError("initial_guess is not symmetric. Pass (H + H.T) / 2.")
    return half + half.T
