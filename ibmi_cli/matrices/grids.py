"""The paper's grids of points."""

from math import exp, log

import numpy as np

from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Array


def grid_side(size: int, dim: int) -> int:
    """How many points lie along each edge of a grid."""
    if size < 1 or dim not in (1, 2, 3):
        raise InputError(f"A grid needs a size from 1 and dim 1, 2 or 3, not {size} and {dim}.")
    side = size if dim == 1 else round(exp(log(size) / dim))
    if side**dim != size:
        side -= side**dim > size
        raise InputError(
            f"A {dim}D grid needs a {'square' if dim == 2 else 'cubic'} number of points, "
            f"not {size}. Use {side**dim} or {(side + 1) ** dim} as the size."
        )
    return side


def grid(size: int, dim: int = 1) -> Array:
    """The paper's points on [0, p^0.9] or, row by row, on [0, p^0.45]²; likewise on [0, p^0.3]³."""
    side = grid_side(size, dim)
    axis = np.linspace(0, size ** (0.9 / dim), side)
    return np.stack(np.meshgrid(*[axis] * dim, indexing="ij"), axis=-1).reshape(size, dim)
