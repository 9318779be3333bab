"""Some rows of a large table, on which a search finds where to start."""

import numpy as np

from ibmi_cli.linalg import Array, Indices

_LARGE = 4096  # rows. Up to so many, all of the search is on all of them
_CLUMPS, _CLUMP = 128, 8  # how many, and the rows of each
_SINGLE = 512  # rows beside those


def is_large(rows: int) -> bool:
    return rows > _LARGE


def subsample(X: Array) -> Indices | None:
    """Clumps of neighbours show the short scales and the noise, and single rows the long scales."""
    from scipy.spatial import KDTree

    if not is_large(len(X)):
        return None
    drawn = np.random.default_rng(0).choice(len(X), _CLUMPS + _SINGLE, replace=False)
    clumps = KDTree(X).query(X[drawn[:_CLUMPS]], k=_CLUMP)[1]
    return np.union1d(drawn, clumps)
