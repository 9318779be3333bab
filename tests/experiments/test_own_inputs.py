"""Configs with the user's own points and sets, a variance, or a cubic grid."""

import os
from itertools import islice, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from ibmi_cli.errors import InputError
from ibmi_cli.experiments import paper
from ibmi_cli.experiments.config import sets as sets_file
from ibmi_cli.experiments.config.loading import load
from ibmi_cli.experiments.config.sets import read_sets
from ibmi_cli.experiments.running.measure import record
from ibmi_cli.experiments.running.problem import Problem
from ibmi_cli.methods.algorithm1.literal import iterates

X = np.random.default_rng(0).uniform(0, 4, (6, 2))
SETS = ((0, 4, 2), (1, 2, 3, 5))
GRID = "kernel: exp\nsize: 6\n"
POINTS = "kernel: exp\npoints: p.csv\ncolumns: [x, y]\n"


@pytest.fixture(autouse=True)
def _files(_in_a_folder_of_its_own):
    pd.DataFrame(X, columns=["x", "y"]).to_csv("p.csv", index=False)
    Path("s.txt").write_text("0 4 2\n1 2 3 5\n")
    np.save("a.npy", np.eye(7))


def cases(path, *names, **how):
    return [tuple(case.parameters()[name] for name in names) for case in load(path, **how).cases]


def matrix(path):
    (case,) = load(path).cases
    return Problem(case.source).A


def test_a_cubic_grid(ibmi, config):
    cube = list(product(np.linspace(0, 27**0.3, 3), repeat=3))
    expected = np.exp(-cdist(cube, cube) / 5)
    flags = ["generate", "--kernel", "exp", "--dim", "3", "-o", "g.npy", "--size"]
    assert ibmi(*flags, "27").exit_code == 0
    np.testing.assert_allclose(np.load("g.npy"), expected)
    assert "Use 27 or 64" in ibmi(*flags, "60").stderr
    A = matrix(config("kernel: exp\nsize: 27\ndim: 3\nvariance: 3\nnoise: 0.5"))
    np.testing.assert_allclose(A, 3 * expected + 0.5 * np.eye(27))


@pytest.mark.parametrize("columns", ["[x, y]", "x,y", "'x, y'", "[1, 2]"])
def test_a_kernel_on_points(config, columns):
    A = matrix(config(POINTS.replace("[x, y]", columns) + "variance: 3\nnoise: 0.5"))
    np.testing.assert_allclose(A, 3 * np.exp(-cdist(X, X) / 5) + 0.5 * np.eye(6))


@pytest.mark.parametrize("variant", ["printed", "inferred"])
def test_sweeps_go_over_the_sets(config, variant):
    keys = f"sets: s.txt\nvariant: {variant}\nmax_iterations: 3\nhistory: error\nrepeats: 1\n"
    (case,) = load(config(POINTS + keys + "measure: [dense_seconds, rate, floor]")).cases
    found, A = record(case), np.exp(-cdist(X, X) / 5)
    course = islice(iterates(A, [np.sort(I) for I in SETS], np.eye(3), variant), 3)
    errors = [np.linalg.norm(H - np.linalg.inv(A), 2) for H, _ in course]
    np.testing.assert_allclose(found.curves["error"], errors, rtol=0.01)
    assert found.row["dense_seconds"] > 0
    shown = [found.row[name] for name in ("sets", "blocks", "overlap", "ordering", "variance")]
    assert shown == ["s.txt", None, None, None, None]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "# mine\r\n\r\n0\t4\t2  # the first\r\n 1, 2, 3, 5",
        "0,4,2,\n1,2,3,5\n,,,\n",
        '"0";"4";"2";""\n1.0;2.0;3.000e+00;5\n',
    ],
)
def test_sets_as_people_save_them(text, encoding):
    Path("s.txt").write_bytes(text.encode(encoding))
    assert read_sets(Path("s.txt"), 6) == SETS


