"""Account for every line: what a layout did not use is looked at here, once."""

import re
from itertools import takewhile

from ibmi_cli.choices import Layout
from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import Contents, NoLayout, quote
from ibmi_cli.files.text.cells import NUMERAL, SEPARATORS, Dialect, clean_label
from ibmi_cli.files.text.lines import Line, is_comment
from ibmi_cli.files.text.square import is_title
from ibmi_cli.spelling import option

# Loosely, since a number that could not be read is why a line may have passed for text.
NUMBER = re.compile(r"[(\[<]?[-+−]?[.,]?\d[\d.,ed+\-]*[*%)\]]*|n/?a|[-+]?(nan|inf)|#\S+[!?]", re.I)
QUOTE_THEM = "A label that holds spaces, or starts with #, % or !, needs double quotes."
_MARKS = "#%!/ \t"
_WORD = re.compile(r"(?:[^\s,;|]|(?<=\d),(?=\d))+")  # whatever the separator was taken to be
_WHOLE = re.compile(r"-?\d+")
_LISTS = ("triplets", "long")
_WORDS = 8  # of a label, at most


def label_by_comment(contents: Contents, above: list[str]) -> None:
    """The last comment `above` a table with a name for each column, as `savetxt` writes it."""
    if contents.column_labels or contents.layout == "triplets":
        return
    size, rows = contents.data.shape[0], set(contents.row_labels or ())
    for line in reversed(above):
        for separator in SEPARATORS:
            names = list(map(clean_label, Dialect(separator).split(line.lstrip(_MARKS).rstrip())))
            names = [label for label in names if label][-size if rows else 0 :]
            is_prose = is_title(names) or any(map(NUMERAL.fullmatch, set(names) - rows))
            if len(names) == len(set(names)) == size and rows <= set(names) and not is_prose:
                contents.label_from_outside(names)
                return


def account(
    name: str, contents: Contents, unused: list[Line], asked: Layout | None, entries: int = 0
) -> None:
    """Warn of the `unused` lines that could be data, and refuse those that plainly are.

    One of them may be the header, or state the order of the matrix or its number of `entries`.
    """
    size, is_list = contents.data.shape[0], contents.layout in _LISTS
    header, skipped, found = set(contents.column_labels or ()), 0, []
    for number, cells in sorted(unused):
        text = " ".join(filter(None, map(str.strip, cells)))
        cells = list(filter(None, map(clean_label, cells))) or [""]
        if not is_list and cells[-1] in header and header <= {*cells, cells[0].lstrip(_MARKS)}:
            continue
        place, is_marked = f"line {number} ({quote(text)})", is_comment(text)
        skipped += not is_marked
        variance = _variance(text.split()) if is_list else ""
        if variance not in ("", "0"):  # pandas calls its column of values 0
            raise FileError(
                f"{name}, {place}, looks like a diagonal entry, but is not laid out like the other "
                f"lines. {QUOTE_THEM} If it is no entry, remove it."
            )
        if not (variance or _could_be_data(text, cells, contents, entries)):
            continue
        if size == 1 and contents.row_labels and not is_marked and skipped > bool(header):
            raise NoLayout(name, f"it is a vector with labels, from {place}, not a square matrix.")
        if asked and not (is_marked or variance):
            raise NoLayout(name, f"{place} could be data, but has no place in that layout.")
        found.append(place)
    contents.notes += [f"skipped {skipped} line{'s' * (skipped > 1)} of text"] * bool(skipped)
    if found:
        more = f" and {len(found) - 1} more" * (len(found) > 1)
        settled = "" if asked else f" With {option('input_layout')}, no layout is guessed."
        contents.warnings.append(
            f"In {name}, lines with numbers were left out, and could be data: {found[0]}{more}. "
            f"If they are not, remove them. {QUOTE_THEM}{settled}"
        )


def _variance(words: list[str]) -> str:
    """The number after a label that stands twice, at the start or after the number of the line."""
    for start in range(1 + "".join(words[:1]).isdigit()):
        for length in range(1, min(_WORDS, (len(words) - start - 1) // 2) + 1):
            label, value = words[start : start + length], words[start + 2 * length]
            is_twice = label == words[start + length : start + 2 * length]
            if is_twice and NUMBER.fullmatch(value) and any(map(str.isalpha, "".join(label))):
                return value
    return ""


def _could_be_data(text: str, cells: list[str], contents: Contents, entries: int) -> bool:
    """Data ends in numbers: after a label, or as many as a line of this layout has."""
    size, is_marked = contents.data.shape[0], is_comment(text)
    words = _WORD.findall(text.lstrip(_MARKS))
    numbers = len(list(takewhile(NUMBER.fullmatch, reversed(words))))
    labels = {*(contents.row_labels or ()), *(contents.column_labels or ())}
    has_place = not is_marked and len(cells) > 2 and all(map(_WHOLE.fullmatch, cells[:2]))
    if not (numbers or has_place) or size == 1:
        return bool(numbers)
    if contents.layout not in _LISTS:
        # A row alone adds nothing to a square, so one that is marked as a comment was meant to go.
        is_row = numbers >= size and not (is_marked and contents.layout == "square")
        return is_row or (contents.writes_labels and cells[0] in labels)
    is_sizes = set(words[:2]) <= {str(size), str(entries)} and all(map(_WHOLE.fullmatch, words))
    if is_sizes or words == [str(k) for k in range(len(words))]:
        return False
    if is_marked:
        return numbers == len(words) == 3 or not labels.isdisjoint(cells)
    is_entry = has_place or cells[:1] == cells[1:2] or (len(words) == 3 and "." in words[2])
    return is_entry or numbers >= min(2, len(words)) or not labels.isdisjoint(cells)
