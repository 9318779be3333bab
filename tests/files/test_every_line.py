"""A line or column that could be data is never passed over in silence, nor is a second reading."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.files.samples import FRAME, LONG, A

pytestmark = pytest.mark.usefixtures("here")
TWO = [[4, 1], [1, 3]]
MILK = [[4, 1, 1], [1, 3, 1], [1, 1, 2]]


def save(text, name="a"):
    Path(name).write_text("".join(line.strip(" ") + "\n" for line in text.split(" / ")), "utf-8")
    return name


@pytest.fixture
def invert(ibmi):
    """The matrix that was inverted, the labels written, and the warnings."""

    def run(name, *flags):
        done = ibmi("invert", name, *flags, "-o", "h.npz", "--json", "-q")
        assert done.exit_code == 0, done.stderr
        warnings = json.loads(done.stdout)["warnings"]
        assert all(warning in done.stderr for warning in warnings)
        with np.load("h.npz") as stored:
            labels = stored["labels"].tolist() if "labels" in stored else None
            return np.linalg.inv(stored["inverse"]).round(9).tolist(), labels, " ".join(warnings)

    return run


@pytest.fixture
def refusal(ibmi):
    def run(name, *flags, code=2, output="h.npy"):
        done = ibmi("invert", name, *flags, "-o", output, "-q")
        assert (done.exit_code, Path(output).exists()) == (code, False), done.stderr
        return done.stderr

    return run


@pytest.mark.parametrize(
    "text",
    [
        "name,var / a,4 / b,3 / c,2.5 / d,8",
        "a,4 / b,3",
        "New York 4 / Rome 3 / Oslo 2",
        "#a;4,5 / b;3 / c;2",
        "City of New York 4 / Rome 3",
    ],
)
def test_a_vector_with_labels_is_no_matrix(refusal, text):
    assert "vector" in refusal(save(text))


@pytest.mark.parametrize("name", ["d.csv", "d.txt", "d.xlsx"])
def test_nor_is_our_own_diagonal(ibmi, refusal, name):
    FRAME.to_csv("a.csv")
    assert ibmi("invert", "a.csv", "--only", "diagonal", "-o", name).exit_code == 0
    assert "vector" in refusal(name)


@pytest.mark.slow
@pytest.mark.parametrize("label", ["% fat", "# kids", "#3", "!x", "//y", "#"])
@pytest.mark.parametrize(
    "text",
    [
        "a,a,4 / b,a,1 / b,b,3 / c,a,1 / c,b,1 / c,c,2",
        "# By us, in 2024 / a;a;4 / b;a;1 / b;b;3 / c;a;1 / c;b;1 / c;c;2",
        "a,a,4 / a,b,1 / a,c,1 / b,b,3 / b,c,1 / c,c,2",
        ",a,b,c / a,4,1,1 / b,1,3,1 / c,1,1,2",
        ",a,b,c / a,4 / b,1,3 / c,1,1,2",
    ],
)
@pytest.mark.parametrize("place", "ac")
def test_a_label_that_starts_like_a_comment_is_a_label(invert, label, text, place):
    labels = [label if each == place else each for each in "abc"]
    assert invert(save(text.replace(place, label))) == (MILK, labels, "")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("a a 4 / b a 1 / b b 3 / New York a 1 / New York b 1 / New York New York 2", 6),
        ("New York New York 2 / New York a 1 / a a 4 / a b 1 / b b 3", 1),
        ("a a 4 / b a 1 / b b 3 / % fat % fat 2", 4),
        ("a,a,4 / b,a,1 / b,b,3 / c,c,oops", 4),
        ("c,c,2* / a,a,4 / b,a,1 / b,b,3", 1),
        ("c,c,2,5 / a,a,4 / b,a,1 / b,b,3", 1),
    ],
)
def test_a_variance_that_cannot_be_read_is_named_by_its_line(refusal, text, line):
    assert f"line {line}" in refusal(save(text))


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("2 / .001 .04 / .003 .05 / 1 1 4 / 1 2 1 / 2 2 3", 2),
        ("a 4 / b 1 3 / #c 1 1 2", 3),
        ("4 / 1 3 / #### 1 1 2", 3),
        ("a,0.5 / ,a,b / a,4,1 / b,1,3", 1),
        ("in the Big Apple 2 1 1 / a 4 1 / b 3", 1),
        ("i j v / 1 1 4 / 2 1 1 / 2 2 3 / #3 3 2", 5),
        ("a,a,4 / b,a,1 / b,b,3 / #c,a,1 / #c,c,2", 4),
        ("a,a,about 4 / b,b,4 / c,b,1 / c,c,3", 1),
        ("i,j,v / 3,4,high / 1,1,4 / 2,1,1 / 2,2,3", 2),
        ("Ticker,Ticker,0 / a,a,4.00000000001 / b,a,0.9999999999999999 / b,b,3.0", 1),
        ("x,y,0.5 / a,a,4 / b,a,1 / b,b,3", 1),
        ("4 / a a 4 / b a 1 / b b 3", 1),
        ("a,4 / b,1,3 / c,.3*,.5**,(2.1)", 3),
        ("Ticker,Ticker,0 / a,a,4 / a,b,1 / b,a,1 / b,b,3", 1),
    ],
)
def test_what_is_left_out_and_could_be_data_gives_a_warning(invert, text, line):
    matrix, _, warning = invert(save(text))
    assert matrix == TWO
    assert f"left out, and could be data: line {line} " in warning
    assert "--input-layout" in warning


@pytest.mark.parametrize(
    "text",
    [
        "Covariance, run 3 / Samples: 500 / 4 1 / 1 3 / Made on 2024-01-31",
        "# seed 42 / # scale 0.5 / # - - - - / 4 1 / 1 3",
        "Year,2024 / ,a,b / a,4,1 / b,1,3 / units,m,s",
        "# h = 0.7 0.3 0.1 / # 2 2 3 / i j value / 1 1 4 / 2 1 1 / 2 2 3",
        "Kinship run 3 / a a 4 / b a 1 / b b 3 / By: us",
        "2 / a a 4 / b a 1 / b b 3",
        "3 / a a 4 / b a 1 / b b 3",
        "0,1,2 / a,a,4 / b,a,1 / b,b,3",
        "Ticker,Ticker,0 / a,a,4.0 / a,b,1.0 / b,a,1.0 / b,b,3.0",
        ",,0 / a,a,4.0 / b,a,1.0 / b,b,3.0",
        "s,t,cov,n / a,a,4,90 / b,a,1,90 / b,b,3,90",
        "2 2 3 -1 / 1 1 4 / 2 1 1 / 2 2 3",
    ],
)
def test_titles_and_notes_give_none(invert, text):
    assert invert(save(text))[::2] == (TWO, "")


@pytest.mark.parametrize("values", ["2 1 2", "2.5 1.5 2.5"])
def test_a_first_variance_of_zero_is_no_header(refusal, values):
    text = "a,a,0 / b,b,{} / c,b,{} / c,c,{}".format(*values.split())
    assert "'a'" in refusal(save(text), code=1)


COUNTED = "s,t,cov,n / 1,1,1,90 / 2,1,1,20 / 2,2,2,80 / 3,1,1,15 / 3,2,2,30 / 3,3,3,70"


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.xlsx"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 0, 3, 2]])
def test_values_that_follow_one_label_are_not_passed_over_for_counts(invert, refusal, name, order):
    frame = pd.read_csv(save(COUNTED)).iloc[:, order]
    {"csv": frame.to_csv, "parquet": frame.to_parquet, "xlsx": frame.to_excel}[name[2:]](
        name, index=False
    )
    assert "Choose one with --key" in refusal(name)
    assert invert(name, "--key", "cov")[0] == [[1, 1, 1], [1, 2, 2], [1, 2, 3]]


@pytest.mark.parametrize(
    "text",
    [
        "cov,a,b,n / 4,x,x,90 / 1,y,x,20 / 3,y,y,80",
        "a,b,r,n / x,x,1**,90 / y,x,.3*,20 / y,y,1**,80",
        "a,b,r,n / x,x,1,90 / y,x,NA,20 / y,y,NA,80 / z,x,NA,7 / z,y,NA,8 / z,z,1,9",
    ],
)
def test_nor_are_values_that_come_first_or_are_not_all_numbers(refusal, text):
    assert "Choose one with --key" in refusal(save(text))


def test_edges_of_both_bins_are_not_taken_for_values(invert):
    assert invert(save("x,x,8,8,4 / y,x,5,8,1 / y,y,5,5,3")) == (TWO, ["x", "y"], "")


def test_a_row_that_was_cut_at_a_comment_mark_is_told(invert):
    assert "line 1 ('top 5 % of all 4')" in invert(save("top 5 % of all 4 / b 1 3"))[2]


def test_a_triangle_whose_last_line_has_no_separator(invert):
    assert invert(save("4;1 / 3")) == (TWO, None, "")


def test_a_refusal_names_the_row_that_passed_for_a_comment(refusal):
    assert "Line 1 was skipped as a comment" in refusal(save("#a,4,1,1 / b,1,3,1 / c,1,1,2"))


def test_a_column_of_one_sheet_among_several(invert):
    with pd.ExcelWriter("a.xlsx") as book:
        LONG.assign(n=range(9)).to_excel(book, sheet_name="long", index=False)
        pd.DataFrame(TWO).to_excel(book, sheet_name="small", index=False, header=False)
    matrix, _, warning = invert("a.xlsx")
    assert (matrix, "another could be the matrix" in warning) == (TWO, True)
    for key in ("value", "long/value"):
        assert invert("a.xlsx", "--key", key)[::2] == (A.tolist(), "")


def test_lines_like_gctas_take_a_key(invert):
    text = "1 1 4 1.0 / 2 1 1 0.288675 / 2 2 3 1.0"
    assert invert(save(text), "--key", 3) == (TWO, None, "")
    matrix, _, warning = invert("a")
    assert (matrix[0], "--key 3" in warning) == ([1, 0.288675], True)
    assert invert(save(text, "a.grm"))[2] == ""


@pytest.mark.parametrize("titles", ["i j x", "row col value", "V1 V2 V3", "0 1 2"])
@pytest.mark.parametrize("name", ["a.parquet", "a.rds"])
def test_typed_triplets_keep_a_row_of_zeros(refusal, titles, name):
    frame = pd.DataFrame({"i": [1, 3, 3, 4, 5], "j": [1, 1, 3, 4, 5], "x": [4.0, 1, 3, 1, 1]})
    frame.columns = pd.Index(titles.split(), dtype=object)
    if name == "a.rds":
        pytest.importorskip("rdata").write_rds(name, frame)
    else:
        frame.to_parquet(name)
    assert "row 2 " in refusal(name, code=1).lower()


@pytest.mark.parametrize(
    ("text", "guessed", "layout", "settled"),
    [
        ("a,b,v / 1,1,4 / 3,1,1 / 3,3,3 / 4,4,1 / 5,5,1", 4, "long", 4),
        (".5 / .25 .5", 2, "lower", 2),
        ("1.0 1.0 2.0 / 1.0 2.0 2.0 / 2.0 2.0 9.0", 3, "triplets", 2),
        ("1 / 0.25", 1, "square", 1),
        ("0,1,2 / 0,0,9 / 1,1,9 / 2,2,9 / 2,1,1", 3, "triplets", 3),
        ("4 4 4 / 1 1 9 / 2 1 1 / 2 2 9 / 3 3 9", 4, "triplets", 4),
    ],
)
def test_two_readings_that_both_work_are_told(invert, text, guessed, layout, settled):
    matrix, _, warning = invert(save(text))
    assert (len(matrix), "--input-layout" in warning) == (guessed, True)
    matrix, _, warning = invert("a", "--input-layout", layout)
    assert (len(matrix), warning) == (settled, "")


LAYOUTS = {
    "square": ["4 1 1 / 1 3 1 / 1 1 2", "4 1 1 1 3 1 1 1 2", "3 / 4 1 1 1 / 3 1 1 1 2"],
    "lower": [
        *("4 / 1 3 / 1 1 2", "4,, / 1,3, / 1,1,2", "4 0 0 / 1 3 0 / 1 1 2"),
        *("3 / 4 / 1 / 3 / 1 / 1 / 2", "4 1 3 1 1 2", "3 / 4 1 / 3 1 / 1 2"),
    ],
    "upper": ["4 1 1 / 3 1 / 2", "4 1 1 / 0 3 1 / 0 0 2", "3 / 4 / 1 / 1 / 3 / 1 / 2"],
    "triplets": ["1 1 4 / 2 1 1 / 2 2 3 / 3 1 1 / 3 2 1 / 3 3 2"],
    "long": ["a a 4 / b a 1 / b b 3 / c a 1 / c b 1 / c c 2"],
}


@pytest.mark.parametrize(("layout", "text"), [(k, t) for k, each in LAYOUTS.items() for t in each])
def test_a_named_layout_is_read(invert, layout, text):
    assert invert(save(text), "--input-layout", layout)[::2] == (MILK, "")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("other", LAYOUTS)
def test_and_no_other(refusal, layout, other):
    if layout != other and (layout, other) != ("long", "triplets"):
        refusal(save(LAYOUTS[other][0]), "--input-layout", layout)


def test_a_named_layout_settles_triplets_against_a_table_and_against_labels(invert, refusal):
    assert "--input-layout" in refusal(save("1 1 4 / 2 1 1 / 2 2 3"))
    assert invert("a", "--input-layout", "triplets") == (TWO, None, "")
    assert invert("a", "--input-layout", "long") == (TWO, ["1", "2"], "")
    assert "not symmetric" in refusal("a", "--input-layout", "square", code=1)
    assert invert(save("12 12 4 / 11 12 1 / 11 11 3"))[1] == ["12", "11"]
    refusal("a", "--input-layout", "triplets", code=1)
    assert invert(save("1 1 4"), "--input-layout", "triplets")[0] == [[4]]


def test_with_a_named_layout_other_lines_of_numbers_do_not_fit(refusal):
    save("2 / .001 .04 / .003 .05 / 1 1 4 / 1 2 1 / 2 2 3")
    assert "does not fit --input-layout triplets: line 2" in refusal("a", "--input-layout=triplets")


def test_a_named_layout_of_typed_tables_sheets_and_arrays(ibmi, invert, refusal):
    frame = pd.DataFrame({"a": [1, 3, 3], "b": [1, 1, 3], "v": [4.0, 1, 3]})
    frame.to_parquet("a.parquet"), frame.to_excel("a.xlsx", index=False)
    for name in ("a.parquet", "a.xlsx"):
        assert invert(name, "--input-layout", "long") == (TWO, ["1", "3"], "")
        assert "row 2" in refusal(name, "--input-layout", "triplets", code=1).lower()
        assert "not symmetric" in refusal(name, "--input-layout", "square", code=1)
        assert "does not fit" in refusal(name, "--input-layout", "lower")
    np.save("a.npy", TWO)
    assert invert("a.npy", "--input-layout", "square")[0] == TWO
    assert "does not fit" in refusal("a.npy", "--input-layout", "long")
    assert ibmi("diagnose", save("1 1 4 / 2 1 1 / 2 2 3"), "--input-layout=triplets").exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize("label", ["id{}", "{}"])
def test_a_first_decimal_comma_far_down(ibmi, label):
    names = [label.format(k) for k in range(1, 5001)]
    lines = [f"{name};{name};2" for name in names]
    lines[4500] += ",5"
    assert ibmi("invert", save(" / ".join(lines)), "--only=diagonal", "-o", "d.npy").exit_code == 0
    np.testing.assert_allclose(np.load("d.npy"), np.where(np.arange(5000) == 4500, 0.4, 0.5))


@pytest.mark.parametrize(
    "text",
    [
        "2 2 1 / 4.0 1.0 / 1.0 3.0 / * row and column names / K1 / K2",
        "3\n1\n3\n5\n6\n1\n2\n2\n3\n3\n4.0\n1.0\n3.0\n1.0\n2.0",
        "5 1 2 3 4 5 6 1 2 3 4 5 4.0 4.0 3.0 1.0 2.0".replace(" ", " / "),
    ],
)
def test_an_unknown_layout_is_not_called_cut_off(refusal, text):
    message = refusal(save(text))
    assert "no layout" in message and "cut off" not in message


def test_a_counted_file_that_is_cut_off_is(refusal):
    assert "cut off" in refusal(save("3 / 4 / 1 / 0.5 / 1 / 3 / 0 / 0.5"))


def test_an_experiment_tells_of_its_file_too(ibmi):
    save("2 / .001 .04 / .003 .05 / 1 1 4 / 1 2 1 / 2 2 3")
    run = ibmi("run", save("version: 1 / matrix: a / method: lu", "mine.yaml"), "-q")
    assert (run.exit_code, "could be data: line 2" in run.stderr) == (0, True)
