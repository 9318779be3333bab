"""Algorithm 1 as the paper prints it: the reference that the tuned sweeps are tested against."""

from collections.abc import Iterator, Sequence

import numpy as np

from ibmi_cli.linalg import Array, Indices


def iterates(A: Array, sets: Sequence[Indices], guess: Array) -> Iterator[tuple[Array, float]]:
    """H and the error estimate after each sweep. `guess` is H on the first set's complement."""
    complements = [np.setdiff1d(np.arange(len(A)), I) for I in sets]
    H = np.zeros_like(A)
    H[np.ix_(complements[0], complements[0])] = guess
    while True:
        for I, C in zip(sets, complements, strict=True):
            II, IC, CI, CC = np.ix_(I, I), np.ix_(I, C), np.ix_(C, I), np.ix_(C, C)
            # The block inversion formula, with H[C,C] for the inverse of the Schur complement.
            W = np.linalg.solve(A[II], A[IC])
            H[II] = np.linalg.inv(A[II]) + W @ H[CC] @ W.T
            H[IC] = -W @ H[CC]
            H[CI] = H[IC].T
        error = np.linalg.norm(H[II] @ A[IC] + H[IC] @ A[CC], 2) if len(C) else 0.0
        yield H.copy(), float(error)
