"""Random sparse input for the core. `python -m tests.core.fuzz SECONDS` goes on for so long.

Sound matrices, however they are stored, must agree with LAPACK. Then the core's own arguments are
spoiled, and it must answer or refuse. The sanitizers see to the rest: `make test-sanitized`.
"""

import sys
import time
from contextlib import suppress

import numpy as np
import pytest
from scipy import sparse

from ibmi_cli import core, factorize
from ibmi_cli.linalg.graphs import pattern
from ibmi_cli.methods.sparse import ordering, tuning
from ibmi_cli.methods.sparse.factor import SparseFactor
from ibmi_cli.options import silent


def edges(rng, p):
    every, count = np.arange(p), int(p * rng.choice([0.3, 1, 3, 12]))
    i = rng.integers(p, size=count)
    kinds = [
        lambda: (i, rng.integers(p, size=count)),
        lambda: (i, i + rng.integers(9, size=count)),  # a band
        lambda: (i, i // (n := rng.integers(1, 40)) * n + rng.integers(n, size=count)),  # parts
        lambda: (every, np.full(p, rng.integers(p))),  # a hub
        lambda: (every, rng.integers(every + 1)),  # a tree
        lambda: (np.r_[every, every], np.r_[every + 1, every + int(p**0.5)]),  # a grid
    ]
    chosen = [kinds[k]() for k in rng.integers(len(kinds), size=rng.integers(1, 3))]
    return np.minimum(np.hstack(chosen), p - 1)


def matrix(rng):
    p = int(rng.integers(1, rng.choice([8, 80, 300, 700])))
    i, j = rng.permutation(p)[edges(rng, p)] if rng.random() < 0.5 else edges(rng, p)
    W = sparse.csr_array((rng.uniform(-1, 1, len(i)) * (i != j), (i, j)), shape=(p, p))
    W += W.T
    Q = sparse.csr_array(W + sparse.diags_array(abs(W).sum(axis=1) + 0.1))
    Q.eliminate_zeros()
    return Q.sorted_indices()


def stored_badly(Q, rng):
    """Each entry in two halves, beside stored zeros, in any order and with any type of index."""
    p, A = Q.shape[0], Q.tocoo()
    zeros = rng.integers(p, size=(2, rng.choice([0, p])))
    i, j = np.hstack([A.coords, A.coords, zeros]).astype(rng.choice([np.int32, np.int64]))
    values = np.r_[A.data / 2, A.data / 2, np.zeros(zeros.shape[1])]
    order = np.lexsort((rng.random(len(i)), i))
    if rng.random() < 0.3:
        return sparse.coo_array((values, (i, j)), Q.shape)
    starts = np.r_[0, np.cumsum(np.bincount(i, minlength=p))].astype(i.dtype)
    kind = [sparse.csr_array, sparse.csc_array, sparse.csr_matrix][rng.integers(3)]
    return kind((values[order], j[order], starts), Q.shape)


def sound(Q, rng):
    with pytest.MonkeyPatch.context() as patch:
        costs = tuning.Costs(*map(int, rng.integers(1, 50, 3)), *10 ** rng.uniform(0, [6, 2, 3]))
        patch.setattr(tuning, "IN_CORE", costs)
        patch.setattr(tuning, "FLOPS_DISSECTED", rng.choice([0, np.inf]))
        patch.setattr(tuning, "UNDISSECTED", int(rng.integers(90)))
        patch.setattr(tuning, "CACHED_ROWS", rng.choice([256, np.inf]))
        patch.setattr(tuning, "SOLVED_BYTES", rng.choice([1, 2**22]))
        patch.setattr("ibmi_cli.methods.sparse.tree._LEAST_TASK", 1)
        factor = factorize(stored_badly(Q, rng), method="sparse")
        H, B = np.linalg.inv(Q.toarray()), rng.standard_normal((factor.size, rng.integers(1, 60)))
        np.testing.assert_allclose(factor.diagonal(), H.diagonal(), rtol=1e-9)
        np.testing.assert_allclose(factor.solve(B), H @ B, atol=1e-9)
        assert factor.logdet == pytest.approx(-np.linalg.slogdet(H)[1], abs=1e-8)
        assert sorted(ordering.nested_dissection(Q)) == list(range(factor.size))


def spoil(arrays, rng):
    arrays = [each.copy() for each in arrays]
    for k in rng.integers(len(arrays), size=rng.integers(1, 3)):
        if len(x := arrays[k]) and rng.random() < 0.8:
            at = rng.integers(len(x))
            x[at] = rng.choice([x[at] // 2, x[at - 1], len(x), -1, 2**31, 2**62, -(2**62), 0])
            x[at] += rng.integers(-1, 2)
        else:
            arrays[k] = [x[:-1], x[::2], x[::-1].copy(), x.astype(np.float32)][rng.integers(4)]
    return arrays


def spoiled(Q, rng):
    native, p, tree = core.native, Q.shape[0], ordering.best_tree(Q, tuning.IN_CORE)
    values = SparseFactor(Q, tree, np.ones(p), silent).values
    graph, every, X = pattern(Q), np.arange(len(tree.parent)), np.ones((p, rng.choice([1, 5])))

    def indices(count=p):
        return np.empty(count, np.intp)

    def eliminate(*arrays):
        native.eliminate(native.sweep(arrays[:5], arrays[5], arrays[6:-1]), arrays[-1])

    def substitute(*arrays):
        sweep, shared = native.sweep(arrays[:5], arrays[5]), (arrays[7], np.zeros((3, X.shape[1])))
        native.substitute(sweep, arrays[6], X, p % 2, shared)

    calls = [
        (native.is_symmetric, *graph, Q.data),
        (native.breadth_first, *graph, indices(), indices()),
        (native.renumber, *graph, Q.data, tree.order, indices(p + 1), indices(Q.nnz), Q.data),
        (native.minimum_degree, *graph, indices()),
        (lambda *arrays: native.dissect(*arrays, 5, False), *graph, np.arange(p)),
        (lambda *arrays: native.analyse(*arrays, tuning.IN_CORE), *graph, tree.order),
        (eliminate, *tree.arrays, values, *graph, Q.data, tree.order, np.zeros(p), every),
        (
            lambda *a: native.descend(native.sweep(a[:5], a[5]), *a[6:]),
            *tree.arrays,
            values,
            every,
            np.zeros(p),
        ),
        (
            lambda *a: native.descend(native.sweep(tree.arrays, values), every, np.zeros(p), a),
            np.arange(p + 1),
            np.arange(p),
            np.minimum(np.arange(p) + 3, p - 1),
            np.zeros(p),
        ),
        (substitute, *tree.arrays, values, every, np.arange(p) % 3),
        (lambda *a: native.distances(*a[:3], p // 2, a[3]), *graph, Q.data, np.zeros(p)),
    ]
    for function, *arrays in calls * 3:
        with suppress(ValueError):
            function(*spoil(arrays, rng))


def trial(seed):
    rng = np.random.default_rng(seed)
    sound(Q := matrix(rng), rng)
    spoiled(Q, rng)


if __name__ == "__main__":
    end, first = time.monotonic() + float(sys.argv[1]), int(time.time()) * 10**6
    for seed in range(first, first + 10**6):
        core.native.use_width(2 << seed % 3)
        print(f"\rSeed {seed}, trial {seed - first + 1}", end="", flush=True)
        trial(seed)
        if time.monotonic() > end:
            break
    print(": no fault.")
