"""Delimited text in the layouts and spellings that people save."""

import bz2
import gzip
import io

import numpy as np
import pandas as pd
import pytest

from ibmi_cli.errors import FileError
from ibmi_cli.files.read import read_matrix
from ibmi_cli.matrices.rounding import Digits

A = [[4.0, 1.5, -0.25], [1.5, 3.0, 0.5], [-0.25, 0.5, 2.0]]
ROWS = "4,1.5,-0.25\n1.5,3,0.5\n-0.25,0.5,2\n"
LABELLED = ",a,b,c\na,4,1.5,-0.25\nb,1.5,3,0.5\nc,-0.25,0.5,2\n"
TRIANGLE = "1 1 4\n2 1 1.5\n2 2 3\n3 1 -0.25\n3 2 0.5\n3 3 2\n"
ABC = ("a", "b", "c")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "matrix"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_matrix(path)

    return read


PLAIN = {
    "commas": ROWS,
    "tabs": ROWS.replace(",", "\t"),
    "bars": ROWS.replace(",", " | "),
    "aligned": "  4     1.5  -0.25\n  1.5   3\t0.5\n -0.25  0.5   2  \n",
    "semicolons": ROWS.replace(",", ";"),
    "decimal commas": ROWS.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": ROWS.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": ROWS.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '"4","1,5","-0,25"\n"1,5","3","0,5"\n"-0,25","0,5","2"\n',
    "CRLF": ROWS.replace("\n", "\r\n"),
    "CR": ROWS.replace("\n", "\r"),
    "no last line end": ROWS.strip(),
    "BOM": ROWS.encode("utf-8-sig"),
    "UTF-16": ROWS.encode("utf-16"),
    "UTF-16 without a mark": ROWS.encode("utf-16-be"),
    "gzip": gzip.compress(ROWS.encode(), mtime=0),
    "bzip2": bz2.compress(ROWS.encode(), 1),
    "comments": "# 1,2,3\n% more\n" + ROWS.replace("0.5\n", "0.5  # note\n! 7\n"),
    "title": "Covariance of returns in 2024\nSamples: 500\n\n"
    + ROWS.replace(",", " ")
    + "Source: us\n",
    "blank rows": ROWS.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": ROWS.replace("\n", ",,\n"),
    "empty first column": ",4,1.5,-0.25\n,1.5,3,0.5\n,-0.25,0.5,2\n",
    "sep line": "sep=;\n" + ROWS.replace(",", ";"),
    "Fortran": "4.0D+00 1.5D0 -2.5D-01\n1.5d0 3.0D+00 5.0D-01\n-2.5D-01 .5D0 0.2+001\n",
    "full fields": "4.0E+00 1.5E+00-2.5E-01\n1.5E+00 3.0E+00 5.0E-01\n-2.5E-01 5.0E-01 2.0E+00\n",
    "typographic minus": ROWS.replace("-", "−"),
    "count, one a line": "3\n" + ROWS.replace(",", "\n"),
    "count, rows": "3\n" + ROWS,
    "shape, rows": "3 3\n" + ROWS.replace(",", " "),
    "count, wrapped": "3\n4 1.5 -0.25 1.5\n3 0.5 -0.25 0.5\n2\n",
    "count, one line": "3 " + ROWS.replace(",", " ").replace("\n", " "),
    "count, triangle": "3\n4\n1.5 3\n-0.25 0.5 2\n",
    "one column": ROWS.replace(",", "\n"),
    "lower triangle": "4\n1.5 3\n-0.25 0.5 2\n",
    "lower triangle, padded": "4,,\n1.5,3,\n-0.25,0.5,2\n",
    "upper triangle": "4 1.5 -0.25\n3 0.5\n2\n",
    "upper triangle, padded": "4,1.5,-0.25\n,3,0.5\n,,2\n",
    "triplets, one triangle": TRIANGLE,
    "triplets, header": "row,col,cov\n" + TRIANGLE.replace(" ", ","),
    "triplets, size line": "3 3 6\n" + TRIANGLE,
    "triplets, count": "3\n" + TRIANGLE,
    "triplets from 0": "".join(f"{i} {j} {A[i][j]}\n" for i in range(3) for j in range(3)),
    "triplets as floats": "".join(f"{i:e} {j:e} {A[i][j]}\n" for i in range(3) for j in range(3)),
}


