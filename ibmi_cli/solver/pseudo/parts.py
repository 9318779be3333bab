"""The pseudo-inverse of independent parts is made of theirs. Each has its own null vectors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from ibmi_cli.factors.composed import BlockDiagonal, by_parts
from ibmi_cli.factors.dense import Explicit
from ibmi_cli.linalg import CACHE_ENTRIES, Array, Indices
from ibmi_cli.linalg.threads import results
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import spans
from ibmi_cli.matrices.components import LARGEST_SHARE, Split, split
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.methods.interface import Attempt, Request
from ibmi_cli.options import silent, tracked
from ibmi_cli.solver.candidates import Subspace
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.pseudo.rank import Cut
from ibmi_cli.solver.pseudo.routes import Found, no_digit
from ibmi_cli.solver.pseudo.spectrum import SMALL
from ibmi_cli.solver.pseudo.stacks import Part, stacked
from ibmi_cli.solver.solution import first_verified

_TINY = 128  # rows, up to which all eigenvalues of a part take less than the Python around them
_FEW_PARTS = 100  # the null vectors of so many are found quickly in the whole


def parts_of(request: Request, filled: Indices) -> Split | None:
    """Of these rows, if they fall apart and that helps."""
    by_name = request.options.method == "blocks"
    may_split = by_name or (request.options.method == "auto" and len(filled) > SMALL)
    if not may_split or (labels := request.A.components()) is None:
        return None
    sizes = np.unique(labels[filled], return_counts=True)[1]
    is_mostly_one = sizes.max() > LARGEST_SHARE * len(filled) and len(sizes) <= _FEW_PARTS
    if len(sizes) == 1 or (is_mostly_one and request.goal == "array" and not by_name):
        return None
    return split(labels, filled, _TINY)


def of_parts(
    checked: Checked,
    request: Request,
    pieces: Split,
    alone: Callable[[Checked, Request], Found | None],
) -> Found | None:
    """Tiny parts are done in stacks, and the others `alone`. In the rows of none, H is zero."""
    p = checked.A.size
    entries = 4 * sum(i.size * i.shape[1] for i in pieces.stacks)  # two roots, two projectors
    if request.goal == "array":  # beside the result, a copy of each part and its inverse
        entries += p**2 + 2 * sum(len(i) ** 2 for i in pieces.others)
    require_memory(8 * entries, "This pseudo-inverse")
    batches = [
        i[some]
        for i in pieces.stacks
        for some in spans(slice(0, len(i)), 4 * CACHE_ENTRIES // i.shape[1] ** 2)
    ]
    done = [*results(partial(stacked, checked, checked.rounding, request.options.tol), batches)]
    parts = [part for part, _ in done if part]
    left = [*pieces.others, *(rows for _, doubtful in done for rows in doubtful)]
    method, warnings = "blocks", tuple[str, ...]()
    options = replace(request.options, progress=silent) if left[1:] else request.options
    for rows in tracked(request.options.progress, "Parts", left, len(left)):
        part = checked.part(rows)
        if (found := alone(part, Request(part.A, part.scale, options, request.goal))) is None:
            return None
        parts.append(_as_part(rows, part.scale, found))
        method, warnings = found.solution.method, warnings + found.solution.warnings

    places, factors, _, spaces = zip(*parts, strict=True)
    scale = np.ones(p)
    scale[np.concatenate(places)] = np.concatenate([each.scale for each in spaces])
    space = Subspace(
        scale=scale,
        rank=sum(each.rank for each in spaces),
        norm=max(each.norm for each in spaces),
        scaled=partial(by_parts, places, [each.scaled for each in spaces]),
        perturbed=partial(by_parts, places, [each.perturbed for each in spaces]),
        cleaned=any(each.cleaned for each in spaces),
        by_input=any(each.by_input for each in spaces),
    )
    whole = Attempt("blocks" if parts[1:] else method, BlockDiagonal(p, places, factors))
    if not (solution := first_verified(replace(request, failures=[]), [whole], space)):
        raise no_digit()
    return Found(solution._replace(warnings=warnings), _joined(parts), space)


def _as_part(rows: Indices, scale: Array, found: Found) -> Part:
    solution, cut, space = found
    H = solution.inverse
    F = Explicit(ArrayMatrix(H), solution.logdet) if isinstance(H, np.ndarray) else H
    return Part(rows, F, cut, space or Subspace(scale, len(rows), cut.norm, np.asarray, np.asarray))


def _joined(parts: list[Part]) -> Cut:
    cuts = [part.cut for part in parts]
    known = [part.cut.kept[-1] for part in parts if len(part.cut.kept) < part.space.rank]
    kept = np.sort(np.concatenate([cut.kept for cut in cuts]))
    return Cut(
        max(cut.left_out for cut in cuts),
        kept[kept <= min(known, default=inf)],  # above, some are missing, and gaps mean nothing
        max(cut.norm for cut in cuts),
        0.0 if cuts[1:] else cuts[0].unit,
        np.sort(np.concatenate([part.rows[part.cut.emptied] for part in parts])),
    )
