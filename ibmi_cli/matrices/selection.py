"""`--keep` and `--drop`: which rows and columns of an input are inverted."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.errors import InputError, warn
from ibmi_cli.linalg import Indices
from ibmi_cli.matrices.base import Mask
from ibmi_cli.matrices.inputs import Input, Margins
from ibmi_cli.matrices.labels import aligned, axes_of, is_count

Rows: TypeAlias = str | slice | ArrayLike | Iterable[object]
"""Labels, positions from 0, or a mask. Text is read as on the command line."""

_RANGE = re.compile(r"(\d{1,18}):(\d{1,18})")
_MOST_COMMAS = 8  # of a label that stands in a list. One with more is given alone
_LONGEST_OFFER = 1000  # characters that a message asks the user to paste


@dataclass(frozen=True)
class Listed:
    """The lines of a file: labels and ranges, or perhaps the entries of a mask."""

    name: str
    labels: Sequence[str]
    mask: Sequence[bool] | None


def chosen(given: Input, keep: Sequence[Rows | Listed], drop: Sequence[Rows | Listed]) -> Input:
    """What any of `keep` names, by default all, less what any of `drop` does."""
    if not (keep or drop):
        return given
    kept, notes = np.full(given.matrix.size, not keep), list(given.notes)
    for flag, choices in (("--keep", keep), ("--drop", drop)):
        for choice in choices:
            kept[_Reader(given.uncut, flag, notes.append).mask(choice)] = flag == "--keep"
    if not kept.any():
        flags = " and ".join(["--keep"] * bool(keep) + ["--drop"] * bool(drop))
        raise InputError(f"The choice is empty: no row is left by {flags}. Choose at least one.")
    return selected(replace(given, notes=tuple(notes)), np.flatnonzero(kept))


def selected(given: Input, rows: Indices) -> Input:
    """These rows, which ascend, with their columns and labels."""
    if len(rows) == given.matrix.size:
        return given
    labels, row_labels = (
        each and tuple(each[i] for i in rows.tolist()) for each in (given.labels, given.row_labels)
    )
    return replace(
        given,
        matrix=given.matrix.selected(rows),
        labels=labels,
        row_labels=row_labels,
        axes=[axis[rows] for axis in given.axes],
        cut_from=given.uncut,
        places=rows if given.places is None else given.places[rows],
    )


def in_words(given: Input, rows: Indices) -> str | None:
    """A SEL that names just these rows, which ascend, in the user's file; None if it is long."""
    whole, places = given.uncut, rows if given.places is None else given.places[rows]
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    texts = [",".join(f"{run[0]}:{run[-1] + 1}" for run in runs)]
    if (labels := whole.row_labels or whole.labels) and not is_count(labels):
        texts.insert(0, ",".join(labels[i] for i in places))
    for text in texts:
        if len(text) <= _LONGEST_OFFER and text.isprintable() and not text.startswith("@"):
            try:  # labels may repeat, or look like ranges
                named = _Reader(whole, "--drop", warn).mask(text)
            except InputError:
                continue
            if np.array_equal(np.flatnonzero(named), places):
                return text
    return None


