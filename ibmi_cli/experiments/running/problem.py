"""A case's matrix and its reference values: made once, shared between cases, never timed."""

from dataclasses import replace
from functools import cached_property
from math import isqrt
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemv

from ibmi_cli.baselines.direct import cholesky_inverse
from ibmi_cli.errors import NotPositiveDefiniteError, SingularMatrixError, for_another_command
from ibmi_cli.experiments.config.cases import Recipe
from ibmi_cli.files.points import read_points
from ibmi_cli.files.read import read_matrix
from ibmi_cli.linalg import Array
from ibmi_cli.linalg.norms import two_norm
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.fields import gmrf_precision
from ibmi_cli.matrices.formulas import doubts_on_default
from ibmi_cli.matrices.grids import grid
from ibmi_cli.matrices.inputs import Input, as_input
from ibmi_cli.options import Options
from ibmi_cli.solver.factor import factorize
from ibmi_cli.spelling import option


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


def _on_points(source: Recipe) -> Input:
    """The kernel on a file's points, with the warnings that `ibmi generate` gives."""
    assert source.path and source.columns and source.kernel
    table = read_points(source.path, source.columns.split(","))
    if not source.noise:
        lines: dict[tuple[float, ...], int] = {}
        for point, line in zip(table.values.tolist(), table.places[:, 1], strict=True):
            if (first := lines.setdefault(tuple(point), line)) != line:
                raise SingularMatrixError(
                    f"Lines {first} and {line} of {source.path} hold the same point, so the matrix "
                    "is singular. Remove repeated points, or add `noise`."
                )
    warnings = list(table.warnings)
    if table.dropped:
        warnings += [f"{table.dropped} rows of {source.path} lack a coordinate, and were dropped."]
    if source.default_scale:
        key = f"length_scale ({option('length_scale')})"  # a config has it as a key
        warnings += doubts_on_default(source.kernel, table.values, "", key)
    return replace(as_input(source.on(table.values)), warnings=tuple(warnings))


class Problem:
    def __init__(self, source: Recipe) -> None:
        self.source = source

    @cached_property
    def _file(self) -> Input:
        source = self.source
        return _on_points(source) if source.points else read_matrix(str(source.path), source.key)

    @property
    def warnings(self) -> tuple[str, ...]:
        """On how its file was read."""
        return self._file.warnings if self.source.path else ()

    @property
    def size(self) -> int:
        return self._file.matrix.size if self.source.path else self.source.size or 0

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
        if source.kernel == "gmrf":
            return cast(Array, self.operand.toarray())
        if source.dim:
            A = source.on(grid(self.size, source.dim)).dense()
        else:
            # Sweeps and baselines check nothing, so a file is factored and verified first.
            try:
                with self._file.origin.suspected_first():
                    factorize(self._file, Options(jitter=source.noise))
            except NotPositiveDefiniteError as error:
                jitter = " In a config, the key noise adds to the diagonal."
                raise type(error)(for_another_command(error) + jitter) from error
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
