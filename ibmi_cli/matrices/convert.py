"""From what users hold to an array of real numbers, or a sentence on why it is none."""

from math import prod
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import InputError
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.foreign import is_instance, is_sparse


def real_array(data: Any, what: str) -> NDArray[Any]:
    """`data` as an array of real numbers, of any width."""
    if is_instance(data, "numpy.ma", "MaskedArray") and np.ma.is_masked(data):
        place = ", ".join(str(i + 1) for i in np.argwhere(np.ma.getmaskarray(data))[0])
        raise InputError(
            f"{what} has masked entries, the first at ({place}), counting from 1. "
            "Fill them in, or drop their rows and columns."
        )
    if is_sparse(data):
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


def is_stack(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 and shape[-1] == shape[-2] and 0 not in shape


def require_square(shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and shape[0] == shape[1] > 0:
        return
    if 0 in shape:
        kind, remedy = "empty", "Check how it was made."
    elif len(shape) < 2:
        kind, remedy = "a vector" if shape else "a single number", "Reshape it to p×p."
    elif is_stack(shape):
        kind = "a stack of matrices"
        remedy = "Take one at a time: a stack serves only for whole inverses, on one machine."
    elif len(shape) > 2:
        kind, remedy = "not square", "In a stack of matrices, theirs must be the last two axes."
    else:
        kind, remedy = "not square", "If it holds observations, compute their covariance first."
    size = f" {'×'.join(map(str, shape))}," if len(shape) > 1 else ""
    raise InputError(
        f"The input is {kind}:{size} shape {tuple(shape)}. A square matrix is needed. {remedy}"
    )
