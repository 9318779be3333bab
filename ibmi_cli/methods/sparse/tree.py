"""A tree of fronts, as the flat arrays that Python and the core share."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ibmi_cli.linalg import Array, Indices

_FLOPS_AN_ENTRY, _FLOPS_A_FRONT = 30, 3e4  # the core's time beside its arithmetic
_LEAST_TASK = 2e7  # flops. Handing a task to a thread takes a fifth as long


class Front(NamedTuple):
    """It eliminates its `own` rows, r, which touch the `later` rows, s.

    Attributes:
        parent: The number of the front that gets what is left of s; −1 for a root.
        place: Where the later rows stand in that front, whose own rows come first.
    """

    own: slice
    later: Indices
    parent: int
    place: Indices

    @property
    def shape(self) -> tuple[int, int]:
        return self.own.stop - self.own.start, len(self.later)


class Shares(NamedTuple):
    """Of a solve: runs of subtrees that go side by side, and the top fronts."""

    runs: list[Indices]
    top: Indices
    rows: Indices  # of the top fronts
    slots: Indices  # for each row of the factor, its place among those, from 1; or else 0


@dataclass(frozen=True)
class FrontTree:
    """The fronts of A[order, order]. Each comes right after its descendants.

    Front k owns the rows starts[k]:starts[k + 1], and has the entries ends[k]:ends[k + 1] of
    `later` and `place`.
    """

    order: Indices
    starts: Indices
    ends: Indices
    later: Indices
    place: Indices
    parent: Indices
    _waves: dict[int, list[list[Indices]]] = field(default_factory=dict, init=False)
    _shares: dict[int, Shares] = field(default_factory=dict, init=False)

    @property
    def arrays(self) -> tuple[Indices, ...]:
        return self.starts, self.ends, self.later, self.place, self.parent

    @cached_property
    def fronts(self) -> list[Front]:
        spans = (map(slice, x[:-1].tolist(), x[1:].tolist()) for x in (self.starts, self.ends))
        return [
            Front(own, self.later[stored], up, self.place[stored])
            for own, stored, up in zip(*spans, self.parent.tolist(), strict=True)
        ]

    @cached_property
    def shapes(self) -> tuple[Indices, Indices]:
        """r and s of each front."""
        return np.diff(self.starts), np.diff(self.ends)

    @cached_property
    def offsets(self) -> Indices:
        """Where each front's L, and then its E, start among the values of a factor."""
        r, s = self.shapes
        return np.append(0, np.cumsum(r * (r + s)))

    @cached_property
    def pivots(self) -> Indices:
        """Where its diagonal lies among those."""
        r = self.shapes[0]
        first = np.repeat(self.offsets[:-1] - self.starts[:-1] * (r + 1), r)
        return np.asarray(first + np.arange(len(self.order)) * np.repeat(r + 1, r))

    @cached_property
    def front_of(self) -> Indices:
        return np.repeat(np.arange(len(self.parent)), self.shapes[0])

    @cached_property
    def widest(self) -> int:
        return int(np.add(*self.shapes).max())

    @cached_property
    def flops(self) -> Array:
        """About the time that the core takes to eliminate each front."""
        r, s = (x.astype(np.float64) for x in self.shapes)
        return r**3 / 3 + (r * s + _FLOPS_AN_ENTRY * s) * (r + s) + _FLOPS_A_FRONT

    @cached_property
    def peak_bytes(self) -> int:
        """The factor, beside the most that fronts hold at once while it is made."""
        r, s = (x.astype(np.float64) for x in self.shapes)
        taken_in = np.bincount(self.parent + 1, s * s, len(s) + 1)[1:]
        held = np.cumsum(r * (r + s) + s * s - taken_in) + taken_in
        return 8 * int((held + r * (r + s) * (s > 0)).max())  # L and E are copies

    def runs(self, work: Array, each: float) -> tuple[list[Indices], Indices]:
        """Runs of whole subtrees, with about so much work each; and the top fronts, above those."""
        run = (np.cumsum(work) // each).astype(np.intp)
        is_top, parent = np.zeros(len(run), bool), self.parent
        for k in np.unique(parent[(parent >= 0) & (run[parent] != run)]).tolist():
            while k >= 0 and not is_top[k]:
                is_top[k], k = True, parent[k]
        low = np.flatnonzero(~is_top)
        return np.split(low, np.flatnonzero(np.diff(run[low])) + 1), np.flatnonzero(is_top)

    def waves(self, tasks: int) -> list[list[Indices]]:
        """The fronts in tasks, from the leaves up. Those of a wave do not depend on each other.

        The first wave has about `tasks` runs of subtrees. The top fronts follow, in paths.
        """
        if tasks not in self._waves:
            self._waves[tasks] = self._find_waves(tasks)
        return self._waves[tasks]

    def _find_waves(self, tasks: int) -> list[list[Indices]]:
        runs, top = self.runs(self.flops, max(self.flops.sum() / tasks, _LEAST_TASK))
        waves, parent = [runs], self.parent
        paths: list[tuple[int, list[int]]] = []  # each with its wave
        arriving = defaultdict[int, list[tuple[int, list[int]]]](list)
        for k in top.tolist():
            if len(below := arriving.pop(k, [])) != 1:
                paths += (below := [(1 + max((wave for wave, _ in below), default=0), [])])
            below[0][1].append(k)
            arriving[int(parent[k])] += below
        for number in sorted({wave for wave, _ in paths}):
            waves.append([np.array(path) for wave, path in paths if wave == number])
        return [sorted(wave, key=lambda task: -self.flops[task].sum()) for wave in waves]

    def shares(self, count: int) -> Shares:
        """For so many threads."""
        if count not in self._shares:
            self._shares[count] = self._find_shares(count)
        return self._shares[count]

    def _find_shares(self, count: int) -> Shares:
        r = self.shapes[0]
        if count > 1:
            entries = np.diff(self.offsets).astype(np.float64)
            runs, top = self.runs(entries, (entries.sum() + 1) / count)
            rows = np.flatnonzero(np.repeat(np.bincount(top, minlength=len(r)), r))
            if len(runs) > 1 and count * len(rows) < len(self.order):  # unlike in a long band
                slots = np.zeros(len(self.order), np.intp)
                slots[rows] = 1 + np.arange(len(rows))
                return Shares(runs, top, rows, slots)
        return Shares([], np.arange(len(r)), r[:0], r[:0])
