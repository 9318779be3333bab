"""Matrices and partitions that the tests of the sweeps cross with each other."""

import numpy as np
from hypothesis import strategies as st

from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.methods import algorithm1
from ibmi_cli.methods.interface import FailedAttempt, Request
from tests.support import kernel, wishart

SIZE = 144
VARIANTS = ["printed", "inferred"]


def scaled(A, decades):
    d = 10 ** np.random.default_rng(0).uniform(-decades / 2, decades / 2, len(A))
    return A * np.outer(d, d)


def residual(A, H):
    d = np.sqrt(A.diagonal())
    R = (A / np.outer(d, d)) @ (H * np.outer(d, d)) - np.eye(len(A))
    return np.linalg.norm(R) / np.sqrt(len(A))


MATRICES = {
    "rbf": kernel("rbf", SIZE),
    "exp": kernel("exp", SIZE),
    "iquad": kernel("iquad", SIZE),
    "matern32": kernel("matern32", SIZE, length_scale=2),
    "rbf-2d": kernel("rbf", SIZE, dim=2, length_scale=0.7),
    "scaled": scaled(kernel("exp", SIZE), 2),
    "wishart": wishart(SIZE),
    "diagonal": np.diag(np.arange(1.0, SIZE + 1)),
}
for _matrix in MATRICES.values():
    _matrix.flags.writeable = False

PARTITIONS = {
    "default": {},
    "halves": {"blocks": 2, "overlap": 0},
    "five": {"blocks": 5, "overlap": 0.2},
    "red-black": {"ordering": "red-black"},
    "middle-first": {"sets": [range(50, 100), range(90, SIZE), range(55)]},
    "ends-first": {"sets": [[*range(30), *range(120, SIZE)], range(25, 80), range(80, 125)]},
}


@st.composite
def covers(draw):
    size = draw(st.integers(1, 24))
    members = st.sets(st.integers(0, size - 1), min_size=1)
    sets = draw(st.lists(members, min_size=1, max_size=4))
    for index in set(range(size)).difference(*sets):
        sets[draw(st.integers(0, len(sets) - 1))].add(index)
    return [sorted(I) for I in sets]


def converge(A, options, accept):
    """The first iterate that is accepted, and the history of the estimate."""
    request = Request(ArrayMatrix(A), A.diagonal() ** -0.5, options, "array")
    for attempt in algorithm1.attempts(request):
        if accept(H := attempt.F.inverse()):
            return H, list(attempt.history)
        request.failures.append(FailedAttempt("ibmi", error=1.0))
    raise AssertionError(request.failures[-1].finding)
