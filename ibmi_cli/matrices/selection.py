"""`--keep` and `--drop`: which rows and columns of an input are inverted."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, ItemsView, Iterable, Mapping, Sequence, Set
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.errors import InputError, warn
from ibmi_cli.linalg import Indices
from ibmi_cli.matrices.base import Mask, Matrix
from ibmi_cli.matrices.foreign import is_instance
from ibmi_cli.matrices.inputs import Input, Margins, as_input
from ibmi_cli.matrices.labelled import Axis, Labelled, labelled, matching
from ibmi_cli.matrices.labels import is_count
from ibmi_cli.spelling import option

Rows: TypeAlias = str | slice | ArrayLike | Iterable[object]
"""Labels, positions from 0, or a mask. Text is read as on the command line."""

_RANGE = re.compile(r"(\d{1,18}):(\d{1,18})")
_NO_POSITION = (bool, np.bool_, float, np.floating)
_MOST_COMMAS = 8  # of a label that stands in a list. One with more is given alone
_LONGEST_OFFER = 1000  # characters that a message asks the user to paste


class Listed(ABC):
    """A choice from a file, whose layout only the labels of the matrix can settle."""

    @abstractmethod
    def mask(self, chooser: "Chooser") -> Mask: ...


def chosen_input(
    data: Any, keep: Sequence[Rows], drop: Sequence[Rows], stacks: bool = False
) -> Input:
    """`chosen`, of what a user holds in Python."""
    return chosen(as_input(_unmasked(data) if keep or drop else data, stacks=stacks), keep, drop)


def chosen_alike(data: Any, whole: Margins, places: Indices | None) -> Input:
    """The rows that stood at these `places` in another matrix. Labels go before positions."""
    given = as_input(data if places is None else _unmasked(data))
    if (size := given.matrix.size) != whole.size:
        raise InputError(
            f"The new matrix has {size} rows, and the first had {whole.size}"
            f"{' before any were dropped' * (places is not None)}. Use factorize for another size."
        )
    notes = list(given.notes)
    order = matching(
        given.axes[::-1], whole.axes[::-1], "the new matrix", "the first's", notes.append
    )
    given = replace(given, notes=tuple(notes))
    if order is not None and (np.diff(order) < 0).any():
        rows = order if places is None else order[places]
        return _taken(given, rows, given.matrix.permuted(rows))
    if whole.axes:
        given = replace(given, labels=whole.labels, row_labels=whole.row_labels, axes=whole.axes)
    return given if places is None else selected(given, places)


def _unmasked(data: Any) -> Any:
    """The masked entries may all be in rows that go."""
    is_masked = is_instance(data, "numpy.ma", "MaskedArray") and data.dtype.kind == "f"
    return data.filled(np.nan) if is_masked else data


def chosen(given: Input, keep: Sequence[Rows | Listed], drop: Sequence[Rows | Listed]) -> Input:
    """What any of `keep` names, by default all, less what any of `drop` does."""
    if not (keep or drop):
        return given
    kept, doubts = np.full(given.matrix.size, not keep), list(given.warnings)
    flags = option("keep"), option("drop")
    for flag, choices, stays in zip(flags, (keep, drop), (True, False), strict=True):
        for choice in choices:
            kept[Chooser(given.uncut, flag, doubts.append).mask(choice)] = stays
    if not kept.any():
        used = " and ".join(flag for flag, each in zip(flags, (keep, drop), strict=True) if each)
        raise InputError(f"The choice is empty: no row is left by {used}. Choose at least one.")
    return selected(replace(given, warnings=tuple(doubts)), np.flatnonzero(kept))


def selected(given: Input, rows: Indices) -> Input:
    """These rows, which ascend, with their columns and labels."""
    if len(rows) == given.matrix.size:
        return given
    return _taken(given, rows, given.matrix.selected(rows))


def _taken(given: Input, rows: Indices, matrix: Matrix) -> Input:
    labels, row_labels = (
        each and tuple(each[i] for i in rows.tolist()) for each in (given.labels, given.row_labels)
    )
    return replace(
        given,
        matrix=matrix,
        labels=labels,
        row_labels=row_labels,
        axes=[axis[rows] for axis in given.axes],
        cut_from=given.uncut,
        places=given.as_given(rows),
    )


def in_words(given: Input, rows: Indices) -> str | None:
    """A SEL that names just these rows, which ascend, in the user's file; None if it is long."""
    whole, places = given.uncut, given.as_given(rows)
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    texts = [",".join(f"{run[0]}:{run[-1] + 1}" for run in runs)]
    if (labels := whole.row_labels or whole.labels) and not is_count(labels):
        texts.insert(0, ",".join(labels[i] for i in places))
    for text in texts:
        if len(text) <= _LONGEST_OFFER and text.isprintable() and not text.startswith("@"):
            try:  # labels may repeat, or look like ranges
                named = Chooser(whole, option("drop"), warn).mask(text)
            except InputError:
                continue
            if np.array_equal(np.flatnonzero(named), places):
                return text
    return None


