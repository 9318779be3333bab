"""The index sets of Algorithm 1."""

from collections.abc import Iterable
from itertools import pairwise
from math import floor

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Array, Indices
from ibmi_cli.options import SweepOptions
from ibmi_cli.spelling import option


def index_sets(size: int, options: SweepOptions) -> list[Indices]:
    """Sorted sets that cover range(size), as the paper numbers them. See also `sets_of`."""
    if options.sets is not None:
        return _checked_sets(size, options.sets)
    K = int(options.blocks)
    if size < K:
        remedy = f"Use at most {size}" if size > 1 else f"Use {option('method', 'auto')}"
        raise InputError(f"{option('blocks')} is {K}, more than the matrix has rows. {remedy}.")
    if options.ordering == "red-black":
        return [np.arange(first, size, 2) for first in (0, 1)]
    if options.inferred:  # each set reaches into the next, and the last takes what is left over
        m = size // K
        h = floor(round(options.overlap * m, 6))  # 0.29 · 100 is 28.999…
        stops = [min((k + 1) * m + h, size) for k in range(K - 1)] + [size]
        return [np.arange(k * m, stop) for k, stop in enumerate(stops)]
    # Each inner edge moves out by h, so that neighbours share `overlap` of a block.
    h = round(options.overlap * size / K / 2)
    edges = [k * size // K for k in range(K + 1)]
    return [np.arange(max(a - h, 0), min(b + h, size)) for a, b in pairwise(edges)]


def sweep_order(sets: list[Indices], options: SweepOptions) -> list[Indices]:
    """The sets as a sweep visits them. The estimate is taken on the last."""
    return [*sets[1:], sets[0]] if options.inferred else sets


def sets_of(A: Array, options: SweepOptions) -> list[Indices]:
    """The sets for this matrix. Those of the graph are as large as the contiguous ones."""
    sets = index_sets(len(A), options)
    if options.ordering != "graph" or options.sets is not None:
        return sets
    from ibmi_cli.methods.algorithm1.graph import compact_sets  # SciPy's graphs are slow to load

    return compact_sets(A, [len(I) for I in sets])


def complement(I: Indices, size: int) -> Indices:
    return np.delete(np.arange(size), I)


def _checked_sets(size: int, given: Iterable[ArrayLike]) -> list[Indices]:
    if not isinstance(given, Iterable):
        raise InputError(f"sets must be a list of lists of indices, not {given!r}.")
    sets = [_checked_set(size, members, f"sets[{k}]") for k, members in enumerate(given)]
    covered = np.zeros(size, dtype=bool)
    for I in sets:
        covered[I] = True
    if not covered.all():
        raise InputError(
            f"sets must cover every index from 0 to {size - 1}, but leave out {(~covered).sum()} "
            f"of them, the first being {covered.argmin()}. Add them to a set."
        )
    return sets


def _checked_set(size: int, members: ArrayLike, name: str) -> Indices:
    try:
        I = np.asarray(list(members) if isinstance(members, set | frozenset) else members)
    except ValueError as error:
        raise InputError(f"{name} must be a flat list of indices.") from error
    if I.ndim != 1 or not I.size:
        raise InputError(f"{name} must be a flat list of at least one index, not shape {I.shape}.")
    if I.dtype.kind not in "iu":
        raise InputError(
            f"{name} must hold integers, not {I.dtype}. For a mask, pass numpy.flatnonzero(mask)."
        )
    if (outside := I[(I < 0) | (size <= I)]).size:
        raise InputError(f"{name} holds {outside[0]}, but indices run from 0 to {size - 1}.")
    unique, counts = np.unique(I, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{name} holds {unique[counts.argmax()]} more than once. Keep one.")
    return unique.astype(np.intp)
