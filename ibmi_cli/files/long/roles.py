"""Which columns of a table name an entry's row and column, and which holds its value."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, permutations
from operator import eq
from typing import Any

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import listing, quote
from ibmi_cli.spelling import option

SAMPLE = 4096  # lines that show which column is which
MOST_COLUMNS = 12  # enough for two labels with their bins' edges or families, and several values
_DIAGONAL_LINES = 10  # so many show two columns to be labels, however few others they share


@dataclass(frozen=True)
class Roles:
    """Of the columns of a table, by position."""

    row: int
    column: int
    numeric: list[int]  # any of these may be asked for as the values
    likely: list[int]  # those that do not just describe a row or a column

    def values(self, name: str, titles: Sequence[str], key: str | None) -> int:
        named = {titles[k] or str(k + 1): k for k in self.numeric}
        if key is None and len(self.likely) == 1:
            return self.likely[0]
        if key is None:
            raise FileError(
                f"{name} lists entries by row and column, with several columns of values: "
                f"{listing(title for title, k in named.items() if k in self.likely)}. Choose one "
                f"with {option('key')}."
            )
        if (found := ({str(k + 1): k for k in self.numeric} | named).get(key)) is None:
            raise FileError(
                f"{name} has no column of values named {quote(key)}. Give {option('key')} one of: "
                f"{listing(named)}."
            )
        return found

    def notes(self, titles: Sequence[str], taken: int) -> list[str]:
        title = quote(titles[taken]) if titles[taken] else taken + 1
        return [f"values from column {title}"] * (len(self.numeric) > 1)


def find_roles(sample: Sequence[list[Any]], is_numeric: Sequence[bool]) -> Roles | None:
    """The first two columns that draw on the same labels, if they tell the lines apart."""
    used = [k for k, cells in enumerate(sample) if any(cell != "" for cell in cells)]
    first = [used.pop(0)] if len(used) > 3 and _numbers_lines(sample[used[0]]) else []
    for a, b in combinations(used, 2):
        rows, columns = set(sample[a]), set(sample[b])
        shared = 2 * len(rows & columns) >= min(len(rows), len(columns))
        if not (shared or sum(map(eq, sample[a], sample[b])) >= _DIAGONAL_LINES):
            continue
        numeric = [k for k in used if is_numeric[k] and k not in (a, b)]
        if numeric and (len(used) == 3 or _distinct(sample[a], sample[b]) == len(sample[a])):
            likely = _likely(sample, a, b, first, numeric)
            return Roles(a, b, sorted({*numeric, *likely}), likely)
    return None


def _likely(
    sample: Sequence[list[Any]], a: int, b: int, first: list[int], numeric: list[int]
) -> list[int]:
    """Columns that vary with both labels. One that follows a single label, as a bin's edge does,
    counts only if none does the same for the other label, and if it could be a covariance."""

    def follows(pairs: set[tuple[Any, Any]]) -> bool:
        return len(pairs) == len(dict(pairs))

    of_row, of_column = (
        {k: set(zip(sample[side], sample[k], strict=True)) for k in numeric} for side in (a, b)
    )
    free = [k for k in numeric if not (follows(of_row[k]) or follows(of_column[k]))]
    twins = {
        k
        for pair in permutations(numeric, 2)
        for k in pair
        if follows(of_row[pair[0]] | of_column[pair[1]])
    }
    others = [k for k in first + numeric if k not in twins and not _counts(sample[k])]
    plausible = [k for k in others if could_be_covariances(sample[a], sample[b], sample[k])]
    return sorted({*(free or numeric), *plausible})


def could_be_covariances(rows: list[Any], columns: list[Any], values: list[Any]) -> bool:
    """Whether they are symmetric and not all alike, with no correlation beyond 1."""
    lines = zip(rows, columns, values, strict=True)
    A = {(i, j): float(value) for i, j, value in lines if isinstance(value, int | float)}
    A = {(i, j): x for (i, j), x in A.items() if (i, i) in A and (j, j) in A}
    return len(set(A.values())) > 1 and all(
        x > 0 if i == j else A.get((j, i), x) == x and x * x <= A[i, i] * A[j, j]
        for (i, j), x in A.items()
    )


def _counts(cells: list[Any]) -> bool:
    numbers = [cell for cell in cells if isinstance(cell, int | float)]
    return all(after == before + 1 for before, after in pairwise(numbers))


def _distinct(first: list[Any], second: list[Any]) -> int:
    return len(set(zip(first, second, strict=True)))


def _numbers_lines(cells: list[Any]) -> bool:
    """As pandas and R do, in a first column. Its header may be among the cells."""
    whole = {cell for cell in cells if isinstance(cell, int | float) and cell % 1 == 0}
    return len(whole) >= len(cells) - isinstance(cells[0], str)