class _Reader:
    """Turns one choice into a mask."""

    def __init__(self, given: Margins, flag: str, note: Callable[[str], None]) -> None:
        self.given, self.size, self.flag, self.note = given, given.size, flag, note
        self.places: dict[str, list[int]] = defaultdict(list)
        for i, label in enumerate(given.labels or ()):
            self.places[label].append(i)
        known = set(self.places)  # a label of a column goes before the same one of another row
        for i, label in enumerate(given.row_labels or ()):
            if label not in known:
                self.places[label].append(i)

    def mask(self, choice: Rows | Listed) -> Mask:
        mask = np.zeros(self.size, dtype=bool)
        for rows in self._rows(choice):
            mask[rows] = True
        return mask

    def _rows(self, choice: Any) -> Iterable[Any]:
        if isinstance(choice, str):
            return map(self._named, self._terms(choice))
        if isinstance(choice, Listed):
            are_labels = all(label in self.places for label in choice.labels)
            if choice.mask is not None and (len(choice.mask) == self.size or not are_labels):
                return [self._fitting(choice.mask, f" in {choice.name}")]
            terms = (term for line in choice.labels for term in self._terms(line))
            return (self._named(term, f", from {choice.name},") for term in terms)
        if isinstance(choice, slice):
            ends = (choice.start, choice.stop, choice.step)
            if not all(end is None or isinstance(end, Integral) for end in ends) or ends[2] == 0:
                raise InputError(f"A slice for {self.flag} must be of positions, not {choice}.")
            return [choice]
        return self._listed(choice)

    def _listed(self, choice: Any) -> Iterable[Any]:
        items = choice.tolist() if hasattr(choice, "tolist") else choice
        items = list(items) if isinstance(items, Iterable) else [items]
        if items and _is_mask(items):
            if len(axes_of(choice)) == 1:
                items = aligned(choice, self.given.axes, "the mask", "the matrix's", self.note)
            return [self._fitting(items)]
        if not all(isinstance(item, Integral) for item in items):
            return map(self._named, map(str, items))
        labels = self.given.row_labels or self.given.labels
        are_positions = all(-self.size <= item < self.size for item in items)
        if labels and not is_count(labels) and any(str(item) in self.places for item in items):
            if are_positions and any(labels[item] != str(item) for item in items):
                self.note(
                    f"The numbers for {self.flag[2:]} were taken as labels, not as positions. Pass "
                    "labels as text, or positions as a mask, to leave no doubt."
                )
            return map(self._named, map(str, items))
        if not are_positions:
            worst = max(items, key=abs)
            raise InputError(
                f"{self.flag} names position {worst}, and the matrix has {self.size} rows, which "
                "count from 0."
            )
        return [np.array(items, dtype=np.intp)]

    def _fitting(self, mask: Any, source: str = "") -> Mask:
        if len(mask) != self.size:
            raise InputError(
                f"The mask for {self.flag}{source} has {len(mask)} entries, and the matrix has "
                f"{self.size} rows. Its length must be the same: give a 0 or a 1 for each row."
            )
        return np.array(mask, dtype=bool)

    def _terms(self, text: str) -> Iterable[str]:
        """Split at commas, except those inside a label."""
        if text in self.places:
            return [text]
        pieces, terms = text.split(","), []
        while pieces:
            longest = min(len(pieces), _MOST_COMMAS + 1)
            joins = (
                n for n in range(longest, 1, -1) if ",".join(pieces[:n]).strip() in self.places
            )
            count = next(joins, 1)
            terms.append(",".join(pieces[:count]).strip())
            del pieces[:count]
        if not any(terms):
            raise InputError(f"{self.flag} is empty. Give labels, START:STOP or @FILE.")
        return filter(None, terms)

    def _named(self, term: str, source: str = "") -> Any:
        if term in self.places:
            return self.places[term]
        if not (match := _RANGE.fullmatch(term)):
            raise InputError(f"{self.flag}: {term[:60]!r}{source} {self._unknown(term)}")
        start, stop = map(int, match.groups())
        if start >= stop:
            raise InputError(
                f"{self.flag} {term} is an empty range. It counts from 0, and leaves STOP out."
            )
        if stop > self.size:
            raise InputError(f"{self.flag} {term} passes the order of the matrix, {self.size}.")
        return slice(start, stop)

    def _unknown(self, term: str) -> str:
        from difflib import get_close_matches

        ranges = "Rows by position are START:STOP, from 0 and without STOP: 0:1 is the first."
        if not self.places:
            return f"is no range, and the matrix has no labels. {ranges}"
        if term.isdecimal():
            return f"is no label of the matrix. {ranges}"
        holding = [label for label in self.places if term.casefold() in label.casefold()]
        near = get_close_matches(term, self.places) or holding
        shown = ", ".join(repr(label[:60]) for label in (near or list(self.places))[:3])
        return f"is no label of the matrix. {'Nearest to it' if near else 'Its first'}: {shown}."


def _is_mask(items: list[Any]) -> bool:
    """Three numbers that are all 0 or 1 repeat one, so they are not meant as positions."""
    if all(isinstance(item, bool | np.bool_) for item in items):
        return True
    are_bits = all(isinstance(item, Real) and item in (0, 1) for item in items)
    return are_bits and (len(items) > 2 or not isinstance(items[0], Integral))
