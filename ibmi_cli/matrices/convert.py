"""From what users hold (lists, arrays, frames, sparse matrices) to a `Matrix`."""

from collections.abc import Iterable
from math import prod
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import InputError
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import ArrayMatrix, Matrix
from ibmi_cli.matrices.foreign import is_instance
from ibmi_cli.matrices.labels import names, row_order
from ibmi_cli.matrices.rounding import Digits, Rounding


def as_matrix(
    data: Any,
    *,
    row_labels: Iterable[object] | None = None,
    column_labels: Iterable[object] | None = None,
    digits: Digits | None = None,
    rounding: Rounding | None = None,
) -> Matrix:
    """Wrap `data` without changing it, and without copying it where that can be avoided."""
    if isinstance(data, Matrix):
        return data
    axes = []
    if is_instance(data, "pandas", "DataFrame"):
        row_labels, column_labels = axes = data.axes
        rounding = _frame_rounding(data)
        data = _frame_values(data)
    if not (is_sparse := _is_sparse(data)):
        data = real_array(data, "The matrix")
    require_real(data.dtype, "The matrix")
    require_square(data.shape)

    rows, columns = (None if x is None else names(x) for x in (row_labels, column_labels))
    order, notes = row_order(rows, columns)
    if order is not None:
        data, rows, axes = (data.tocsr() if is_sparse else data)[order], columns, axes[1:]

    matrix: Matrix
    if is_sparse:
        from ibmi_cli.matrices.sparse import SparseMatrix

        matrix = SparseMatrix(data)
    else:
        matrix = ArrayMatrix(data)
    matrix.labels, matrix.row_labels, matrix.axes = columns or rows, rows, axes
    matrix.notes, matrix.digits = notes, digits
    matrix.rounding = rounding or Rounding.of_type(data.dtype)
    return matrix


def _is_sparse(data: object) -> bool:
    return any(is_instance(data, "scipy.sparse", name) for name in ("sparray", "spmatrix"))


def _frame_rounding(frame: Any) -> Rounding | None:
    """That of its narrowest column, which a mixed or nullable frame would lose on the way."""
    types = {getattr(dtype, "numpy_dtype", dtype) for dtype in frame.dtypes}
    found = filter(None, (Rounding.of_type(each) for each in types if isinstance(each, np.dtype)))
    return max(found, key=lambda rounding: rounding.epsilon, default=None)


def _frame_values(frame: Any) -> Any:
    for label, dtype in frame.dtypes.items():
        if dtype.kind not in "biufO" or dtype.name in ("str", "string", "category"):
            raise InputError(
                f"Column {label!r} holds {dtype.name} values, not real numbers. If these are "
                "the row labels, make that column the index."
            )
    if all(isinstance(dtype, np.dtype) for dtype in frame.dtypes):
        return frame.to_numpy()
    return frame.to_numpy(dtype=np.float64, na_value=np.nan)


def real_array(data: Any, what: str) -> NDArray[Any]:
    """`data` as an array of real numbers, of any width."""
    if is_instance(data, "numpy.ma", "MaskedArray") and np.ma.is_masked(data):
        place = ", ".join(str(i + 1) for i in np.argwhere(np.ma.getmaskarray(data))[0])
        raise InputError(
            f"{what} has masked entries, the first at ({place}), counting from 1. "
            "Fill them in, or drop their rows and columns."
        )
    if _is_sparse(data):
        require_memory(8 * prod(data.shape), f"{what}, made dense,")
        data = data.toarray()
    try:
        array = np.asarray(_without_gradients(data))
        if array.dtype == object and all(x is None or isinstance(x, Real) for x in array.flat):
            array = array.astype(np.float64)
    except (ValueError, TypeError, OverflowError, RuntimeError) as error:
        raise InputError(
            f"{what} is not an array of real numbers with rows of equal length ({error})."
        ) from error
    require_real(array.dtype, what)
    return array


def plain(value: Any) -> Any:
    """A Python number for an array or tensor that holds just one. All else as it is."""
    shape = getattr(value, "shape", None)
    return value.item() if shape is not None and prod(shape) == 1 else value


def _without_gradients(data: Any) -> Any:
    """PyTorch gives NumPy no tensor that it tracks. Gradients do not pass through ibmi."""
    return data.detach() if is_instance(data, "torch", "Tensor") else data


def require_real(dtype: np.dtype[Any], what: str) -> None:
    if dtype.kind == "c":
        raise InputError(
            f"{what} is complex, and only real numbers are supported. If the imaginary parts "
            "are zero, keep the real part."
        )
    if dtype.kind not in "biuf":
        held = {"U": "text", "S": "text", "T": "text", "O": "text or other Python objects"}
        raise InputError(
            f"{what} holds {held.get(dtype.kind, f'{dtype} values')}, not numbers. "
            "Convert it to floating point."
        )


def require_square(shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and shape[0] == shape[1] > 0:
        return
    if 0 in shape:
        kind, remedy = "empty", "Check how it was made."
    elif len(shape) < 2:
        kind, remedy = "a vector" if shape else "a single number", "Reshape it to p×p."
    elif len(shape) > 2:
        kind, remedy = "a stack of matrices", "Invert them one at a time."
    else:
        kind, remedy = "not square", "If it holds observations, compute their covariance first."
    size = f" {'×'.join(map(str, shape))}," if len(shape) > 1 else ""
    raise InputError(
        f"The input is {kind}:{size} shape {tuple(shape)}. A square matrix is needed. {remedy}"
    )
