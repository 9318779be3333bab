"""What the data imply, for given hyperparameters.

The prior has the mean of y as its mean, and covariance S·k(x, x′); observation i adds noise of
variance Vᵢ. With K = S·k(X, X) + diag(V) and r = y − mean(y), write α = K⁻¹r and h = diag(K⁻¹).

A kernel of the user's may hold white noise w of its own. It acts on the data as V does, but as in
scikit-learn it counts in the variance of a prediction.
"""

from functools import cached_property

import numpy as np

from ibmi_cli.errors import (
    NotConvergedError,
    NotFiniteError,
    NotPositiveDefiniteError,
    SingularMatrixError,
)
from ibmi_cli.linalg import CACHE_ENTRIES, LEAST_WIDTH, USABLE_CONDITION, Array, blas
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import spans
from ibmi_cli.matrices.inputs import as_input
from ibmi_cli.matrices.kernels import KernelMatrix
from ibmi_cli.matrices.points import in_text
from ibmi_cli.options import Options, Progress, silent
from ibmi_cli.solver.factor import Factor, factorize
from ibmi_cli.spelling import option

_BATCH_ENTRIES = 2**23  # 64 MB of covariances between training and new points
_ROUNDING = 1e-14  # of a variance: by so much two formulas for it may differ
_MOST_NOISE = 1e3  # the V/S above which V − V²h loses more digits than a solve does


class Posterior:
    def __init__(
        self, K: KernelMatrix, y: Array, progress: Progress = silent, tol: float = Options.tol
    ) -> None:
        self.K, self.y = K, y
        self.signal, self.white = signal_and_white(K)
        self.noise = K.noise + self.white
        self.factor = _factorize(K, self.noise, Options(tol=tol, progress=progress, explain=False))
        with np.errstate(over="ignore", invalid="ignore"):
            self.prior_mean = y[0] + (y - y[0]).mean()  # exact for a constant y
            r = y - self.prior_mean
            self.alpha = self.factor.solve(r)
            self.misfit = float((r * self.alpha).mean())  # about 1 for data from the prior
        if not np.isfinite(self.misfit):
            raise NotFiniteError(
                f"y is too large for this {option('variance')} and {option('noise')}. Rescale it."
            )

    def at(self, X: Array, progress: Progress = silent) -> tuple[Array, Array]:
        """The mean ȳ + Bᵀα and the variance S − diag(BᵀK⁻¹B), for B = S·k(training points, X)."""
        mean, variance = np.empty((2, len(X)))
        batches = spans(slice(0, len(X)), max(LEAST_WIDTH, _BATCH_ENTRIES // self.K.size))
        for done, J in enumerate(batches, 1):
            B = self._covariances(X[J])
            mean[J] = self.prior_mean + blas.gemm(B.T, self.alpha[:, None])[:, 0]
            W = self.factor.whiten(B)
            variance[J] = self.K.variances(X[J], white=True) - np.einsum("ij,ij->j", W, W)
            progress("Predicting", done, len(batches))
        return mean, variance

    def _covariances(self, X: Array) -> Array:
        B = np.empty((self.K.size, len(X)))

        def fill(I: slice) -> None:
            B[I] = self.K.between(self.K.points[I], X)

        each(fill, spans(self.K.whole, max(1, CACHE_ENTRIES // len(X))))
        return B

    @cached_property
    def h(self) -> Array:
        return self.factor.diagonal()

    @cached_property
    def training_variance(self) -> Array:
        """V − V²h, where V includes w and the result does not.

        Its error grows with V and that of `at` with S, so great noise needs `at`.
        """
        K, V = self.K, self.noise
        variance = V * (1 - V * self.h)
        if (noisy := _MOST_NOISE * self.signal < V).any():
            variance[noisy] = self.at(K.points[noisy])[1] - self.white[noisy]
        return variance


def signal_and_white(K: KernelMatrix) -> tuple[Array, Array]:
    """The kernel's variance at each point: without its own white noise, and that noise."""
    own, paired = (K.variances(K.points, white) for white in (True, False))
    return paired, np.where(own - paired > _ROUNDING * own, own - paired, 0.0)


def _factorize(K: KernelMatrix, noise: Array, options: Options) -> Factor:
    """`factorize`, with failures told in terms of the data."""
    order = np.flatnonzero(noise == 0)
    order = order[np.lexsort(K.points[order].T)]
    if (same := (K.points[order[1:]] == K.points[order[:-1]]).all(axis=1)).any():
        i, j = order[same.argmax() :][:2] + 1
        raise SingularMatrixError(
            f"Training points {i} and {j} have the same x, so without noise the covariance is "
            f"singular. Give a positive {option('noise')}, or keep one row for each x."
        )
    try:
        return factorize(as_input(K), options)
    except (NotPositiveDefiniteError, NotConvergedError) as error:
        if callable(K.kernel):
            raise SingularMatrixError(
                f"With noise {noise.min():.3g}, the covariance is singular or not positive "
                f"definite. Raise {option('noise')}, and check that the kernel is a covariance."
            ) from error
        raise SingularMatrixError(
            f"With noise {K.noise.min():.3g}, the covariance is singular to working precision: "
            f"some points are too close for length scale {in_text(K.length_scale, '.3g')}. Raise "
            f"{option('noise')} to {K.variance * K.size / USABLE_CONDITION:.1g} or more, or "
            f"shorten {option('length_scale')}."
        ) from error
