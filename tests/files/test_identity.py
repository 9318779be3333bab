"""A row keeps its identity through cuts, layouts, and our own output read back."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ibmi_cli.files import read
from ibmi_cli.files.read import read_matrix
from tests.support import wishart

pytestmark = pytest.mark.usefixtures("here")
PEDIGREE = "1 1 1\n2 2 1\n3 1 .5\n3 2 .5\n3 3 1\n"


def warnings_of(run):
    assert run.exit_code == 0, run.stderr
    return " ".join(json.loads(run.stdout)["warnings"])


@pytest.mark.parametrize(
    ("flags", "pairs", "told"),
    [
        (["--drop", "0:1"], "11 21 22", "numbers have changed"),
        (["--drop", "2:3"], "11 21 22", ""),
        (["--drop", "0:1", "--input-layout", "long"], "22 32 33", "header line"),
    ],
)
def test_rows_that_are_numbered_anew_are_told(ibmi, flags, pairs, told):
    Path("a").write_text(PEDIGREE)
    said = warnings_of(ibmi("invert", "a", *flags, "--layout=long", "-o", "h.txt", "--json"))
    lines = [line.split() for line in Path("h.txt").read_text().splitlines()[-3:]]
    assert " ".join(i + j for i, j, _ in lines) == pairs
    assert told in said and bool(said) == bool(told)


@pytest.mark.parametrize("extension", [".csv", ".txt"])
@pytest.mark.parametrize(
    ("labels", "keep", "has_header"),
    [
        ("1 2 3 4 5 6 7 8", "2,3,5,7", True),
        ("0 1 2 3", "0,3", True),
        ("3 1 2 4", "0:4", True),
        ("001 002 003", "0:3", True),
        ("1 2 3 4", "1,2,3", False),
        ("30 20 50", "0:3", False),
    ],
)
def test_labels_that_are_numbers_come_back(ibmi, extension, labels, keep, has_header):
    labels = labels.split()
    frame = pd.DataFrame(wishart(len(labels)), labels, labels)
    frame.to_csv("a.csv", index_label="label")
    flags = ["--keep", keep, "--layout", "long", "-o", f"h{extension}", "--json"]
    assert ("header line" in warnings_of(ibmi("invert", "a.csv", *flags))) == has_header
    assert Path(f"h{extension}").read_text()[0].isalpha() == has_header
    kept = labels if ":" in keep else keep.split(",")
    back = read_matrix(f"h{extension}")
    assert (list(back.labels or ["1", "2", "3"]), back.warnings) == (kept, ())
    np.testing.assert_allclose(back.matrix.dense(), np.linalg.inv(frame.loc[kept, kept]))


def test_names_go_before_a_count_after_a_cut_too(ibmi):
    pd.DataFrame(wishart(3), columns=list("abc")).to_csv("a.csv")
    ibmi("invert", "a.csv", "--drop", "a", "--layout", "long", "-o", "h.csv")
    assert read_matrix("h.csv").labels == ("b", "c")


@pytest.mark.parametrize(
    "text",
    [
        "# h ns\n4.0 1.0\n1.0 3.0\n",
        "# Planck run, as published\n# h, ns\n# (2018)\n4 1\n1 3\n",
        "#h,ns\n4,1\n1,3\n",
        "% h ns\n4\n1 3\n",
        "# h ns\n2\n4\n1\n1\n3\n",
    ],
)
def test_a_header_in_a_comment_names_rows_and_leaves_the_output_bare(ibmi, text):
    Path("a").write_text(text)
    assert warnings_of(ibmi("invert", "a", "--keep", "ns", "-o", "h.csv", "--json")) == ""
    assert float(Path("h.csv").read_text()) == pytest.approx(1 / 3)
    ibmi("invert", "a", "--layout", "long", "-o", "h.txt")
    assert Path("h.txt").read_text().startswith("1 1 ")


def test_a_header_in_a_comment_aligns_labelled_rows():
    Path("a").write_text("#,a,b\nb,1,3\na,4,1\n")
    given = read_matrix("a")
    assert (given.labels, given.matrix.dense().tolist()) == (("a", "b"), [[4, 1], [1, 3]])


@pytest.mark.parametrize(
    ("name", "beside", "text"),
    [
        ("p.rel", "p.rel.id", "0.5\n0.2\t0.25\n0.1\t0.1\t0.5\n"),
        ("p.grm.sp", "p.grm.id", "0\t0\t0.5\n1\t0\t0.2\n1\t1\t0.25\n2\t2\t0.5\n"),
    ],
)
@pytest.mark.parametrize("header", ["", "#FID\tIID\n"])
def test_identifiers_beside_a_file_name_its_rows(ibmi, name, beside, text, header):
    Path(name).write_text(text)
    Path(beside).write_text(header + "f\tann\nf\tbob\ng\tcy\n")
    assert warnings_of(ibmi("invert", name, "--keep", "bob", "-o", "h.csv", "--json")) == ""
    assert float(Path("h.csv").read_text()) == pytest.approx(4)
    Path(beside).write_text("f\tann\nf\tbob\ng\tcy\ng\tdi\n")
    assert "has 3 rows, but" in warnings_of(ibmi("invert", name, "-o", "h.csv", "--json"))


def test_a_streamed_long_layout_is_told_to_drop_the_flag(ibmi, monkeypatch):
    monkeypatch.setattr(read, "_IN_MEMORY", 1e30)
    np.save("a.npy", wishart(4))
    run = ibmi("invert", "a.npy", "--layout", "long", "-o", "h.csv")
    assert (run.exit_code, "Leave out --layout" in run.stderr) == (2, True)
    assert ibmi("invert", "a.npy", "-o", "h.npy").exit_code == 0
    assert ibmi("invert", "a.npy", "--layout=long", "--only=diagonal", "-o", "h.csv").exit_code == 0
