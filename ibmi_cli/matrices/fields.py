"""Precision matrices of Gaussian Markov random fields."""

import numpy as np
from scipy import sparse


def gmrf_precision(side: int, kappa: float = 0.4) -> sparse.csr_array:
    """κ²I plus the Laplacian of a side × side grid, numbered row by row, with free edges.

    Correlations fall off over about 1/κ grid steps, and the condition is below 1 + 8/κ².
    """
    steps = sparse.csr_array(np.diff(np.eye(side), axis=0))
    chain = steps.T @ steps
    return sparse.csr_array(sparse.kronsum(chain, chain) + kappa**2 * sparse.eye_array(side**2))
