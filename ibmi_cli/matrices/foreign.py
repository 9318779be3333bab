"""Knowing the objects of other libraries, without loading those libraries.

The protocols let a type checker know them too, each by a method that the others lack.
"""

import sys
from typing import Any, Protocol


class Frame(Protocol):
    """A pandas DataFrame."""

    def itertuples(self) -> Any: ...


class Sparse(Protocol):
    """A SciPy sparse array or matrix."""

    def tocsr(self) -> Any: ...


class DaskArray(Protocol):
    def compute_chunk_sizes(self) -> Any: ...


class DaskClient(Protocol):
    def nthreads(self) -> Any: ...


def is_instance(data: object, module: str, name: str) -> bool:
    """`isinstance` without the import: an object of a module that is not loaded cannot exist."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name, ()))


def is_sparse(data: object) -> bool:
    return is_instance(data, "scipy.sparse", "sparray") or is_instance(
        data, "scipy.sparse", "spmatrix"
    )
