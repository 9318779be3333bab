"""A sound file is read. One that is not read is called damaged only on evidence."""

import errno
import gzip
import lzma
import re
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
from astropy.io import fits

from ibmi_cli.errors import FileError, IBMIError
from ibmi_cli.files.contents import Contents
from ibmi_cli.files.formats import written
from ibmi_cli.files.read import read_matrix
from tests.files.samples import ABC, FRAME, LONG, SAMPLES, A, assert_holds, r_matrix, rds, sample

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("name", ["code.RData", "code_as_text.RData"])
def test_byte_code_and_models_are_passed_over(name):
    assert_holds(Path(__file__).parent / "written" / name)


@pytest.mark.parametrize("write", ["write_ipc", "write_ipc_stream", "write_parquet"])
@pytest.mark.parametrize("kind", ["Categorical", "Enum", "String"])
@pytest.mark.parametrize("table", [FRAME.reset_index(), LONG], ids=["wide", "long"])
def test_polars_labels(write, kind, table):
    import polars as pl

    labels = pl.Enum(["z", *ABC[::-1]]) if kind == "Enum" else getattr(pl, kind)
    frame = pl.DataFrame(table.to_dict("list")).with_columns(pl.col(pl.String).cast(labels))
    getattr(frame, write)("a")
    assert_holds("a")


@pytest.mark.parametrize("stream", ["never", "always"])
def test_hdf5_is_read_where_there_are_no_locks(monkeypatch, stream):
    with h5py.File("source.h5", "w") as file:
        file["cov"] = A
    layout = h5py.VirtualLayout(A.shape, float)
    layout[:] = h5py.VirtualSource("source.h5", "cov", A.shape)
    with h5py.File("a", "w") as file:
        file.create_virtual_dataset("cov", layout)
    usual = h5py.File.__init__

    def without_locks(self, name, *arguments, **options):
        if isinstance(name, Path) and options.get("locking") is not False:
            raise OSError(errno.ENOLCK, f"unable to lock file, errno = {errno.ENOLCK}")
        usual(self, name, *arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", without_locks)
    np.testing.assert_array_equal(read_matrix("a", stream=stream).matrix.dense(), A)


def _unknown_compression():
    np.savez("a.npz", A)
    stored = bytearray(Path("a.npz").read_bytes())
    stored[stored.index(b"PK\x01\x02") + 10] = 9  # Deflate64, as Windows writes it
    return stored


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (_unknown_compression, "compression method is not supported"),
        (lambda: rds(r_matrix()) * 2, "more follows"),
    ],
)
def test_what_a_library_lacks_is_no_damage(content, words):
    Path("a").write_bytes(content())
    with pytest.raises(FileError, match=f"could not be read .*{words}") as caught:
        read_matrix("a")
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(
    "name", [name for name in SAMPLES if not name.startswith(("a.r", "x.grm.bin"))]
)
@pytest.mark.parametrize("packed", [False, True])
def test_a_file_that_is_cut_off_is_called_so(here, name, packed):
    whole = (path := sample(here, name)).read_bytes()
    if packed and not name.endswith(("four.nc", "hdf5", "gz", "packed.rds")):
        path.write_bytes(gzip.compress(whole)[:-6])
    else:
        path.write_bytes(whole[: -len(whole) // 7])
    with pytest.raises(FileError, match="cut off"):
        read_matrix(path)


def _any_sample(folder, name):
    if name in SAMPLES:
        return sample(folder, name)
    written()[Path(name).suffix].get("write")(folder / name, Contents(A), "A")
    return folder / name


@pytest.mark.parametrize(
    ("name", "theirs", "ours"),
    [
        ("a.npy", "numpy.lib.format.read_array_header_1_0", "npy.check_header"),
        ("a.npz", "numpy.lib.format.read_array", "npz.choose"),
        ("a.xlsx", "openpyxl.worksheet._reader.WorkSheetParser.parse_row", "excel._text"),
        ("a.mat", "ibmi_cli.files.formats.matlab.loadmat", "matlab.check_variable"),
        ("a.zarr", "zarr.Array.__getitem__", "zarr.packing_of"),
        ("a.h5", "h5py.Dataset.__getitem__", "hdf5.reading.choose"),
        ("four.nc", "h5py.AttributeManager.__iter__", "hdf5.dimensions.label"),
        ("sacc.hdf5", "h5py.AttributeManager.__contains__", "hdf5.tables.sacc._square"),
        ("image.fits", "astropy.io.fits.open", "fits.packing_of"),
        ("classic.nc", "scipy.io.netcdf_file._read_var", "netcdf.packing_of"),
        ("wide.parquet", "pyarrow.parquet.ParquetFile.read", "arrow.loading._is_doubtful"),
        ("wide.feather", "pyarrow.ipc.read_message", "arrow.from_columns"),
    ],
)
def test_a_library_fails_at_the_file_and_our_code_by_a_bug(here, name, theirs, ours):
    path = _any_sample(here, name)
    for target, kind, words in (
        (theirs, FileError, r"could not be read \(fault\)"),
        (f"ibmi_cli.files.formats.{ours}", IBMIError, "^Internal error.*ValueError: fault"),
    ):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(kind, match=words):
            patch.setattr(target, Mock(side_effect=ValueError("fault")))
            read_matrix(path)


@pytest.mark.parametrize("name", ["a.h5", "four.nc", "sacc.hdf5"])
def test_no_hdf5_attribute_is_opened_unless_it_is_there(here, name, monkeypatch):
    """h5py 3.12 has been seen to raise UnicodeDecodeError in place of that KeyError."""
    path, opened = _any_sample(here, name), h5py.AttributeManager.__getitem__
    expected = read_matrix(path).matrix.size

    def fragile(attributes, key):
        assert key in attributes
        return opened(attributes, key)

    monkeypatch.setattr(h5py.AttributeManager, "__getitem__", fragile)
    assert read_matrix(path).matrix.size == expected


def _size_that_is_text():
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(np.eye(3, dtype="i4"))]).writeto("a.fits")
    return re.sub(rb"(ZNAXIS\d = ) {19}3", rb"\1'3'" + b" " * 17, Path("a.fits").read_bytes())


def _label_that_is_no_text():
    np.savez("a.npz", A=A, labels=np.array([97, 98, 2**24], "<u4").view("<U1"))
    return Path("a.npz").read_bytes()


@pytest.mark.parametrize(
    "content",
    [
        _label_that_is_no_text,
        _size_that_is_text,
        lambda: b"\xa5%MatrixMarket matrix array real general\n1 1\n4\n",
        lambda: lzma.compress(b"4 1\n1 3\n").replace(b"4 1", b"5 1"),
    ],
)
def test_a_changed_byte_is_no_bug_of_ours(content):
    Path("a").write_bytes(content())
    with pytest.raises(FileError):
        read_matrix("a")
