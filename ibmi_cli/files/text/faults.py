"""Why lines of text are no matrix: a fault in one of them, or no layout at all."""

from collections import Counter

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import NoLayout, describe, listing, quote
from ibmi_cli.files.text.cells import NUMERAL, clean_label
from ibmi_cli.files.text.table import Row


class StrayWord(FileError):
    def __init__(self, name: str, line: int, column: int, word: str) -> None:
        super().__init__(
            f"{name}, line {line}, column {column + 1}: {quote(word)} is text, not a real number. "
            "Correct that cell, or start the line with # to skip it."
        )
        self.word = word


def odd_line(name: str, line: int, cells: int, usual: int, is_last: bool) -> FileError:
    """Only a short last line shows a cut."""
    cut = "If the file is cut off, save it again; otherwise complete that row."
    remedy = cut if is_last and cells < usual else "Correct that row."
    return FileError(
        f"{name}, line {line}: {cells} cells, where other lines have {usual}. {remedy}"
    )


def refuse_words(name: str, rows: list[Row], label_columns: frozenset[int] = frozenset()) -> None:
    for row in rows:
        for column in sorted(row.words.keys() - label_columns):
            raise StrayWord(name, row.line, column, row.words[column])


def refuse_prose_or_words(name: str, rows: list[Row], label_columns: frozenset[int]) -> None:
    """A few words are faults in a table. With many, it is something else."""
    words = {
        row.line: word
        for row in rows
        for column, word in row.words.items()
        if column not in label_columns and not NUMERAL.fullmatch(word)
    }
    if len(words) > max(1, len(rows) / 2):
        line = min(words)
        raise NoLayout(
            name,
            f"most of its lines have text among the real numbers, such as {quote(words[line])} on "
            f"line {line}.",
        )
    refuse_words(name, rows, label_columns)


def not_square(
    name: str, rows: list[Row], label_columns: int = 0, unmatched: str = ""
) -> FileError:
    height = sum(len(row.values) for row in rows)
    widths: Counter[int] = Counter()
    for row in rows:
        widths[row.filled] += len(row.values)
    usual = max(widths, key=lambda width: (widths[width], width))
    odd = [row for row in rows if not row.filled <= usual <= row.total]
    if len(odd) > max(2, len(rows) / 4) or (
        odd and odd[0] is rows[0] and not (unmatched or label_columns)
    ):
        return NoLayout(
            name,
            f"its lines have from {min(widths)} to {max(widths)} cells, and form no triangle. Line "
            f"{odd[0].line} has {odd[0].filled}.",
        )
    if odd:
        fault = odd_line(name, odd[0].line, odd[0].filled, usual, odd[0] is rows[-1])
        return FileError(f"{fault}{unmatched}")
    width = usual - label_columns
    finding = (
        f"holds a {describe((height, width))} {'vector' if 1 in (height, width) else 'table'} of "
        "numbers, not a square matrix. If it should be one, check that it "
        f"{'is not cut off and ' * (height < width)}has no extra rows or columns."
    )
    return (
        FileError(f"{name} {finding}{unmatched}") if unmatched else NoLayout(name, f"it {finding}")
    )


def unmatched_labels(header: Row, rows: list[Row]) -> str:
    """A sentence on the labels that only one side has, such as that of a row of totals."""
    index = {clean_label(row.first) for row in rows}
    names = set(map(clean_label, header.cells()[header.filled >= rows[-1].filled :])) - {""}
    if len(index & names) < 2:
        return ""
    extra_rows = [
        label or f"line {row.line}"
        for row in rows
        if (label := clean_label(row.first)) not in names
    ]
    return "".join(
        f" Only a {side}: {listing(extra)}."
        for side, extra in (("row", extra_rows), ("column", sorted(names - index)))
        if extra
    )
