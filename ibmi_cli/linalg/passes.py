"""Moving entries about: by the core where it can read the arrays, and else by NumPy."""

from typing import Any, Literal

import numpy as np

from ibmi_cli import core
from ibmi_cli.linalg import Array, Indices

_FEW = 64**2  # entries, which NumPy moves before the core is called


def core_reads(*arrays: Any) -> bool:
    return bool(core.native) and all(A.dtype == np.float64 and A.flags.aligned for A in arrays)


def assign(out: Array, tile: Array) -> None:
    """out ← tile, quickly even if one is stored by rows and the other by columns."""
    if out.strides[0] == 8:
        out, tile = out.T, tile.T
    if tile.strides[0] == 8 == out.strides[1] and tile.size > _FEW and core_reads(tile, out):
        core.native.transpose(tile.T, out, 0)
    else:
        out[...] = tile


def laid_out(X: Array, order: Literal["C", "F"], copy: bool = False) -> Array:
    """By rows or by columns. NumPy is slow on tall arrays that differ in that."""
    if not copy and (X.flags.c_contiguous if order == "C" else X.flags.f_contiguous):
        return X
    assign(out := np.empty(X.shape, order=order), X)
    return out


def gathered(A: Array, i: Indices, j: Indices) -> Array:
    """A[np.ix_(i, j)], by the core."""
    out = np.empty((len(i), len(j)))
    rows, columns = np.ascontiguousarray(i, np.intp), np.ascontiguousarray(j, np.intp)
    core.native.gather(A, rows, columns, out, np.arange(len(i)))
    return out


def inverse_order(order: Indices) -> Indices:
    """The place of each index in a permutation."""
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return place


def grouped(keys: Indices) -> list[tuple[int, Indices]]:
    """Each distinct key, ascending, and the places where it stands."""
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return [(int(keys[at[0]]), at) for at in groups if len(at)]