@pytest.mark.parametrize("content", PLAIN.values(), ids=PLAIN)
def test_unlabelled_layouts(read, content):
    given = read(content)
    assert given.matrix.dense().tolist() == A
    assert given.labels is None


def relabel(*labels):
    rows = (f"{label},{row}" for label, row in zip(labels, ROWS.splitlines(), strict=True))
    return ",".join(["", *labels]) + "\n" + "\n".join(rows) + "\n"


WITH_LABELS = {
    "pandas": (LABELLED, ABC),
    "corner": ("Ticker" + LABELLED, ABC),
    "header": ("a,b,c\n" + ROWS, ABC),
    "index": (LABELLED.partition("\n")[2], ABC),
    "write.csv": ('""' + relabel('"a"', '"2E8"', '"c, d"'), ("a", "2E8", "c, d")),
    "write.table": (relabel('"a"', '"b b"', '"c"')[1:].replace(",", " "), ("a", "b b", "c")),
    "counted": (relabel("0", "1", "2"), ("0", "1", "2")),
    "counted, no corner": (relabel("1", "2", "3")[1:].replace(",", " "), ("1", "2", "3")),
    "counted header": ("0,1,2\n" + ROWS, ("0", "1", "2")),
    "counted index": (relabel("1", "2", "3").partition("\n")[2], ("1", "2", "3")),
    "identifiers": (relabel("007", "5837", "12"), ("007", "5837", "12")),
    "mostly numbers": (relabel("21", "22", "X"), ("21", "22", "X")),
    "like missing values": (relabel("NA", "b", "inf"), ("NA", "b", "inf")),
    "title": ("Risk model,,,\nYear,2024,,\n,,,\n" + LABELLED, ABC),
    "numbered": (relabel("Bin 1", "Bin 2", "Bin 3"), ("Bin 1", "Bin 2", "Bin 3")),
    "numbered, tabs": (relabel("a 1", "a 2", "a 3").replace(",", "\t"), ("a 1", "a 2", "a 3")),
    "an axis": (relabel("0.5", "0.75", "1.0"), ("0.5", "0.75", "1.0")),
    "groups": (",one,,two\n" + LABELLED, ABC),
    "index name row": (LABELLED.replace("c\n", "c\nTicker,,,\n", 1), ABC),
    "triangle": (",a,b,c\na,4\nb,1.5,3\nc,-0.25,0.5,2\n", ABC),
    "triangle, no header": ("a 4\nb 1.5 3\nc -0.25 0.5 2\n", ABC),
    "labels on the right": ("a,b,c,id\n4,1.5,-0.25,a\n1.5,3,0.5,b\n-0.25,0.5,2,c\n", ABC),
    "rows reordered": (",a,b,c\nc,-0.25,0.5,2\na,4,1.5,-0.25\nb,1.5,3,0.5\n", ABC),
    "Windows-1252": (relabel("é", "€", "c").encode("cp1252"), ("é", "€", "c")),
    "line break": (relabel('"a\nz"', "b", "c"), ("a\nz", "b", "c")),
}


