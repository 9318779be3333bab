"""What holds for the format of every field; and Arrow, NetCDF and GCTA in detail."""

import os
import random
import subprocess
import sys
import time
import warnings
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from pyarrow import feather, parquet

from ibmi_cli.errors import FileError, IBMIError
from ibmi_cli.files.read import read_matrix
from tests.files.samples import ABC, FRAME, LONG, LOWER, SAMPLES, A, assert_holds, sample


@pytest.mark.parametrize("name", SAMPLES)
def test_it_is_found_by_content_with_its_labels(here, name):
    path = sample(here, name)
    assert_holds(path if ".grm" in name else path.rename("a.csv"), labels=SAMPLES[name][1])


@pytest.mark.parametrize("name", SAMPLES)
def test_cut_off_or_corrupted_it_exits_2(ibmi, here, name):
    whole = (path := sample(here, name)).read_bytes()
    cuts = [whole[: int(share * len(whole))] for share in (0.1, 0.5, 0.9)]
    middle = len(whole) // 4
    for content in (*cuts, whole[:middle] + b"\xfe" * len(whole)):
        path.write_bytes(content)
        run = ibmi("invert", name, "-o", "h.npy")
        assert (run.exit_code, name in run.stderr) == (2, True), (len(content), run.stderr)


@pytest.mark.parametrize("name", SAMPLES)
def test_changed_bytes_give_a_result_or_a_named_error(here, name):
    """IBMI_FUZZ_SECONDS makes a long run of it."""
    whole = (path := sample(here, name)).read_bytes()
    places = [k for k in range(len(whole)) if whole[max(k - 4, 0) : k + 4].strip(b" \0")]
    seed, end = 0, time.monotonic() + float(os.environ.get("IBMI_FUZZ_SECONDS", 0)) / len(SAMPLES)
    while (seed := seed + 1) < 25 or time.monotonic() < end:
        rng, content = random.Random(seed), bytearray(whole)
        for place in rng.sample(places, rng.choice([1, 1, 2, 5])):
            content[place] = rng.choice([*b"\0\x01\x7f\xff9- ", rng.randrange(256)])
        path.write_bytes(content)
        try:
            assert read_matrix(path).matrix.diagonal().dtype == np.float64
        except IBMIError as error:
            assert "Internal error" not in str(error), f"seed {seed}"


@pytest.mark.parametrize(
    ("library", "name"),
    [("astropy", "image.fits"), ("rdata", "matrix.rds"), ("pyarrow", "wide.parquet")],
)
def test_without_the_extra_the_install_command_is_given(ibmi, here, monkeypatch, library, name):
    sample(here, name)
    np.save("a.npy", A)
    monkeypatch.setitem(sys.modules, library, None)
    for files in ((name, "-o", "h.npy"), ("a.npy", "-o", f"new_{name}")):
        run = ibmi("invert", *files)
        assert (run.exit_code, 'pip install "ibmi-cli[formats]"' in run.stderr) == (2, True)


def test_other_files_do_not_load_the_extra(here):
    FRAME.to_csv("a.csv")
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "ibmi_cli",
        "invert",
        "a.csv",
        "-o",
        "h.csv",
    ]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split()[-1] for line in run.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"astropy", "pyarrow", "rdata", "pandas", "h5py"}


@pytest.mark.parametrize(
    "content",
    [
        b"Dear all,\nwe have 3 apples and 4 pears\nand 5 more 6 7\n",
        b'{"a": [[4]]}',
        bytes(range(99)),
    ],
    ids=["prose", "json", "binary"],
)
def test_an_unknown_file_is_not_blamed(ibmi, here, content):
    (here / "a").write_bytes(content)
    run = ibmi("invert", "a", "-o", "h.npy")
    assert (run.exit_code, "that ibmi knows" in run.stderr) == (2, True)
    assert all(title in run.stderr for title in ("FITS", "GCTA", "Matrix Market"))
    assert "damaged" not in run.stderr


DAYS = pd.date_range("2024-01-30", periods=3)
LEVELS = pd.MultiIndex.from_tuples([("x", "1"), ("x", "2"), ("y", "1")])
TABLES = {
    "no index": (pa.Table.from_pandas(FRAME, preserve_index=False), ABC),
    "a column of labels": (pa.Table.from_pandas(FRAME.reset_index()), ABC),
    "rows in another order": (pa.Table.from_pandas(FRAME.iloc[::-1]), ABC),
    "no labels": (pa.Table.from_pandas(pd.DataFrame(A)), None),
    "numbers as labels": (pa.Table.from_pandas(pd.DataFrame(A, [7, 5, 9], [7, 5, 9])), (*"759",)),
    "dates": (pa.Table.from_pandas(pd.DataFrame(A, DAYS, DAYS).iloc[::-1]), (*map(str, DAYS),)),
    "levels": (pa.Table.from_pandas(pd.DataFrame(A, LEVELS, LEVELS)), (*map(str, LEVELS),)),
    "lists": (pa.table({"row": A.tolist(), "name": ABC}), ABC),
    "decimals": (pa.table({k: [Decimal(x) for x in FRAME[k]] for k in ABC}), ABC),
    "a triangle": (pa.Table.from_pandas(FRAME.where(np.tri(3, dtype=bool))), ABC),
    "long, as an index": (pa.Table.from_pandas(FRAME.stack().to_frame("v")), ABC),
    "long, as categories": (pa.Table.from_pandas(LONG.astype({"first": "category"})), ABC),
}


