"""The inverse under the constraints C x = 0: H = N (NᵀA N)⁻¹Nᵀ, for a basis N of their solutions.

A may be singular, so another matrix B is factored, and `Constrained` makes up the difference. Three
are tried in turn. The first two add to A's diagonal in a few rows, which keeps its structure.

1. In a row for each constraint. That will do if the constraints are about A's null vectors.
2. In a row for each of A's least eigenvectors, which have to be found first.
3. B is dense: A within the subspace, and the identity outside. A need not even be semi-definite.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.linalg import svd

from ibmi_cli.factors.corrected import Constrained
from ibmi_cli.linalg import EPS, Array, Indices, blas
from ibmi_cli.linalg.dense import Breakdown, mirror
from ibmi_cli.linalg.qr import Projector, householder
from ibmi_cli.machine import has_room, require_memory
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.matrices.constraints import independent_columns
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.methods import dispatch
from ibmi_cli.methods.interface import Attempt, FailedAttempt, Request
from ibmi_cli.solver.candidates import Subspace
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.pseudo import rank
from ibmi_cli.solver.pseudo.choosing import null_spectrum, with_units
from ibmi_cli.solver.pseudo.spaces import is_graded
from ibmi_cli.solver.pseudo.spectrum import (
    SMALL,
    Spectrum,
    ceiling,
    decomposed,
    rough_norm,
    scaled_dense,
)
from ibmi_cli.solver.solution import Solution, first_verified

_COPIES = 14  # of C, in the bases and in the factor's thin terms
_ALWAYS_DENSE = 4096  # rows, up to which a dense factor takes a second or so
_DENSE = 0.1  # the share of entries above which a larger matrix would get such a factor anyway


class _Basis(NamedTuple):
    """Of the columns U: a projector on their complement, rows to pivot on, and log det UᵀU."""

    P: Projector
    pivots: Indices
    logdet: float

    @classmethod
    def of(cls, U: Array) -> "_Basis":
        """Elimination comes first. Unlike reflections, it keeps each row in its own units."""
        k, order = U.shape[1], blas.getrf(L := np.array(U, order="F"))
        logs = np.log(np.abs(L.diagonal()))
        L[:k] = np.tril(L[:k], -1) + np.eye(k)
        Q, R = householder(L)
        L[order] = Q
        logs += np.log(np.abs(R.diagonal()))
        return cls(Projector(L, null=True), order[:k], 2 * float(logs.sum()))


def constrained_inverse(checked: Checked, request: Request, C: Array) -> Solution | None:
    """None if A is not definite on the subspace. With `pseudo`, it may be singular there."""
    checked = with_units(checked)
    request = replace(request, scale=checked.scale, options=request.options.for_raised_rows)
    require_memory(_COPIES * 8 * C.size, "The constraints, which are held as dense columns,")
    U = independent_columns(C, checked.given, checked.scale)
    if request.options.pseudo:
        return _pseudo_inverse(checked, request, U)
    problem = _Problem(request, U)
    return (
        problem.with_raised(problem.scaled.pivots)
        or problem.with_raised_for(_few_null_vectors(checked, request))
        or problem.made_dense()
    )


class _Problem:
    """A under the constraints Uᵀx = 0."""

    def __init__(self, request: Request, U: Array) -> None:
        A, scale, (p, k) = request.A, request.scale, U.shape
        self.request = request
        self.scaled, self.actual = _Basis.of(U * scale[:, None]), _Basis.of(U)
        P, norm = self.scaled.P, rough_norm(A, scale)
        self.space = Subspace(scale, p - k, norm, P, P, slack=1, constraints=P)

    def with_raised(self, rows: Indices) -> Solution | None:
        A, scale = self.request.A, self.request.scale
        added = np.zeros(A.size)
        added[rows] = scale[rows] ** -2
        return self._verified(A.adjusted(None, added), rows)

    def with_raised_for(self, few: Spectrum | None) -> Solution | None:
        return self.with_raised(_Basis.of(few.vectors).pivots) if few else None

    def made_dense(self) -> Solution | None:
        """P Â P + Q Qᵀ is Â − Q Sᵀ − S Qᵀ, for S = ÂQ − Q (QᵀÂQ + 1)/2."""
        A, scale, Q = self.request.A, self.request.scale, self.scaled.P.Q
        is_sparse = A.size > _ALWAYS_DENSE and A.density(scale, 0.0) <= _DENSE
        if is_sparse or not has_room(3 * 8 * A.size**2):
            return None
        S = blas.gemm(B := scaled_dense(A, scale), Q)
        S -= (blas.gemm(Q, blas.gemm(Q.T, S)) + Q) / 2
        blas.gemm(np.hstack([Q, S]), np.hstack([S, Q]).T, B, -1.0, 1.0)
        B /= scale
        B /= scale[:, None]
        return self._verified(ArrayMatrix(mirror(B).T), np.arange(0))

    def _verified(self, B: Matrix, raised: Indices) -> Solution | None:
        self.request.failures.clear()
        return first_verified(self.request, self._attempts(B, raised), self.space)

    def _attempts(self, B: Matrix, raised: Indices) -> Iterator[Attempt]:
        request, scaled, actual = self.request, self.scaled, self.actual
        scale, inner = request.scale, 1 / np.sqrt(B.diagonal())
        for attempt in dispatch.attempts(replace(request, A=B, scale=inner, goal="factor")):
            try:
                H = Constrained(attempt.F, raised, scale, scaled.P, actual.P)
            except Breakdown:
                is_proof = not attempt.can_tighten
                request.failures.append(FailedAttempt(attempt.method, final=is_proof))
                continue
            if H.logdet is not None:  # for a basis N that is orthonormal in A's own units
                H.logdet += scaled.logdet - actual.logdet
            yield attempt._replace(F=H)
            if len(raised) and not attempt.can_tighten:  # another B is better than another method
                return
            del attempt, H  # make room for the next


def _few_null_vectors(checked: Checked, request: Request) -> Spectrum | None:
    try:
        options = request.options.with_any_method
        return null_spectrum(checked, options) if checked.A.size > SMALL else None
    except Breakdown:
        return None


def _pseudo_inverse(checked: Checked, request: Request, U: Array) -> Solution | None:
    """Each null vector of A that the constraints allow becomes one more constraint."""
    (p, k), scale, few = U.shape, checked.scale, _few_null_vectors(checked, request)
    spectrum = few or decomposed(checked.A, scale)
    count, negative = rank.zeros(spectrum, checked)
    if negative:  # it may still be definite under the constraints
        return _Problem(request, U).made_dense()
    V, cut = spectrum.vectors[:, :count], rank.Cut.of(spectrum, count, checked.A.diagonal())
    _, sines, turn = svd(blas.gemm(_Basis.of(U * scale[:, None]).P.Q.T, V))
    allowed = turn[np.count_nonzero(sines**2 > max(ceiling(p, 1.0), cut.left_out)) :]
    if k + len(allowed) >= p:
        return None
    problem = _Problem(request, np.hstack([U, scale[:, None] * blas.gemm(V, allowed.T)]))
    if not (found := problem.with_raised_for(few) or problem.made_dense()) or not len(allowed):
        return found
    gap, doubts = cut.in_words(checked.given, p - count, inf)
    # Those constraints are exact for the verification, but units magnify their errors.
    error = max(cut.left_out, EPS) / cut.kept[0]
    if is_graded(scale) and error * (scale.max() / scale.min()) ** 2 > request.options.tol:
        doubts += (
            "This pseudo-inverse may depend on rounding errors, as the rows have such different "
            "units. Rescale the variables, or give a constraint for each null vector.",
        )
    told = f"the constraints take {k}, and null vectors of the matrix {len(allowed)} more; {gap}"
    return found._replace(cut=f"Rank {found.rank} of {p}: {told}.", warnings=doubts)
