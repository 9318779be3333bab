"""In any text layout, with any labels, a matrix comes back whole, with a warning, or not at all."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ibmi_cli import IBMIError, invert
from ibmi_cli.files.read import read_matrix
from tests.support import wishart

AWKWARD = [
    *("#3", "# kids", "% fat", "%", "#", "!x", "//y", "#N/A", "top 5 % of all", "```"),
    *("7", "007", "0", "1", "2", "12", "1e3", "2E8", "-1", "0.5", "1,5", "inf"),
    *("2024-01-31", "31/01/2024", "Jan 2024", "12:30"),
    *("NA", "NaN", "null", "None", "-", ".", "?", "*"),
    *("New York", "Rio de Janeiro", "Bin 1", "1 a", "a a", "Total", "label", "i", "j", "a", "b"),
]


def table(rows, header=True, index=True, corner=""):
    def lines(A, labels):
        top = [[corner] * (index and corner is not None) + labels] * header
        return top + [[labels[i]] * index + rows(A, i) for i in range(len(A))]

    return lines


def long(half, header=()):
    def lines(A, labels):
        places = [(i, j) for i, j in np.ndindex(len(A), len(A)) if half(i, j)]
        return [header] * bool(header) + [[labels[i], labels[j], A[i][j]] for i, j in places]

    return lines


ROWS = {
    "square": lambda A, i: A[i],
    "lower": lambda A, i: A[i][: i + 1],
    "upper": lambda A, i: A[i][i:],
    "padded lower": lambda A, i: A[i][: i + 1] + [""] * (len(A) - i - 1),
    "padded upper": lambda A, i: [""] * i + A[i][i:],
}
MARGINS = {
    "labelled": {},
    "with a corner": {"corner": "name"},
    "with no corner": {"corner": None},
    "under a header": {"index": False},
    "with an index": {"header": False},
}
HALVES = {"lower": np.greater_equal, "upper": np.less_equal, "whole": lambda i, j: True}
LAYOUTS = {f"{a}, {b}": table(ROWS[a], **MARGINS[b]) for a in ROWS for b in MARGINS} | {
    f"long, {name}{', under a header' * bool(header)}": long(half, header)
    for name, half in HALVES.items()
    for header in ((), ("one", "other", "value"))
}


def written(lines, separator, quoted):
    """As the csv module writes it, or as a script that only joins the cells."""
    if not quoted:
        return "".join(separator.join(map(str, line)) + "\n" for line in lines)
    csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n").writerows(lines)
    return text.getvalue()


def outcome(path, A, labels):
    try:
        found = read_matrix(path)
        invert(B := found.matrix.dense())
    except IBMIError as error:
        assert "Internal error" not in str(error)
        return "refused"
    if found.warnings:
        return "warned"
    assert B.shape == A.shape, path.read_text()
    # The long layout sorts labels that are numbers.
    names = list(found.labels or ())
    if np.array_equal(A, B):
        return "whole"
    names = names or sorted(labels, key=float)
    order = [labels.index(name) for name in names]
    np.testing.assert_array_equal(B, A[np.ix_(order, order)], path.read_text())
    return "whole"


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=30)
@given(
    labels=st.lists(st.sampled_from(AWKWARD), min_size=2, max_size=5, unique=True),
    separator=st.sampled_from(",;\t "),
    quoted=st.booleans(),
    scale=st.sampled_from([1, 40]),
)
def test_no_matrix_comes_back_smaller_in_silence(
    tmp_path_factory, layout, labels, separator, quoted, scale
):
    A = (scale * (wishart(len(labels)) + np.eye(len(labels)))).round(3 if scale == 1 else 0)
    values = (A if scale == 1 else A.astype(int)).tolist()
    path = tmp_path_factory.getbasetemp() / "awkward"
    path.write_text(written(LAYOUTS[layout](values, labels), separator, quoted))
    outcome(path, A, labels)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    labels=st.lists(st.sampled_from(AWKWARD), min_size=3, max_size=5, unique=True),
    output=st.sampled_from(["h.csv", "h.tsv", "h.txt"]),
    layout=st.sampled_from([[], ["--layout", "long"]]),
)
def test_our_own_output_comes_back_whole(ibmi, tmp_path_factory, labels, output, layout):
    A, folder = wishart(len(labels)), tmp_path_factory.getbasetemp()
    np.savez(folder / "own.npz", A=A, labels=labels)
    assert ibmi("invert", folder / "own.npz", *layout, "-o", folder / output).exit_code == 0
    back = read_matrix(folder / output)
    assert back.warnings == ()
    assert list(back.labels or labels) == labels
    np.testing.assert_allclose(back.matrix.dense(), np.linalg.inv(A))
