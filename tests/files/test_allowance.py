"""A small file cannot take long, unless it is the matrix that is large.

The limit is lowered here, so that megabytes stand for gigabytes.
"""

import bz2
import gzip
from io import BytesIO
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pytest
import scipy.io
from astropy.io import fits
from pyarrow import parquet

from ibmi_cli.errors import FileError
from ibmi_cli.files import source
from ibmi_cli.files.read import read_matrix
from tests.files.samples import A, integers, r, r_frame, r_matrix, rds, sample, workspace

ORDER = 150
EYE, ZEROS = np.eye(ORDER), np.zeros(2**20)  # the zeros could fill a square
I, J = np.indices(EYE.shape).reshape(2, -1)
WIDE = {f"c{k}": row for k, row in enumerate(EYE)}
LONG = {"i": I, "j": J, "value": EYE.ravel()}


@pytest.fixture(autouse=True)
def lowered(here, monkeypatch, request):
    if "real" not in request.node.name:
        for name, value in {"FREE_BYTES": 10**5, "FREE_OBJECTS": 10**4, "_PADDING": 2**22}.items():
            monkeypatch.setattr(source, name, value)
        monkeypatch.setattr(source, "SUSPICIOUS_RATIO", 1)


def packed(content):
    Path("a").write_bytes(gzip.compress(content, 3))


def packed_fits(*units):
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(stream := BytesIO())
    packed(stream.getvalue())


def packed_netcdf(**arrays):
    with scipy.io.netcdf_file("a", "w") as file:
        for name, array in arrays.items():
            file.createDimension(f"{name}_", len(array))
            file.createVariable(name, "d", (f"{name}_",) * array.ndim)[:] = array
    packed(Path("a").read_bytes())


def feather(columns, rows=4096, new=pa.ipc.new_file):
    table = pa.table(columns)
    with new("a", table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as file:
        file.write_table(table, rows)


def to_parquet(columns):
    parquet.write_table(pa.table(columns), "a", compression="zstd")


def npz(**arrays):
    with Path("a").open("wb") as file:
        np.savez_compressed(file, **arrays)


def matlab(**variables):
    scipy.io.savemat("a", variables, appendmat=False, do_compression=True)


def hdf5(**arrays):
    with h5py.File("a", "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, compression="gzip")


def records(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def three(values):
    return dict.fromkeys("ijv", values)


BESIDE = {
    "R, a vector": lambda: packed(workspace(K=r_matrix(), z=ZEROS)),
    "R, ones": lambda: packed(workspace(z=np.ones(10**5), K=r_matrix())),
    "R, texts": lambda: packed(workspace(z=integers(16, 10**5) + integers(9, 0) * 10**5)),
    "R, a frame": lambda: packed(rds(list(three(ZEROS).values()))),
    "FITS, a vector": lambda: packed_fits(fits.ImageHDU(A), fits.ImageHDU(ZEROS)),
    "FITS, a square": lambda: packed_fits(fits.ImageHDU(A), fits.ImageHDU(ZEROS.reshape(1024, -1))),
    "FITS, a table": lambda: packed_fits(fits.BinTableHDU(records(three(ZEROS)))),
    "FITS, headers": lambda: packed_fits(*(fits.ImageHDU() for _ in range(40))),
    "NetCDF": lambda: packed_netcdf(cov=A, z=ZEROS),
    "Feather": lambda: feather({"z": ZEROS}),
    "Feather, three columns": lambda: feather(three(ZEROS)),
    "Feather, one batch": lambda: feather(three(ZEROS), None),
    "Feather, a text": lambda: feather({"a": [1.0], "t": ["x" * 10**6]}),
    "Arrow stream": lambda: feather({"z": pa.nulls(10**6)}, new=pa.ipc.new_stream),
    "Parquet": lambda: to_parquet({"z": ZEROS}),
    "Parquet, three columns": lambda: to_parquet(three(ZEROS)),
    "npz, labels": lambda: npz(K=A, labels=np.zeros(3, "U100000")),
    "npz, sparse": lambda: npz(format="coo", shape=(3, 3), data=ZEROS, row=ZEROS, col=ZEROS),
    "MATLAB, a struct": lambda: matlab(K=A, other={"z": ZEROS}),
    "MATLAB, structs": lambda: matlab(**{f"s{k}": {"n": 1} for k in range(300)}),
    "HDF5, labels": lambda: hdf5(K=A, labels=np.zeros(3, "S1000000")),
    "HDF5, a table": lambda: hdf5(table=records(three(ZEROS))),
}
CHOSEN = {
    "R": lambda: packed(workspace(y=np.ones(3), K=r(EYE, {"dim": EYE.shape}))),
    "R, wide": lambda: packed(rds(r_frame(pa.table(WIDE).to_pandas()))),
    "R, long": lambda: packed(rds(r_frame(pa.table(LONG).to_pandas()))),
    "FITS": lambda: packed_fits(fits.ImageHDU(np.ones(3)), fits.ImageHDU(EYE)),
    "FITS, long": lambda: packed_fits(fits.BinTableHDU(records(LONG))),
    "NetCDF": lambda: packed_netcdf(cov=EYE, y=np.ones(3)),
    "Feather": lambda: feather(WIDE),
    "Feather, rows": lambda: feather({"row": EYE.tolist()}),
    "Feather, long": lambda: feather(LONG, 1024),
    "Parquet": lambda: to_parquet(WIDE),
    "Parquet, long": lambda: to_parquet(LONG),
    "npz": lambda: npz(K=EYE),
    "MATLAB": lambda: matlab(fit={"K": EYE}),
    "HDF5": lambda: hdf5(K=EYE),
    "HDF5, long": lambda: hdf5(table=records(LONG)),
}


@pytest.mark.slow
@pytest.mark.parametrize("write", BESIDE.values(), ids=BESIDE)
def test_what_is_not_the_matrix_is_limited(write):
    write()
    with pytest.raises(FileError, match="limit for what is not the matrix"):
        read_matrix("a")


@pytest.mark.parametrize("write", CHOSEN.values(), ids=CHOSEN)
def test_the_matrix_is_not_counted(write):
    write()
    np.testing.assert_array_equal(read_matrix("a").matrix.dense(), EYE)


@pytest.mark.parametrize(
    "name", ["image.fits", "classic.nc", "matrix.rds", "wide.feather", "x.grm.bin"]
)
def test_zeros_behind_a_file(here, name):
    path = sample(here, name)
    path.write_bytes(gzip.compress(path.read_bytes()) + gzip.compress(bytes(2**20)) * 20)
    with pytest.raises(FileError, match="more than its contents account for"):
        read_matrix(path)


def test_the_real_limit_stops_ten_million_nulls(ibmi):
    Path("a").write_bytes(bz2.compress(rds(integers(19, 10**7))) + bz2.compress(r() * 10**4) * 1000)
    run = ibmi("invert", "a", "-o", "h.npy")
    assert (run.exit_code, "1 GB plus 100 times" in run.stderr) == (2, True)


@pytest.mark.parametrize("key", ["NAXIS", "TFIELDS"])
def test_counts_beyond_the_fits_standard(here, key):
    whole = (path := sample(here, "table.fits")).read_bytes()
    start = whole.index(f"{key:8}=".encode()) + 10
    path.write_bytes(whole[:start] + b"2000000000".rjust(20) + whole[start + 20 :])
    with pytest.raises(FileError, match=f"{key} = 2000000000; FITS allows 999"):
        read_matrix(path)
