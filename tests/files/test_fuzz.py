"""Damaged text gives a result or a named error. IBMI_FUZZ_SECONDS=600 makes a long run of it."""

import gzip
import os
import random
import time

import numpy as np
import pytest

from ibmi_cli.errors import IBMIError
from ibmi_cli.files.points import read_points
from ibmi_cli.files.read import read_matrix
from ibmi_cli.files.source import Damaged
from tests.files.samples import RSA
from tests.files.test_long import LINES
from tests.files.test_points import LAYOUTS
from tests.files.test_text import PLAIN, TRIANGLE, WITH_LABELS

SAMPLES = [text for each in (WITH_LABELS, LAYOUTS, LINES) for text, _ in each.values()]
SAMPLES += [*PLAIN.values(), RSA, "1 1 90 4\n2 1 90 1.5\n2 2 90 3\n"]
SAMPLES = [text for text in SAMPLES if isinstance(text, str)] + [
    "%%MatrixMarket matrix coordinate real symmetric\n3 3 6\n" + TRIANGLE,
    '%%MatrixMarket matrix array real general\n%ibmi-labels {"version": 1}\n2 2\n4\n1\n1\n3\n',
    "day,y\n2024-01-31,1.5\n2024-02-01T10:00,2\n",
    "31/01/2024;1,5\n01/02/2024;2\n",
    "20\n" + "0.25\n" * 400,
    "".join(f"{i} {j} {1 / (i + j)}\n" for i in range(1, 26) for j in range(1, i + 1)),
]
PIECES = [*"019.,;|\t \"'#%-+eD\n\n\n\r\0\x0b\x1c\x85\xa0é−²٣\ufeff", "NA", "a", "inf", "#DIV/0!"]
PIECES += ["1e999", "1e-999", "1000000000", "9" * 400, "\n1 1 ", '""', "label", "i j value\n"]


def damaged(rng):
    text = rng.choice(SAMPLES)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        start = rng.randrange(len(text) + 1)
        stop = start + rng.choice([0, 0, 1, 1, 3, 12, len(text)])
        piece = rng.choice([*rng.sample(PIECES, 5), "", text[start:stop], rng.choice(SAMPLES)])
        if rng.random() < 0.1:
            text = text.replace(text[start : start + 1] or ",", piece, 50)
        else:
            repeats = rng.choices([1, 2, 300, 3000], [200, 20, 5, 1])[0]
            text = text[:start] + (piece * repeats)[:100_000] + text[stop:]
    encoding = rng.choices(["utf-8", "utf-16", "cp1252"], [10, 1, 1])[0]
    content = text.encode(encoding, errors="replace")
    return gzip.compress(content, mtime=0) if rng.random() < 0.05 else content


def try_seed(seed, path):
    path.write_bytes(damaged(random.Random(seed)))
    for read in (
        lambda: read_matrix(path).matrix.diagonal(),
        lambda: read_points(path, ["1", "2"] if seed % 2 else ["y"]).values,
    ):
        try:
            assert read().dtype == np.float64
        except IBMIError as error:
            # An exception of our own code must not pass for a damaged file.
            assert isinstance(error.__cause__, IBMIError | Damaged | None), f"seed {seed}"


@pytest.mark.slow
def test_damaged_text_gives_a_result_or_a_named_error(tmp_path):
    seed, end = 0, time.monotonic() + float(os.environ.get("IBMI_FUZZ_SECONDS", 0))
    while seed < 1000 or time.monotonic() < end:
        try_seed(seed, tmp_path / "damaged")
        seed += 1
