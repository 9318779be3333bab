"""Lines of `row column value` with labels, read and written."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ibmi_cli.errors import FileError
from ibmi_cli.files.read import read_matrix
from tests.files.samples import ABC, FRAME, LONG, A, assert_holds
from tests.support import wishart

HALF = "a a 4\nb a 1.5\nb b 3\nc a -0.25\nc b 0.5\nc c 2\n"


def named(*labels):
    return HALF.translate(dict(zip(b"abc", labels, strict=True))), labels


LINES = {
    "names": (HALF, ABC),
    "identifiers": named("1001", "1002", "1003"),
    "identifiers with zeros in front": named("0017", "0230", "0231"),
    "bin centres": named("15.74", "18.5", "21.96"),
    "one centre in two spellings": (
        named("0.5", "1.5", "2.5")[0].replace("2.5 1.5 ", "2.50 1.50 "),
        ("0.5", "1.5", "2.5"),
    ),
    "pandas' stack": (FRAME.stack().to_csv(), ABC),
    "row numbers": (LONG.to_csv(), ABC),
    "R's write.table": ('"Var1" "Var2" "value"\n' + LONG.to_csv(sep=" ", header=False), ABC),
    "decimal commas": (LONG.to_csv(sep=";", decimal=",", index=False), ABC),
    "titles, empty rows and notes": (
        "Kinship, run 3\n\n" + LONG.to_csv(index=False).replace("\nb,a", "\n,,\nb,a") + "By: us\n",
        ABC,
    ),
    "a row of units": (LONG.to_csv(index=False).replace("value\n", "value\n-,-,-\n"), ABC),
    "runs of tabs": (HALF.replace("a ", "a\t\t").replace(" ", "\t"), ABC),
    "edges beside the centres": (
        "".join(f"{i + 10},{i + 9.5},{j + 10},{j + 9.5},{A[i, j]}\n" for i, j in np.ndindex(3, 3)),
        ("10", "11", "12"),
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a"


@pytest.mark.parametrize(("text", "labels"), LINES.values(), ids=LINES)
def test_layouts(path, text, labels):
    path.write_text(text)
    assert_holds(path, labels=labels)


@pytest.mark.parametrize("labels", [("a", "b"), ("1001", "1002")])
def test_three_lines_are_no_table(path, labels):
    path.write_text("{0} {0} 1\n{1} {0} 0.25\n{1} {1} 1\n".format(*labels))
    assert_holds(path, [[1, 0.25], [0.25, 1]], labels)


def test_a_faulty_table_is_not_taken_for_its_one_line_that_is_like_an_entry(path):
    path.write_text(",a,b,c\nc,-0.25,0.5,2\na,4,1.5,-0.25\nb,.5,3,0.5\n")
    assert_holds(path, A - np.outer([0, 1, 0], [1, 0, 0]))


def test_a_sheet_with_merged_labels(here):
    FRAME.stack().to_excel("a.xlsx")
    assert_holds("a.xlsx")


@pytest.mark.slow
@settings(max_examples=100)
@given(
    size=st.integers(2, 9),
    spell=st.sampled_from(["id{}", "{}.5", "10{}", "New {}"]),
    separator=st.sampled_from(",;\t|"),
    half=st.sampled_from([np.greater_equal, np.less_equal, lambda i, j: True]),
    header=st.booleans(),
    random=st.randoms(use_true_random=False),
)
def test_any_order_of_lines_gives_each_pair_its_value(
    tmp_path_factory, size, spell, separator, half, header, random
):
    labels = [spell.format(k) for k in range(size)]
    frame = pd.DataFrame(wishart(size), labels, labels)
    lines = [
        separator.join([labels[i], labels[j], str(frame.iloc[i, j])])
        for i, j in np.ndindex(size, size)
        if half(i, j)
    ]
    random.shuffle(lines)
    path = tmp_path_factory.getbasetemp() / "shuffled"
    path.write_text("\n".join([separator.join(["one", "other", "value"])] * header + lines) + "\n")
    found = read_matrix(path)
    assert sorted(found.labels) == labels
    np.testing.assert_array_equal(found.matrix.dense(), frame.loc[[*found.labels], [*found.labels]])


def test_pairs_that_are_not_listed_are_zero_and_told(path):
    path.write_text(HALF.replace("c a -0.25\n", ""))
    assert "not listed (1) are zero" in assert_holds(path, np.where(A < 0, 0, A)).notes[0]


def test_triangles_that_differ_are_kept_for_the_checks(path):
    path.write_text(HALF + "a b 9\n")
    assert_holds(path, A + np.outer([1, 0, 0], [0, 7.5, 0]))


def test_a_key_chooses_the_values(flags, path):
    LONG.assign(snps=range(9)).to_csv(path, index=False)
    with pytest.raises(FileError, match=r"value, snps.*--key"):
        read_matrix(path)
    for key in ("value", "3"):
        assert_holds(path, key=key)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HALF + "b a 1.5\n", r"\(b, a\) twice"),
        (HALF[:-6], r"cut off.*\(c, c\)"),
        (HALF[:-3], "line 6: 2 cells"),
        (HALF + "d", "line 7: 1 cells"),
        (HALF.replace("c c", "cc"), "line 6: 2 cells|cut off"),
        ("b a 0.5\nc a 0.1\nc b 0.2\n", "none of the diagonal.*value 1"),
        (HALF.replace("0.5", "oops"), "line 5, column 3: 'oops'"),
        (HALF.replace("b b 3\n", "b b 3\nc a\n"), "line 4: 2 cells"),
    ],
)
def test_refusals(path, text, message):
    path.write_text(text)
    with pytest.raises(FileError, match=message):
        read_matrix(path)


@pytest.mark.parametrize(
    ("flags", "pairs"),
    [
        ([], "aa ba bb ca cb cc"),
        (["--only", "diagonal"], "aa bb cc"),
        (["--only", "1:3"], "bb cb cc"),
        (["--only", "blocks:2"], "aa ba bb cc"),
    ],
)
def test_layout_long_writes_the_lower_triangle_by_rows(ibmi, here, flags, pairs):
    FRAME.to_csv("a.csv")
    assert ibmi("invert", "a.csv", "--layout", "long", *flags, "-o", "h.csv").exit_code == 0
    rows, columns, values = pd.read_csv("h.csv", header=None).to_numpy().T
    assert " ".join(rows + columns) == pairs
    H = pd.DataFrame(np.linalg.inv(A), ABC, ABC).stack()
    np.testing.assert_allclose(values.astype(float), H[list(zip(rows, columns, strict=True))])


@pytest.mark.parametrize("extension", [".csv", ".tsv", ".txt"])
@pytest.mark.parametrize("labels", [None, ("=1+1", 'a "b", c', "#é"), ("30", "20", "NA")])
def test_the_long_output_reads_back(ibmi, here, extension, labels):
    np.savez("a.npz", A=A, **({"labels": labels} if labels else {}))
    ibmi("invert", "a.npz", "--layout", "long", "-o", f"h{extension}")
    back = read_matrix(f"h{extension}")
    np.testing.assert_allclose(back.matrix.dense(), np.linalg.inv(A))
    assert back.labels == labels
    assert not (here / f"h{extension}").read_text("utf-8").lstrip('"').startswith("=")


@pytest.mark.parametrize(
    ("labels", "output", "message"), [("abc", "h.npy", "writes text"), ("aba", "h.csv", "distinct")]
)
def test_long_outputs_that_are_refused(ibmi, here, labels, output, message):
    np.savez("a.npz", A=A, labels=list(labels))
    run = ibmi("invert", "a.npz", "--layout", "long", "-o", output)
    assert (run.exit_code, message in run.stderr, (here / output).exists()) == (2, True, False)
