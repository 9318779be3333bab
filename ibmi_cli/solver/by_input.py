"""`tol="input"`: the noise that it allows for, and when to offer it."""

from dataclasses import replace

import numpy as np

from ibmi_cli.matrices.noise import Noise, rank_at_cut, without_noise
from ibmi_cli.methods.interface import Request
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.solution import Solution
from ibmi_cli.spelling import option

_LARGE = 3000  # rows. Below, even Cholesky takes under half a second
_HIGH_RANK = 100  # of the top coupling. Below, half of it saves little
_DENSE_RANK = 8  # Cholesky costs as much as a rank of one in so many rows


def with_noise(request: Request, checked: Checked) -> Request:
    """The same, if the input shows no rounding."""
    if checked.rounding is None:
        return request
    return replace(request, noise=Noise(checked.A, checked.scale, checked.rounding))


def offer(solution: Solution, checked: Checked, request: Request) -> str:
    """A note, if reproducing the input's rounding is what kept the matrix from compressing."""
    options, rank = request.options, next(iter(solution.ranks), None)
    is_slow = solution.method == "cholesky" or (rank or 0) >= _HIGH_RANK
    could_compress = options.method in ("auto", "multilevel") and not options.subspace_option
    if options.tol_by_input or request.A.size < _LARGE or not (is_slow and could_compress):
        return ""
    noisy = with_noise(request, checked)
    if not (noisy.noise and noisy.tolerance() > options.tol):
        return ""
    try:
        if not _is_mostly_noise(request, noisy.noise, rank or request.A.size // _DENSE_RANK):
            return ""
    except MemoryError:  # a note is not worth the result
        return ""
    return (
        f"This was slow because the entries are rounded to {noisy.noise.rounding.name}, and tol = "
        f"{options.tol:g} has that noise reproduced. {option('tol', 'input')} asks only for the "
        "accuracy that the rounding leaves, and is faster."
    )


def _is_mostly_noise(request: Request, noise: Noise, rank: int) -> bool:
    """Whether the coupling of A's halves has under half of this rank, but for its noise."""
    A, scale, most = request.A, request.scale, rank // 2
    if coordinate := A.coordinate(scale, noise.for_ordering):
        order = np.argsort(coordinate(np.arange(A.size)))
        A, scale = A.permuted(order), scale[order]
    I, J = slice(0, A.size // 2), slice(A.size // 2, A.size)
    floor = noise.beside_diagonal(J.start)
    UV = without_noise(A, I, J, scale, floor, min(rank_at_cut(A, I, J, scale, floor), most), most)
    return UV is not None and UV[0].shape[1] <= most