@pytest.mark.parametrize(("table", "labels"), TABLES.values(), ids=TABLES)
def test_parquet_tables(here, table, labels):
    parquet.write_table(table, "a")
    assert_holds("a", labels=labels)


def test_a_key_chooses_among_columns_of_values(flags, here):
    LONG.assign(twice=2 * LONG["value"]).to_parquet("a")
    with pytest.raises(FileError, match=r"value, twice.*--key"):
        read_matrix("a")
    assert_holds("a", 2 * A, key="twice")


def test_a_table_of_data_is_named_as_one(here):
    pd.DataFrame({"x": [1.0, 2, 3, 4], "y": [5.0, 7, 6, 9]}).to_parquet("a")
    with pytest.raises(FileError, match=r"4 rows.*compute its covariance"):
        read_matrix("a")


def test_float32_columns_keep_their_rounding(here):
    FRAME.astype("f4").to_parquet("a")
    np.save("b.npy", A.astype("f4"))
    assert read_matrix("a").rounding == read_matrix("b.npy").rounding is not None


def test_feather_1_is_read_apart(here):
    with warnings.catch_warnings(action="ignore"):
        feather.write_feather(FRAME.reset_index(), "a", version=1)
    assert_holds("a")
    whole = (here / "a").read_bytes()
    start = len(whole) - 8 - int.from_bytes(whole[-8:-4], "little")  # of the description
    (here / "a").write_bytes(whole[:start] + b"\xff\xff\xff\x7f" + whole[start + 4 :])
    with pytest.raises(FileError, match="damaged"):
        read_matrix("a")


def test_pandas_reads_our_parquet_with_its_labels(ibmi, here):
    FRAME.to_csv("a.csv")
    assert ibmi("invert", "a.csv", "-o", "h.parquet").exit_code == 0
    H = pd.read_parquet("h.parquet")
    assert tuple(H.index) == tuple(H.columns) == ABC
    np.testing.assert_allclose(H, np.linalg.inv(A))


def test_netcdf_variables_are_chosen_by_key_and_labelled_by_numbers(flags, here):
    with scipy.io.netcdf_file("a", "w", version=2) as file:
        file.createDimension("z", 3)
        file.createVariable("z", "f", ("z",))[:] = [0.1, 1, 2.5]
        for name, values in (("cov", A), ("gaps", np.where(A < 0, 9.969209968386869e36, A))):
            file.createVariable(name, "d", ("z", "z"))[:] = values
    with pytest.raises(FileError, match=r"cov.*gaps.*--key"):
        read_matrix("a")
    assert_holds("a", labels=("0.1", "1", "2.5"), key="cov")
    assert_holds("a", np.where(A < 0, np.nan, A), ("0.1", "1", "2.5"), "gaps")


def test_a_netcdf_dimension_without_values_gives_no_labels(here):
    with h5py.File("a", "w") as file:
        file["cov"], file["z"] = A, [3.0, 1, 2]
        file["z"].make_scale("This is a netCDF dimension but not a netCDF variable.         3")
        for axis in file["cov"].dims:
            axis.attach_scale(file["z"])
    assert_holds("a", labels=None)


def test_a_heap_in_which_hdf5_would_loop_is_refused(here):
    whole = (path := sample(here, "four.nc")).read_bytes()
    first = whole.index(b"GCOL") + 16
    path.write_bytes(whole[:first] + bytes(16) + whole[first + 16 :])
    command = [sys.executable, "-m", "ibmi_cli", "invert", path, "-o", "h.npy"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (run.returncode, "heap" in run.stderr) == (2, True)


@pytest.mark.parametrize(
    ("identifiers", "labels"),
    [
        ("1 7\n2 7\n2 8\n", ("1_7", "2_7", "2_8")),
        ("#FID\tIID\n0\ta\n0\tb\n0\tc\n", ABC),
        ("#IID\na\nb\nc\n", ABC),
    ],
)
def test_gcta_identifiers(here, identifiers, labels):
    path = sample(here, "x.grm.bin")
    (here / "x.grm.id").write_text(identifiers)
    assert_holds(path, labels=labels)


def test_gcta_files_must_belong_together(ibmi, here):
    path = sample(here, "x.grm.bin")
    (here / "x.grm.id").write_text("1 a\n1 b\n")
    with pytest.raises(FileError, match="6 values, but the 2 individuals"):
        read_matrix(path)
    with pytest.raises(FileError, match="counts of SNPs"):
        read_matrix(path.rename("x.grm.N.bin"))


def test_a_grm_is_known_by_its_values_under_any_name(here):
    K = np.eye(6) + 0.125
    K[np.tril_indices(6)].astype("<f4").tofile("kinship")
    assert "no .grm.id" in assert_holds("kinship", K, None).notes[0]


def test_grm_lines_must_follow_the_triangle(here):
    lines = [f"{i + 1} {j + 1} 900 {A[i, j]}\n" for i, j in zip(*LOWER, strict=True)]
    (here / "a").write_text("".join([*lines[:3], lines[4], lines[3], lines[5]]))
    with pytest.raises(FileError, match="entry 4 is not the next"):
        read_matrix("a")
