"""Sparse Cholesky with dense fronts, and selected inversion by the paper's block formula.

    ordering   an order of elimination that fills few zeros in
    libraries  the same, without the core
    fronts     which rows are eliminated together, and which later rows they touch
    tree       those fronts as arrays, and the order in which threads can take them
    factor     the factor F, and how it is applied
    inverse    the diagonal, blocks, or all of H
    tuning     the constants, and when the method pays

docs/method.md derives it. Nothing is compressed, so the result is as accurate as Cholesky's.
"""

from collections.abc import Iterator
from math import inf

from ibmi_cli import core
from ibmi_cli.errors import ResourceError, log
from ibmi_cli.factors.composed import Permuted
from ibmi_cli.machine import available_memory, has_room, require_memory
from ibmi_cli.methods.interface import Attempt, Request
from ibmi_cli.methods.sparse import tuning
from ibmi_cli.spelling import option

BREAKDOWN_IS_PROOF = True


def attempts(request: Request) -> Iterator[Attempt]:
    """One attempt. Under `auto`, only if the matrix and its factor are both mostly zeros."""
    A, p, options = request.A, request.A.size, request.options
    by_name = options.method == "sparse"
    if not by_name and p < tuning.SMALLEST:
        return
    most = inf if by_name else tuning.most_entries(p)
    if not by_name and A.density(request.scale, options.tol) * p**2 > most:
        return

    # SciPy's sparse modules are slow to load.
    from ibmi_cli.methods.sparse import factor, ordering

    room = available_memory() / tuning.BYTES_AN_ENTRY
    if (entries := A.sparse_form(min(most, room))) is None:
        if by_name:
            raise ResourceError(
                "The matrix has too many entries that are not zero to be held in sparse form. Use "
                f"{option('method', 'auto')}."
            )
        return
    plan, near = ordering.planned(entries, tuning.costs(request), options.plans)
    tree = plan.tree
    if not by_name and tree.peak_bytes > tuning.LARGEST_FILL * 8 * p**2 and has_room(8 * p**2):
        log.info("sparse: left, as the factor would be nearly dense")
        return
    log.info("sparse: %d fronts, the largest of %d rows", len(tree.parent), tree.widest)
    require_memory(tree.peak_bytes, "The sparse factor, with the zeros that it fills in,")
    needed = tree.peak_bytes + tuning.result_bytes(request)
    if not (by_name or has_room(needed)):
        log.info("sparse: left, as there is no room for the factor beside the result")
        return
    require_memory(needed, "The sparse factor, beside the result,")

    F = factor.SparseFactor(near, tree, request.scale[plan.first_order], options.progress)
    order, is_shared = plan.first_order[tree.order], bool(core.native and F.shares.runs)
    yield Attempt("sparse", Permuted(F, order), entries.dot, shares_solves=is_shared)
