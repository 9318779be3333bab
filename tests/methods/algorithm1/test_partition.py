from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibmi_cli.errors import InputError
from ibmi_cli.methods.algorithm1.partition import index_sets
from ibmi_cli.options import SweepOptions
from tests.methods.algorithm1.cases import VARIANTS


def sets(size, **options):
    return [I.tolist() for I in index_sets(size, SweepOptions.given(**options))]


def test_neighbours_share_a_fraction_of_a_block():
    ends = [(I[0], I[-1] + 1) for I in sets(400, blocks=4, overlap=0.1)]
    assert ends == [(0, 105), (95, 205), (195, 305), (295, 400)]


def test_red_black():
    assert sets(5, ordering="red-black") == [[0, 2, 4], [1, 3]]


@given(st.integers(2, 20), st.integers(0, 200), st.floats(0, 1), st.sampled_from(VARIANTS))
def test_blocks_cover_everything_in_order(blocks, more, overlap, variant):
    made = sets(blocks + more, blocks=blocks, overlap=overlap, variant=variant)
    assert len(made) == blocks
    assert set().union(*made) == set(range(blocks + more))
    assert all(I[0] <= J[0] <= I[-1] + 1 for I, J in pairwise(made))


def test_own_sets_of_any_type_are_sorted():
    given = [{3, 0}, np.array([2, 1], dtype=np.uint8), range(2, 4)]
    assert sets(4, sets=given) == [[0, 3], [1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([[0, 1], [3]], "leave out 1 of them, the first being 2"),
        ([], "leave out 4"),
        ([[0, 1], [2, 3, 4]], r"sets\[1\] holds 4"),
        ([[-1, 0, 1, 2]], "holds -1"),
        ([[0, 1, 1], [2, 3]], "1 more than once"),
        ([[0.0, 1.0], [2, 3]], "integers"),
        ([[True] * 4], "flatnonzero"),
        ([[0, 1, 2, 3], []], "at least one"),
        ([0, 1, 2, 3], "flat list"),
        ([[0, [1, 2]]], "flat list"),
        (4, "list of lists"),
    ],
)
def test_bad_sets(given, words):
    with pytest.raises(InputError, match=words):
        sets(4, sets=given)


@pytest.mark.parametrize(("size", "remedy"), [(3, "at most 3"), (1, "method='auto'")])
def test_more_blocks_than_rows(size, remedy):
    with pytest.raises(InputError, match=f"^blocks.*{remedy}"):
        sets(size)


def test_the_inferred_sets_reach_to_one_side():
    ends = [(I[0], I[-1] + 1) for I in sets(403, blocks=4, overlap=0.29, variant="inferred")]
    assert ends == [(0, 129), (100, 229), (200, 329), (300, 403)]
