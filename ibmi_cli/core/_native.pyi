"""The functions of the compiled core.

Arrays are aligned, and hold float64 or intp. A call that is given anything else, or a size or an
index that does not fit, raises what `connect` was given for that.
"""

from collections.abc import Callable
from mmap import mmap
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.intp]
_Settings: TypeAlias = tuple[bytes, bytes, int, int, float]
_Error: TypeAlias = Callable[[], Exception]

INTERFACE: int

def connect(checkpoint: Callable[[], None], no_memory: _Error, invalid: _Error, /) -> None:
    """Long calls run `checkpoint` twenty times a second, and end with whatever it raises."""

def use_width(most: int, /) -> int:
    """Take the widest vectors that the processor has, of at most so many doubles."""

def use_dgemm(capsule: object, /) -> None:
    """For large fronts. It must take C's `int`."""

# Small matrices. The findings are the fields of `solver.small.Findings`.

def small(
    A: _Array, out: _Array, inverts: bool, jitter: float, settings: _Settings, /
) -> tuple[tuple[float, ...], bytes]:
    """`out` gets H, or else a stored factor. Returns the findings, and the least eigenvector."""

def stack(A: _Array, H: _Array, findings: _Array, jitter: float, settings: _Settings, /) -> object:
    """The same for each A[k], with its findings in column k."""

def cholesky(A: _Array, factor: _Array, /) -> bool:
    """The same factor, from the upper triangle of A. Returns False if a pivot is not positive."""

def invert_factor(U: _Array, /) -> object:
    """U ← the upper triangle of (UᵀU)⁻¹, by the loops of `small`."""

def solve_dense(factor: _Array, X: _Array, forward: bool, backward: bool, /) -> bool:
    """X ← L⁻¹X, and then L⁻ᵀX, or one of the two. Returns whether that is finite."""

# Passes. Where a matrix is read both ways, its rows must be contiguous.

def widest_gap(below: _Array, above: _Array, of_rows: _Array, of_columns: _Array, /) -> float:
    """Of |below − aboveᵀ|, with rows and columns scaled. It is not finite if an entry is not."""

def transpose(A: _Array, out: _Array, triangle: int, /) -> object:
    """out ← Aᵀ: above its diagonal if `triangle` is 1, below if that is −1, and else all of it."""

def thin_product(A: _Array, X: _Array, out: _Array, /) -> object: ...
def gather(A: _Array, i: _Indices, j: _Indices, out: _Array, targets: _Indices, /) -> object:
    """out[targets[k]] ← A[i[k], j], for one k after another."""

def strongest(
    rows: _Array,
    first: int,
    scale: _Array,
    samples: _Indices,
    ends: _Indices,
    j: _Indices,
    sizes: _Array,
    /,
) -> object:
    """The largest of |A·scale| off the diagonal, and last the largest in each sample of columns.

    The rows are those of A from `first` on. `j` gets the columns, and is flat.
    """

def covariances(
    formula: int,
    X: _Array,
    Y: _Array,
    per_length: _Array,
    variance: float,
    largest_exponent: float,
    out: _Array,
    /,
) -> object: ...

# Sparse matrices, by rows that are sorted and have no repeats.

def is_symmetric(starts: _Indices, columns: _Indices, values: _Array, /) -> bool:
    """Exactly, and finite too."""

def breadth_first(
    starts: _Indices, columns: _Indices, order: _Indices, labels: _Indices, /
) -> object:
    """The order of such a search, and the number of each row's connected component."""

def distances(
    starts: _Indices, columns: _Indices, lengths: _Array, source: int, out: _Array, /
) -> object:
    """Along the shortest paths. Here and in `breadth_first`, rows need not be sorted."""

def renumber(
    starts: _Indices,
    columns: _Indices,
    values: _Array,
    order: _Indices,
    new_starts: _Indices,
    new_columns: _Indices,
    new_values: _Array,
    /,
) -> object:
    """A[order, order]."""

def minimum_degree(starts: _Indices, columns: _Indices, order: _Indices, /) -> object: ...
def dissect(
    starts: _Indices, columns: _Indices, rows: _Indices, smallest: int, once: bool, /
) -> tuple[int, int]:
    """Rearranges rows that ascend. Up to the `smallest`, a part is ordered by minimum degree.

    If it splits them only `once`, it returns the sizes of the two sides that are left to order.
    """

def analyse(
    starts: _Indices, columns: _Indices, order: _Indices, costs: tuple[float, ...], /
) -> tuple[bytes, ...]:
    """Rearranges `order`, and returns the other arrays of a `FrontTree`."""

@final
class _Sweep: ...

def sweep(
    tree: tuple[_Indices, ...],
    factor: _Array,
    matrix: tuple[_Indices, _Indices, _Array, _Indices, _Array] = ...,
    /,
) -> _Sweep:
    """For one pass over the fronts, in which threads may share.

    `eliminate` needs the `matrix`: starts, columns, values, the order, and for each row in that
    order the size below which an entry of the factor is dropped.
    """

def eliminate(sweep: _Sweep, fronts: _Indices, /) -> bool:
    """Returns False if a pivot is not positive."""

def descend(
    sweep: _Sweep,
    fronts: _Indices,
    diagonal: _Array,
    wanted: tuple[_Indices, _Indices, _Indices, _Array] = ...,
    /,
) -> object:
    """The diagonal of H on these fronts; and with `wanted` = (starts, pairs, rows, values), more.

    For each k in pairs[starts[j]:starts[j + 1]], values[k] ← H[rows[k], j], if that lies within
    the front of j. No such row may be above j.
    """

def substitute(
    sweep: _Sweep,
    fronts: _Indices,
    X: _Array,
    transpose: bool,
    shared: tuple[_Indices, _Array] = ...,
    /,
) -> object:
    """The steps of these fronts in X ← F⁻¹X or F⁻ᵀX.

    With `shared` = (slots, Y), what is due to a row i with slots[i] > 0 is added to Y[slots[i]].
    """

def guard(mapping: mmap, flag: bytearray, /) -> object | None:
    """While the result lives, a bus error in the mapping sets `flag`, and turns it into zeros.

    None if too many are guarded.
    """