def as_choice(given: Input, rows: Indices) -> list[int] | list[bool]:
    """A value of `drop` for these positions as given: a mask, if they look like labels."""
    whole = given.uncut
    labels = whole.row_labels or whole.labels or ()
    if is_count(labels) or {*labels, *(whole.labels or ())}.isdisjoint(map(str, rows)):
        return [int(i) for i in rows]
    return [bool(bit) for bit in np.isin(np.arange(whole.size), rows)]


class Chooser:
    """Turns one choice into a mask."""

    def __init__(self, given: Margins, flag: str, warn: Callable[[str], None]) -> None:
        self.given, self.size, self.flag, self.warn = given, given.size, flag, warn
        self.places: dict[str, list[int]] = defaultdict(list)
        for i, label in enumerate(given.labels or ()):
            self.places[label].append(i)
        known = set(self.places)  # a label of a column goes before the same one of another row
        for i, label in enumerate(given.row_labels or ()):
            if label not in known:
                self.places[label].append(i)

    def mask(self, choice: Rows | Listed) -> Mask:
        if isinstance(choice, Listed):
            return choice.mask(self)
        if isinstance(choice, str):
            return self.union(map(self.named, self.terms(choice)))
        if isinstance(choice, slice):
            ends = (choice.start, choice.stop, choice.step)
            if not all(end is None or isinstance(end, Integral) for end in ends) or ends[2] == 0:
                raise InputError(f"A slice for {self.flag} must be of positions, not {choice}.")
            return self.union([choice])
        if isinstance(choice, Mapping | ItemsView):
            return self._mapped(dict(choice))
        return self._listed(choice)

    def union(self, parts: Iterable[Any]) -> Mask:
        mask = np.zeros(self.size, dtype=bool)
        for rows in [parts] if isinstance(parts, np.ndarray) else parts:
            mask[rows] = True
        return mask

    def keyed(self, parts: Iterable[Any], bits: Sequence[Any], source: str = "") -> Mask:
        """A mask whose entries name their rows. If all are true, it need not name every row."""
        pairs = list(zip(parts, bits, strict=True))
        true = self.union(rows for rows, bit in pairs if bit)
        false = self.union(rows for rows, bit in pairs if not bit)
        if false.any() and (unsettled := true == false).any():
            i, labels = int(unsettled.argmax()), self.given.labels
            row = repr(labels[i]) if labels else f"position {i}"
            fault = "is both true and false" if true[i] else "has no entry"
            raise InputError(
                f"The mask for {self.flag}{source} {fault} for {row}. Give one entry for each row."
            )
        return true

    def _mapped(self, entries: dict[Any, Any]) -> Mask:
        rows, values = self._rows(list(entries)), list(entries.values())
        if all(map(_is_bit, values)):
            return self.keyed(rows, values)
        if any(value is not None for value in values):
            self.warn(
                f"The values of the dictionary for {self.flag} are not all true or false, so every "
                "key was taken. To leave no doubt, pass a list of labels."
            )
        return self.union(rows)

    def _listed(self, choice: Any) -> Mask:
        held = labelled(choice)
        if len(getattr(choice, "shape", ())) == 2 and not isinstance(choice, np.ndarray):
            return self._tabled(held)
        values = np.asarray(choice) if hasattr(choice, "dims") else choice  # xarray has no tolist
        items = values.tolist() if hasattr(values, "tolist") else values
        is_many = isinstance(items, Iterable) and not isinstance(items, str | bytes)
        items = list(items) if is_many else [items]
        own = held.rows[0].names if held.rows else ()
        by_label = not is_count(own) and all(label in self.places for label in own)
        # Three numbers that are all 0 or 1 repeat one, so they are not meant as positions.
        are_few_positions = len(items) <= 2 and not any(isinstance(x, _NO_POSITION) for x in items)
        may_be_mask = not are_few_positions or (by_label and len(items) == self.size)
        if may_be_mask and all(map(_is_bit, items)):
            if isinstance(choice, Set):
                raise InputError(f"A set has no order, so it is no mask for {self.flag}.")
            return self._aligned(items, held.rows)
        mask = self.union(self._rows(items))
        are_numbers = all(isinstance(item, Integral) for item in items)
        if by_label and are_numbers and (mask != self.union(map(self.named, own))).any():
            self.warn(
                f"For {self.flag}, the numbers were taken and not the labels beside them. If the "
                "labels were meant, pass those alone."
            )
        return mask

    def _tabled(self, table: Labelled) -> Mask:
        """A frame is a mask, as one column or as one row."""
        values = np.asarray(table.values)
        if 1 not in values.shape or not all(map(_is_bit, entries := values.ravel().tolist())):
            raise InputError(
                f"{self.flag} is a table of shape {values.shape}, and not one column or row of "
                "true and false. Pass one of its columns, or a list of its labels."
            )
        return self._aligned(entries, table.rows if len(values) > 1 else table.columns)

    def _aligned(self, bits: list[Any], labels: Sequence[Axis]) -> Mask:
        order = matching(labels, self.given.axes, "the mask", "the matrix's", self.warn)
        return self.fitting(bits)[slice(None) if order is None else order]

    def _rows(self, items: list[Any]) -> Iterable[Any]:
        """What each of these labels or positions stands for."""
        if not all(isinstance(item, Integral) for item in items):
            return map(self.named, map(str, items))
        labels = self.given.row_labels or self.given.labels
        are_positions = all(-self.size <= item < self.size for item in items)
        if labels and not is_count(labels) and any(str(item) in self.places for item in items):
            # As in `[]` of each library: pandas goes by label, and the others by position.
            as_labels = not are_positions or all(axis.of_pandas for axis in self.given.axes)
            if are_positions and any(labels[item] != str(item) for item in items):
                taken, other = ("labels", "positions") if as_labels else ("positions", "labels")
                self.warn(
                    f"The numbers for {self.flag} were taken as {taken}, not as {other}. Pass "
                    "labels as text, or positions as a mask, to leave no doubt."
                )
            if as_labels:
                return map(self.named, map(str, items))
        if not are_positions:
            worst = max(items, key=abs)
            raise InputError(
                f"{self.flag} names position {worst}, and the matrix has {self.size} rows, which "
                "count from 0."
            )
        return np.array(items, dtype=np.intp)

    def fitting(self, mask: Any, source: str = "") -> Mask:
        if len(mask) != self.size:
            raise InputError(
                f"The mask for {self.flag}{source} has {len(mask)} entries, and the matrix has "
                f"{self.size} rows. Its length must be the same: give a 0 or a 1 for each row."
            )
        return np.array(mask, dtype=bool)

    def terms(self, text: str) -> Iterable[str]:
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

    def knows(self, term: str) -> bool:
        return term in self.places or _RANGE.fullmatch(term) is not None

    def named(self, term: str, source: str = "") -> Any:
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


def _is_bit(item: object) -> bool:
    return isinstance(item, Real | np.bool_) and item in (0, 1)