@pytest.mark.parametrize(("content", "labels"), WITH_LABELS.values(), ids=WITH_LABELS)
def test_labelled_layouts(read, content, labels):
    given = read(content)
    assert given.matrix.dense().tolist() == A
    assert given.labels == labels


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("4\n", [[4]]),
        ("1\n4\n", [[4]]),
        (",a\na,4\n", [[4]]),
        ("2,1\n1,2\n", [[2, 1], [1, 2]]),
        ("2 2\n2 3\n", [[2, 2], [2, 3]]),
        ("1\n0.5 1\n", [[1, 0.5], [0.5, 1]]),
        ("2 1 0\n1 2 1\n0 1 2\n", [[2, 1, 0], [1, 2, 1], [0, 1, 2]]),
        ("1 0 0\n0 1 0\n0 0 1\n", np.eye(3).tolist()),
        ("1 1 1\n1 2 2\n1 2 3\n", [[1, 1, 1], [1, 2, 2], [1, 2, 3]]),
        ("i j value\n1 1 4\n2 1 1\n2 2 3\n", [[4, 1], [1, 3]]),
        ('"1,234.5",1\n1,"2,000"\n', [[1234.5, 1], [1, 2000]]),
        ("Bin 1,4,100\nBin 2,100,300\n", [[4, 100], [100, 300]]),
        ("1\xa0234,500;1\n1;2\xa0000,000\n", [[1234.5, 1], [1, 2000]]),
        ("1.25e999 1\n1 2\n", [[np.inf, 1], [1, 2]]),
        ("1.234,5;1\n1;2.000\n", [[1234.5, 1], [1, 2000]]),
    ],
)
def test_small_tables(read, content, expected):
    assert read(content).matrix.dense().tolist() == expected


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "#DIV/0!", "#N/A"])
@pytest.mark.parametrize("labelled", [False, True])
def test_a_missing_cell_anywhere_is_nan_in_its_place(read, cell, labelled):
    for i, j in np.ndindex(3, 3):
        frame = pd.DataFrame(A, ABC, ABC)
        frame.iloc[i, j] = np.nan
        text = frame.to_csv(na_rep=cell, header=labelled, index=labelled)
        np.testing.assert_array_equal(read(text).matrix.dense(), frame.to_numpy())


@pytest.mark.parametrize("gone", range(3))
def test_a_variable_with_no_values_keeps_its_row(read, gone):
    frame = pd.DataFrame(A, ABC, ABC)
    frame.iloc[gone, :] = frame.iloc[:, gone] = np.nan
    np.testing.assert_array_equal(read(frame.to_csv()).matrix.dense(), frame.to_numpy())


@pytest.mark.parametrize("text", ["x,0.5\n0.5,1", "1,x\n0.5,1", "1,0.5\nx,1", ",a,b,c\na,4"])
def test_a_faulty_table_is_not_taken_for_a_smaller_one(read, text):
    with pytest.raises(FileError):
        read(text)


def test_a_word_anywhere_is_named(read):
    for i, j in np.ndindex(3, 3):
        frame = pd.DataFrame(A, dtype=object)
        frame.iloc[i, j] = "oops"
        with pytest.raises(FileError, match=f"line {i + 1}, column {j + 1}: 'oops'"):
            read(frame.to_csv(header=False, index=False))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n\n", "empty"),
        ("a,b,c\n", "no rows of real numbers"),
        ("(1+2j) (0+0j)\n(0+0j) (1+2j)\n", r"real numbers.*1\+2j"),
        ("1,2,3,4\n5,6,7,8\n9,10,11,12\n", "3×4"),
        ("1.5,2,3\n4,5,6\n7,8,9\n1,1,1\n", "4×3"),
        ("1.5\n2.5\n3.5\n", "3×1"),
        (ROWS[:-4], "line 3: 2 cells.*cut off"),
        (LABELLED.rpartition("c,")[0], "2×3.*cut off"),
        (",a,b,c\na,4\nb,1.5,3\n", "cut off"),
        ("name,x,y,z\na,1.5,2\nb,9\n", "cut off"),
        ("1.000000e-03 1.000000e-04\n1.000000e-04 1.0000", "cut off"),
        ("1000000000\n1\n2\n", "should follow, not 2"),
        ("3\n1\n2\n3\n4\n5\n6\n", "lower or the upper"),
        ("1 1 4\n2 1 1\n2 2 3\n", "two ways.*2×2.*triplets.*3×3"),
        ("1,234\t0\n0\t1,234\n", "decimal comma or a thousands separator"),
        (TRIANGLE[:-6], r"cut off.*\(3, 3\)"),
        (LABELLED + "Total,5.25,5,2.25\n", "4×3.*Only a row: Total"),
        ("1.0;0,5;0.5\n0.5;1,0;0.5\n0.5;0,5;1.0\n", "column 2: '0,5'"),
        (ROWS.encode("utf-16")[:-1], "UTF-16 text, but is cut off"),
        (TRIANGLE + "2 1 9\n", r"\(2, 1\) twice"),
        # The bytes are in the test's id, which must be the same in every test process.
        (gzip.compress(ROWS.encode(), mtime=0)[:-9], "cut off"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


def test_only_unusual_readings_are_reported(read):
    assert read(ROWS).notes == read(LABELLED).notes == ()
    (note,) = read(TRIANGLE).notes
    assert "1-based" in note and "mirrored" in note


@pytest.mark.parametrize(
    ("form", "digits"),
    [("%.3f", Digits(None, 3)), ("%.4g", Digits(4, None)), ("%.2e", Digits(3, None)), ("%d", None)],
)
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"header": False}])
def test_printed_precision_is_noticed(read, form, digits, options):
    labels = [f"z={k / 7}" for k in range(50)]
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(0, 3, (50, 50)), labels, labels)
    assert read("Run 1.23456789\n" + frame.to_csv(float_format=form, **options)).digits == digits


