"""A case's matrix and its reference values: made once, shared between cases, never timed."""

from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemv

from ibmi_cli.baselines.direct import cholesky_inverse
from ibmi_cli.errors import NotPositiveDefiniteError, with_own_flags
from ibmi_cli.experiments.config.cases import Recipe
from ibmi_cli.files.read import read_matrix
from ibmi_cli.linalg import Array
from ibmi_cli.linalg.norms import two_norm
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.fields import gmrf_precision
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.matrices.kernels import grid
from ibmi_cli.options import Options
from ibmi_cli.solver.solve import factorize


def norm(X: Array) -> float:
    """‖X‖₂ by Lanczos. A vector stands for a diagonal matrix."""
    largest = float(max(X.max(), -X.min()))
    if X.ndim == 1 or not 0 < largest < np.inf:
        return largest
    F = np.asfortranarray(X.T if X.flags.c_contiguous else X)
    scale = 1 / largest  # Lanczos works on squares, which must not overflow
    return largest * two_norm(
        lambda x: dgemv(scale, F, x), lambda y: dgemv(scale, F, y, trans=1), F.shape[1]
    )


class Problem:
    def __init__(self, source: Recipe) -> None:
        self.source = source

    @cached_property
    def _file(self) -> Input:
        return read_matrix(str(self.source.path), self.source.key)

    @property
    def warnings(self) -> tuple[str, ...]:
        """On how its file was read."""
        return self._file.warnings if self.source.path else ()

    @property
    def size(self) -> int:
        return self.source.size or self._file.matrix.size

    def require_room(self, copies: float) -> None:
        """Refuse unless `copies` dense matrices fit, counting those that are here already."""
        held = sum(name in vars(self) for name in ("A", "reference"))
        needed = (copies - held) * 8 * self.size**2
        require_memory(needed, "The case", "Use a smaller size or a larger machine.")

    @cached_property
    def operand(self) -> Any:
        """The matrix as a method that can use sparsity gets it."""
        if self.source.kernel != "gmrf":
            return self.A
        return gmrf_precision(isqrt(self.size)) + self.source.noise * sparse.eye_array(self.size)

    @cached_property
    def A(self) -> Array:
        source = self.source
        A: Array
        if source.kernel == "gmrf":
            A = self.operand.toarray()
        elif source.dim:
            A = source.on(grid(self.size, source.dim)).dense()
        else:
            # Sweeps and baselines check nothing, so a file is factored and verified first.
            try:
                with self._file.origin.suspected_first():
                    factorize(self._file, Options(jitter=source.noise))
            except NotPositiveDefiniteError as error:
                jitter = " In a config, the key noise adds to the diagonal."
                raise type(error)(with_own_flags(error) + jitter) from error
            half = self._file.matrix.dense() / 2
            self._file.origin.require_unchanged()
            A = half + half.T
            A[np.diag_indices_from(A)] += source.noise
        return A

    @cached_property
    def reference(self) -> Array:
        """A⁻¹ from LAPACK. It has rounding errors of its own, about ε·cond(A)·‖A⁻¹‖₂."""
        return cholesky_inverse(self.A)

    @cached_property
    def condition(self) -> float:
        magnitudes = np.abs(np.linalg.eigvalsh(self.A))  # SciPy's would stop the bar's clock
        return float(magnitudes.max() / magnitudes.min())

    def exact(self, target: str) -> Array:
        return self.reference if target == "inverse" else self.reference.diagonal()