@pytest.mark.parametrize("text", ["0,1,2\n2,3,4\n3,4,5", "0 1 2\n3 4 5\n0 1 2"])
def test_a_first_set_of_the_first_rows_is_no_header(text):
    Path("s.txt").write_text(text)
    assert len(read_sets(Path("s.txt"), 6)) == 3


@settings(max_examples=50, derandomize=True)
@given(st.lists(st.lists(st.integers(-1, 4), min_size=1, max_size=4), max_size=4))
def test_exactly_the_covers_are_read(sets):
    Path("s.txt").write_text("#\n" + "\n".join(" ".join(map(str, I)) for I in sets))
    distinct = all(len(set(I)) == len(I) for I in sets)
    if len(sets) > 1 and distinct and set().union(*sets) == {0, 1, 2}:
        assert read_sets(Path("s.txt"), 3) == tuple(map(tuple, sets))
    else:
        with pytest.raises(InputError):
            read_sets(Path("s.txt"), 3)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"0 1 2\n\n3 4 x", "line 3: 'x' is not an index"),
        (b"0 1 2\n3 4.5 5", "line 2: '4.5' is not"),
        (b"0 1 2\n3 4 5 1e999", "line 2: '1e999' is not"),
        (b"0,1,#N/A,2\n2,3,4,5", "line 1: '#N/A' is not"),
        (b",0,1\n0,2,3\n1,4,5", "line 1: an empty cell"),
        (b"0,1,2\n0,2,4\n1,3,5", "line 1: this may be a header"),
        (b"0 1 2\n3 4 5 3", "line 2: 3 is in this set 2 times"),
        (b"0 1 2 -1\n3 4 5", "line 1: -1 is out of range"),
        (b"1 2 3\n4 5 6", "line 2: 6 is out of range.* count from 1"),
        (b"0 1\n1 4", "leaves out 3 of the 6 rows, counting from 0: 2, 3, 5"),
        (b"0 1 2 3 4 5", "line 1: this is the only set"),
        (b"# none", "holds no set"),
        (b"", "is empty"),
        (b"\x93NUMPY\x01\x00v\x00", "not text"),
        (b"0 1 2\n3 4 5\n" * 4, "too large"),
        (b"0 1 2\n3 4 5" + b"\n" * 99, "too large"),
        (b"0 1 2\n3 4 5" + b"\n," * 9, "too large"),
    ],
)
def test_bad_sets(config, monkeypatch, content, words):
    monkeypatch.setattr(sets_file, "MOST_LINES", 9)
    monkeypatch.setattr(sets_file, "MOST_INDICES", 20)
    monkeypatch.setattr(sets_file, "MOST_BYTES", 99)
    Path("s.txt").write_bytes(content)
    with pytest.raises(InputError, match=rf"trial.yaml, line 4: sets: .*s.txt.*{words}"):
        load(config(GRID + "sets: s.txt"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("matrix: a.npy\nsets: s.txt", "leaves out 1 of the 7 rows"),
        (POINTS + "cases:\n- {}\n- sets: p.csv", "line 7: sets: .*p.csv, line 1"),
        (GRID + "sets: s.txt\noverlap: 0", "line 5: overlap does not apply"),
        (POINTS + "size: 6", "line 5: size does not apply"),
        ("matrix: a.npy\npoints: p.csv", "points does not apply"),
        ("matrix: a.npy\nvariance: 2", "variance does not apply"),
        (POINTS.replace("y]", "z]"), "line 3: points: .*'z'"),
        (POINTS.replace("p.csv", "a.npy"), "not a table of points"),
        (POINTS.replace("p.csv", "pipe"), "is a pipe"),
        (POINTS.replace("[x, y]", "['x,y', y]"), "not one choice"),
        (POINTS.replace("[x, y]", "x,"), "lacks a name"),
        (POINTS.replace("exp", "gmrf"), "grid of its own"),
        ("kernel: exp\npoints: p.csv", "add the key columns"),
    ],
)
def test_a_bad_config_stops_the_whole_command(ibmi, config, text, words):
    os.mkfifo("pipe")
    with pytest.raises(InputError, match=words):
        load(config(text))
    assert ibmi("run", config(GRID, "good"), config(text)).exit_code == 2
    assert not Path("results").exists()


