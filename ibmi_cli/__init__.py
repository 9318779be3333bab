"""Fast, verified inversion of symmetric positive definite matrices.

    factorize(A)   a `Factor`, which solves, draws, and gives log det A and parts of the inverse
    invert(A)      a `Result` with the whole inverse
    read, write    matrices in files

A is an array, a sparse matrix, a frame or a `KernelMatrix`. To read the code, start at `api.py`,
with docs/architecture.md beside it.

Only the names in `__all__` are public. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ibmi_cli.api import factorize, invert
    from ibmi_cli.errors import (
        FileError,
        IBMIError,
        InputError,
        MatrixError,
        NotConvergedError,
        NotFiniteError,
        NotPositiveDefiniteError,
        NotSymmetricError,
        ResourceError,
        SingularMatrixError,
    )
    from ibmi_cli.gp.model import GaussianProcess
    from ibmi_cli.matrices.kernels import KernelMatrix
    from ibmi_cli.solver.factor import Factor
    from ibmi_cli.solver.result import Result
    from ibmi_cli.storage import read, write

__version__ = "0.3.0"

__all__ = [
    "Factor",
    "FileError",
    "GaussianProcess",
    "IBMIError",
    "InputError",
    "KernelMatrix",
    "MatrixError",
    "NotConvergedError",
    "NotFiniteError",
    "NotPositiveDefiniteError",
    "NotSymmetricError",
    "ResourceError",
    "Result",
    "SingularMatrixError",
    "factorize",
    "invert",
    "read",
    "write",
]

_HOMES = {"GaussianProcess": "gp.model", "read": "storage", "write": "storage"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "errors" if name.endswith("Error") else _HOMES.get(name, "api")
    globals()[name] = found = getattr(import_module(f"{__name__}.{home}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
