"""What a user passes to a factor: checked, and aligned by label."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ibmi_cli.errors import InputError, warn
from ibmi_cli.linalg import Indices
from ibmi_cli.matrices.convert import real_array, require_real
from ibmi_cli.matrices.foreign import is_sparse
from ibmi_cli.matrices.labelled import Axis, aligned


def columns(B: Any, size: int, axes: Sequence[Axis], what: str = "the right-hand side") -> Any:
    """A finite vector or matrix of so many rows, as an array of any real type."""
    X = real_array(aligned(B, axes, what, "the matrix's", warn), what[0].upper() + what[1:])
    _require_columns(X.shape, X, size, what)
    return X


def any_columns(B: Any, size: int, axes: Sequence[Axis]) -> tuple[Any, bool]:
    """The same as a matrix, which stays sparse if it is; and whether it was a vector."""
    if not is_sparse(B):
        X = columns(B, size, axes, "the matrix B")
        return X[:, None] if X.ndim == 1 else X, X.ndim == 1
    require_real(B.dtype, "The matrix B")
    X = (B.reshape(-1, 1) if B.ndim == 1 else B).astype(np.float64).tocsc()
    X.sum_duplicates()
    _require_columns(B.shape, X.data, size, "the matrix B")
    return X, B.ndim == 1


def _require_columns(shape: tuple[int, ...], values: NDArray[Any], size: int, what: str) -> None:
    what = what[0].upper() + what[1:]
    rows = shape[0] if len(shape) in (1, 2) else -1
    if rows != size:
        remedy = " If rows of the matrix were cut, cut it in the same way." if rows > size else ""
        raise InputError(f"{what} must have {size} rows, not shape {shape}.{remedy}")
    if not np.isfinite(values).all():
        raise InputError(f"{what} holds NaN or infinity. Fill those entries in.")


def group(indices: ArrayLike | slice, everything: Indices, axes: Sequence[Axis]) -> Indices:
    """The rows of a block."""
    size = len(everything)
    if getattr(getattr(indices, "dtype", None), "kind", "") == "b":
        indices = aligned(indices, axes, "the mask", "the matrix's", warn)
    try:
        wanted: Any = indices if isinstance(indices, slice) else np.asarray(indices)
        chosen: Indices = everything[wanted if np.size(wanted) else wanted.astype(np.intp)]
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"Indices must be a slice, a mask or whole numbers below {size} ({error})."
        ) from error
    if chosen.ndim != 1:
        raise InputError(f"Indices must form a list, not an array of shape {chosen.shape}.")
    if len(chosen) == size > 2 and chosen.max() <= 1:
        warn(
            f"These {size} indices are all 0 or 1, and were taken as positions, which "
            "repeat the first two rows. If they are a mask, pass booleans."
        )
    return chosen


def pairs(rows: ArrayLike, columns: ArrayLike, size: int) -> tuple[Indices, ...]:
    """Positions from 0, in two arrays of one shape."""
    i, j = _positions(rows, "rows", size), _positions(columns, "columns", size)
    try:
        return tuple(np.broadcast_arrays(i, j))
    except ValueError:
        raise InputError(
            f"rows and columns must pair up, and have the shapes {i.shape} and {j.shape}. For all "
            "their combinations, pass rows[:, None]."
        ) from None


def _positions(data: ArrayLike, name: str, size: int) -> Indices:
    try:
        i = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of positions ({error}).") from error
    if not i.size:
        return i.astype(np.intp)
    if i.dtype.kind not in "iu":
        raise InputError(
            f"{name} must hold positions, as whole numbers from 0, and not {i.dtype.name} values. "
            "A label's position is its place in `labels`."
        )
    if (least := int(i.min())) < -size or (most := int(i.max())) >= size:
        raise InputError(
            f"{name} names position {least if least < -size else most}, and the matrix has {size} "
            "rows, which count from 0."
        )
    return i.astype(np.intp) % size if least < 0 else i.astype(np.intp, copy=False)


def generator(rng: Any) -> np.random.Generator:
    """Anything with `standard_normal` serves as it is."""
    try:
        found: np.random.Generator = (
            rng if hasattr(rng, "standard_normal") else np.random.default_rng(rng)
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be a seed from 0 upward or a numpy.random.Generator, not {rng!r}."
        ) from error
    return found