def test_files_replace_inherited_keys_and_the_reverse(config):
    entries = "cases: [{}, {points: p.csv, columns: x, sets: s.txt}]"
    path = config("kernel: exp\nsize: 64\ndim: 2\nordering: red-black\n" + entries)
    names = "size", "dim", "blocks", "sets"
    assert cases(path, *names) == [(64, 2, 2, None), (6, None, None, "s.txt")]
    path = config(POINTS + "sets: s.txt\ncases: [{size: 9, blocks: 3}, {method: lu}]")
    assert cases(path, *names) == [(9, 1, 3, None), (6, None, None, None)]


def test_quick_shrinks_only_what_no_file_fixes(flags, config):
    entries = "cases: [{dim: [1, 3]}, {points: p.csv, columns: x}, {size: 6, sets: s.txt}]"
    path = config("kernel: exp\nsize: 512\n" + entries)
    assert cases(path, "size", quick=True) == [(256,), (216,), (6,), (6,)]
    assert cases(config(GRID), "size", quick=True, overrides=["sets=s.txt"]) == [(6,)]
    assert cases(config(POINTS + "quick: {max_size: 4}"), "size", quick=True) == [(6,)]
    path = config("kernel: exp\nsize: 512\nsets: large.txt\nquick: {size: 6, sets: s.txt}")
    assert cases(path, "size", quick=True) == [(6,)]
    with pytest.raises(InputError, match="--set size=4: size does not apply"):
        load(config(POINTS), overrides=["size=4"])


def test_paths_are_relative_to_where_they_are_written(config):
    Path("sub").mkdir()
    path = config(POINTS.replace("p.csv", "../p.csv") + "sets: ../s.txt", "sub/trial")
    assert cases(path, "size") == [(6,)]
    typed = ["points=p.csv", "columns=y,x", "sets=s.txt"]
    assert cases(path, "columns", overrides=typed) == [("y,x",)]


def test_doubts_on_points_reach_the_row(config):
    def row(keys=""):
        return record(load(config(POINTS + "blocks: 2\nrepeats: 1\n" + keys)).cases[0]).row

    Path("p.csv").write_text("x,y\n0,0\n900,0\n5,\n0,900\n")
    assert "lack a coordinate" in row()["reason"]
    assert "nearly diagonal" in row()["reason"]
    assert "nearly diagonal" not in row("length_scale: 5")["reason"]
    Path("p.csv").write_text("x,y\n0,0\n1,0\n5,\n1,0\n")
    assert "Lines 3 and 5 of" in row()["reason"]
    assert [row()["status"], row("noise: 0.1")["status"]] == ["failed", "ok"]
    Path("p.csv").write_text("x,y\n0,0\n1,0\n2,0\n1e-20,0\n")
    assert row()["status"] == "failed"


@pytest.mark.parametrize("other", [{"dim": 3}, {"variance": 2}, {"points": "p"}, {"sets": "s"}])
def test_the_paper_has_no_such_case(other):
    row = load("hyperparameters").cases[0].parameters() | {"variance": 1}
    assert paper.values("hyperparameters", row)
    assert not paper.values("hyperparameters", row | other)


@pytest.mark.slow
def test_changed_files_are_measured_again(ibmi, config):
    path = config(POINTS + "sets: s.txt\nrepeats: 1")

    def resumes():
        result = ibmi("run", path)
        assert result.exit_code == 0, result.stderr
        return "Rows from an earlier run" in result.stderr

    assert [resumes(), resumes()] == [False, True]
    Path("s.txt").write_text("0 4 1\n1 2 3 5\n")
    assert not resumes()
    pd.DataFrame(X + 10, columns=["x", "y"]).to_csv("p.csv", index=False)
    assert not resumes()
