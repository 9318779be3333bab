"""Every line of a table of points is read, or is plainly no data, or gives a warning."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibmi_cli.errors import FileError
from ibmi_cli.files.points import read_points

WELLS = "0 0 14 300/1 0 15 500/0 1 13 200/1 1 16 900"
NAMES = "X east/Y north/Por porosity/Perm predicted from Por"
ROWS = "a,1.5,2/b,3,-4.25/c,5.5,6.5"
XY = [[1.5, 2], [3, -4.25], [5.5, 6.5]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("points") / "points"

    def read(text, columns="x,y"):
        """In `text`, / ends a line."""
        path.write_text(text.replace("/", "\n") + "\n", encoding="utf-8")
        points = read_points(path, columns.split(","))
        return points.values.tolist(), " ".join(points.warnings)

    return read


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (f"Wells/4/{NAMES}", "1,Por"),
        (f"Wells/4/{NAMES}", "x,por porosity"),
        (f"Wells/4/{NAMES}", "1,3"),
        (f"/4/{NAMES}", "X,Por"),
        (f"4/{NAMES}", "X,Por"),
        (f"# Wells/4 2 2 1/{NAMES}", "X,Por"),
        (f"2 wells, 1998/4/{NAMES}", "X,Por"),
        ("Wells/4/X/Y/Por/Perm", "X,Por"),
        ("Wells/4/X/Y/% clay/Perm", "X,% clay"),
        ("Wells/4/X, m/Y, m/Por: in %/Layer 1 to 3", "X,Por"),
        ("Wells/4/Well X/Well Y/1990/2000", "Well X,3"),
        ("Wells/4/X/Y/Por/Por predicted from Perm", "X,Por"),
        ("4/Three/lines of/notes/X Y Por Perm", "X,Por"),
        ("X Y Por Perm/# Perm predicted from Por", "1,Por"),
    ],
)
def test_a_line_for_each_name(read, header, columns):
    assert read(f"{header}/{WELLS}", columns) == ([[0, 14], [1, 15], [0, 13], [1, 16]], "")


def test_a_word_of_a_description_names_no_column(read):
    with pytest.raises(FileError, match="Its columns are X, Y, Porosity, Perm"):
        read(f"Wells/4/X/Y/Porosity/Perm predicted from Por/{WELLS}", "Por")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("name,x,y/" + ROWS.replace("a,", "#12,"), "x,y"),
        ("name x y/" + ROWS.replace("b,", "#12,").replace(",", " "), "x,y"),
        (ROWS.replace("a,", "#12,").replace(",", " "), "2,3"),
        ("name,x,y/#1,1.5,2/#2,3,-4.25/#3,5.5,6.5", "x,y"),
        ("name,x,y/" + ROWS.replace("b,", "Total,"), "x,y"),
        ("name,x,y/" + ROWS.replace("/b", "/# checked, twice, by us/b"), "x,y"),
        (f"Survey 2024/# 3 stations/3/{ROWS}/Source: us", "2,3"),
        ("Run 3 of 2024/x y/1.5 2/3 -4.25/5.5 6.5", "x,y"),
        ("3/name,x,y/,m,m/# notes/" + ROWS, "x,y"),
        (",0,1/0,1.5,2/1,3,-4.25/2,5.5,6.5", "2,3"),
    ],
)
def test_no_doubt(read, text, columns):
    assert read(text, columns) == (XY, "")


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        (f"name,x,y/{ROWS}/Total,7,8", "x,y", "Line 5 .*left out as a total"),
        (f"name,x,y/{ROWS}/Sum,7,8/Source: us", "x,y", "Line 5 .*left out as a total"),
        (f"name,x,y/% fat,7,8/{ROWS}", "x,y", "Line 2 .*left out as a comment"),
        ("x y/1.5 2/# 7 8/3 -4.25/#9 9/5.5 6.5", "x,y", "Line 3 .*1 more.*as a comment"),
        ("x,y,z/1.5,2,0/#7,8,0/3,-4.25,0/5.5,6.5,0", "x,y", "Line 3 .*as a comment"),
        ("New York 7 8/" + ROWS.replace(",", " "), "2,3", "Line 1 .*could be data"),
        ("7,n.d.,n.d./1.5,2,1/3,-4.25,1/5.5,6.5,1", "1,2", "Line 1 .*as the header"),
        ("0,1/1.5,2/3,-4.25/5.5,6.5", "1,2", "Line 1 .*left out as the header"),
        (f"z,7,8/name,x,y/{ROWS}", "x,y", "Line 1 .*as text above the data"),
        ("7/1.5 2/3 -4.25/5.5 6.5", "1,2", "as a count, but 3 rows follow"),
        ("name,x,y/" + ROWS.replace("b,", "# b,"), "x,y", "Line 3 .*was read as data"),
    ],
)
def test_what_could_be_data_or_not_gives_a_warning(read, text, columns, words):
    values, warnings = read(text, columns)
    assert values == XY
    assert re.search(words, warnings)


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        (f"name,x,y/{ROWS}/Mean,3.333,1.417", "x,y", "the sum or the mean"),
        (f"name,x,y/{ROWS}/Subtotal,10,4.25/d,1,1", "x,y", "the sum or the mean"),
        (f"name,x,y/{ROWS}/d,1,1/,11,5.25", "x,y", "the sum or the mean"),
        (f"name,2020,2021/{ROWS}", "2,3", "could be a header"),
        ("3/1.5/2.5/4.5", "1", "could be a header or a count"),
        ("0,1,2/5,7,3/4,4,8", "1,2", "could be a header"),
        ("station id x y/" + ROWS.replace(",", " "), "x", "4 words for 3 columns"),
        ("x y/1.5 2 7/3 4 7", "x,y", "one column too few"),
        (f"Wells/{NAMES}/{WELLS}", "Por", "each of the lines there may name one column"),
    ],
)
def test_a_reading_that_may_be_wrong_gives_a_warning(read, text, columns, words):
    assert words in read(text, columns)[1]


@given(
    name=st.sampled_from(["#12", "# kids", "% fat", "!", "Total", "sum", "New York", "NA", "x"]),
    place=st.integers(0, 3),
    separator=st.sampled_from(",;\t "),
    has_header=st.booleans(),
)
def test_no_station_is_lost_in_silence(read, name, place, separator, has_header):
    lines = ROWS.split("/")
    lines.insert(place, f"{name},7,8")
    text = "/".join(["name,u,v"] * has_header + lines).replace(",", separator)
    with suppress(FileError):
        values, warnings = read(text, "2,3")
        assert [7, 8] in values or f"Line {place + 1 + has_header} " in warnings


def column(read, values):
    return read("/".join(["v", *map(str, values)]), "v")[1]


@pytest.mark.parametrize(
    "code", [-999.9999, -9999, -99, -999.25, 99999, 1e30, -1e21, 9.96921e36, -32768, -12345]
)
def test_a_code_for_missing_is_named(read, code):
    warnings = column(read, [14, code, 15.5, 13, code, 16])
    assert f"{code:.10g} occurs 2 times" in warnings
    assert 'a code for "missing"' in warnings


def test_codes_beside_wide_data_and_beside_each_other(read):
    assert column(read, [113, -999, 1839, -9999, -999, 400]).count("a code") == 2


@pytest.mark.parametrize(
    "values",
    [
        [0, 0, 0, 0, 12.5, 80, 3],
        [0, 0, 1000, 1000],
        [997, 998, 999, 999],
        [-99, -99, -98.5, -97],
        [1, 2, 3, 99],
        [2e30, 2e30, 3e30, 1e30],
        np.random.default_rng(0).lognormal(0, 3, 200).round(),
    ],
)
def test_values_that_are_no_code(read, values):
    assert column(read, values) == ""


@pytest.mark.slow
def test_real_tables_give_no_warning(real_data):
    for name, columns in {
        "meuse.txt": "x y cadmium copper lead zinc elev dist om",
        "javelin_continuum.dat": "1 2 3",
        "weekly_in_situ_co2_mlo.csv": "1 2",
        "california_housing.csv": "1 2 3 4 5 6 7 8 9",
    }.items():
        assert read_points(real_data / name, columns.split()).warnings == ()
