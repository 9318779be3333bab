"""BLAS and LAPACK on views, low-rank compression and norm estimates."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

EPS = float(np.finfo(np.float64).eps)
USABLE_CONDITION = 1e12  # the largest that leaves an inverse, or a likelihood, about four digits
SINGULAR = 0.1  # a relative error that leaves less than one digit

CACHE_TILE = 512  # a tile of this side stays in cache while it is read both ways
CACHE_ENTRIES = 2**17  # 1 MB: so many entries stay in a core's own cache between operations
STRIP = 64  # rows or columns that are copied at a time: whole cache lines, and few of them
LEAST_WIDTH = 32  # columns for one call. On fewer, BLAS runs at the speed of memory
ONE_CORE = 1100  # rows, up to which the core ends a pass before other threads have woken