def test_round_numbers_at_the_start_of_rows_do_not_pass_for_the_precision(read):
    B = np.full((100, 100), 0.5)
    B[70, 80] = 0.03125
    assert read(pd.DataFrame(B).to_csv()).digits is None
    assert read("12345,0.25\n1.5,12999\n").digits is None


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["labelled", "counted", "wrapped", "triplets"])
def test_files_of_many_blocks(read, layout):
    size = 300
    B = np.random.default_rng(1).standard_normal((size, size))
    i, j = np.indices(B.shape)
    text = io.StringIO()
    if layout == "labelled":
        pd.DataFrame(B).to_csv(text, sep=";", decimal=",")
    elif layout == "counted":
        np.savetxt(text, B.ravel(), header=str(size), comments="")
    elif layout == "wrapped":
        parts = (row[k : k + 7] for row in B.tolist() for k in range(0, size, 7))
        text.write(f"{size}\n" + "".join(" ".join(map(repr, part)) + "\n" for part in parts))
    else:
        np.savetxt(text, np.c_[i.ravel(), j.ravel(), B.ravel()], "%d,%d,%.17g,", footer="end")
    np.testing.assert_array_equal(read(text.getvalue()).matrix.dense(), B)


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("4\t\t1\n1.000000\t3\n", None),
        ("Covariance matrix of fit\na 4 1\nb 1 3\n", ("a", "b")),
        ("Covariance of fit\na 4 1\nb 1 3\n", ("a", "b")),
        (",a,b\na,4,1\nb,1,3\nunits,m,s\n", ("a", "b")),
        (",ticker,a,b\n0,a,4,1\n1,b,1,3\n", ("a", "b")),
        (",ticker,a,b\n0,b,1,3\n1,a,4,1\n", ("a", "b")),
        (",ticker,7203,6758\n0,7203,4,1\n1,6758,1,3\n", ("7203", "6758")),
    ],
)
def test_what_surrounds_a_table_leaves_its_numbers_and_labels(read, content, labels):
    given = read(content)
    assert (given.matrix.dense().tolist(), given.labels) == ([[4, 1], [1, 3]], labels)
    assert given.row_labels in (None, labels)


def test_a_row_of_totals_without_a_label_is_named_by_its_line(read):
    with pytest.raises(FileError, match="Only a row: line 4"):
        read(",a,b\na,4,1\nb,1,3\n,5,4\n")


def test_a_missing_unit_diagonal_is_named_and_never_assumed(ibmi, here):
    (here / "a").write_text(".8\n.7 .5\n")
    run = ibmi("invert", "a", "-o", "h.npy")
    assert (run.exit_code, "--jitter" in run.stderr) == (1, False)
    assert "unit diagonal may be missing: if these are the correlations of 3" in run.stderr
    (here / "a").write_text("1\n.8 1\n.7 .5 1\n")
    assert ibmi("invert", "a", "-o", "h.npy").exit_code == 0
