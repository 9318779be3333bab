"""What binary files declare: missing entries, times, and rounding."""

from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from ibmi_cli.files.coordinates.times import decode_times
from ibmi_cli.files.read import read_matrix
from ibmi_cli.matrices.rounding import Digits
from tests.files.samples import A, assert_holds, rds, s4
from tests.support import centred_kinship

pytestmark = pytest.mark.usefixtures("here")
WRITTEN = Path(__file__).parent / "written"
WHOLE = (4 * A).astype(int)
GAPS = A < 0
G = centred_kinship(24, seed=1)


def fits_table(kind, values, format, **meaning):
    columns = [fits.Column(f"c{k}", format, array=row, **meaning) for k, row in enumerate(values)]
    kind.from_columns(columns).writeto("a")


@pytest.mark.parametrize(
    ("kind", "format"), [(fits.BinTableHDU, "J"), (fits.BinTableHDU, "K"), (fits.TableHDU, "I8")]
)
def test_tnull_is_missing(ibmi, kind, format):
    fits_table(kind, np.where(GAPS, 999999, WHOLE), format, null=999999)
    assert_holds("a", np.where(GAPS, np.nan, WHOLE), ("c0", "c1", "c2"))
    assert ibmi("invert", "a", "-o", "h.npy").exit_code == 1


@pytest.mark.parametrize("format", ["3I", "PI()"])
def test_tnull_is_a_stored_value_also_in_cells_that_are_rows(format):
    column = fits.Column("cov", format, array=list(np.where(GAPS, -9, WHOLE)), null=-9)
    fits.BinTableHDU.from_columns([column]).writeto("a")
    scale = 0.25 if format == "3I" else 1
    fits.setval("a", "TSCAL1", value=scale, ext=1)
    found = assert_holds("a", np.where(GAPS, np.nan, scale * WHOLE), None)
    assert (found.rounding.step if found.rounding else 1) == scale


def test_a_text_table_may_leave_out_its_decimal_points():
    fits_table(fits.TableHDU, 25 * WHOLE, "I6")
    Path("a").write_bytes(Path("a").read_bytes().replace(b"'I6  ", b"'F6.2"))
    assert assert_holds("a", labels=("c0", "c1", "c2")).rounding.name == "2 decimals"


@pytest.mark.parametrize(
    ("kind", "slots", "diagonal"),
    [
        ("ngT", {}, [1, 1, 1]),
        ("nsT", {"uplo": "U"}, [1, 1, 1]),
        ("lgT", {"x": (1, 1, 1, -(2**31), 0, -(2**31))}, [1, 1, np.nan]),
        ("dgT", {"x": np.ones(6)}, [2, 2, 2]),
    ],
)
def test_logical_entries_that_repeat_do_not_add_up(kind, slots, diagonal):
    places = (0, 0, 1, 1, 2, 2)
    Path("a").write_bytes(rds(s4(f"{kind}Matrix", i=places, j=places, **slots)))
    assert_holds("a", np.diag(diagonal))


def netcdf4(file, **variables):
    """All along one unlimited dimension, whose own dataset stays empty, as netCDF leaves it."""
    scale = file.create_dataset("x", (0,), "f4", maxshape=(None,))
    scale.make_scale("This is a netCDF dimension but not a netCDF variable.         0")
    for name, values in variables.items():
        for axis in file.create_dataset(name, data=values, maxshape=(None,) * values.ndim).dims:
            axis.attach_scale(scale)


@pytest.mark.parametrize("stream", ["never", "always"])
@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 3)])
def test_a_variable_shorter_than_its_dimension_lacks_entries(stream, shape):
    written = tuple(map(slice, shape))
    with h5py.File("a", "w") as file:
        netcdf4(file, cov=WHOLE[written], mean=np.ones(3))
    expected = np.full((3, 3), np.nan)
    expected[written] = WHOLE[written]
    matrix = read_matrix("a", stream=stream).matrix
    np.testing.assert_array_equal(matrix.dense(), expected)
    np.testing.assert_array_equal(matrix.tile(np.r_[2, 0], np.r_[0, 2]), expected[::-2, ::2])


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("others", [0, 1])
def test_classic_records_are_gathered(stated, others):
    with scipy.io.netcdf_file("a", "w") as file:
        file.createDimension("x", None)
        file.createDimension("y", 3)
        file.createVariable("cov", "h", ("x", "y"))[:] = WHOLE
        for _ in range(others):
            file.createVariable("flag", "b", ("x",))[:] = [1, 2, 3]
    if not stated:  # as when it is written to a pipe
        Path("a").write_bytes(b"CDF\x01\xff\xff\xff\xff" + Path("a").read_bytes()[8:])
    assert_holds("a", WHOLE, None)


PRINTED = pd.read_csv(WRITTEN / "labelled.csv", dtype=str)


@pytest.mark.parametrize("key", PRINTED)
def test_labels_are_as_r_prints_them(key):
    assert_holds(WRITTEN / "labelled.rds", labels=tuple(PRINTED[key]), key=key)


@pytest.mark.parametrize("format", ["classic", "hdf5"])
def test_netcdf_times_are_dates(format):
    days = ("2024-02-28", "2024-02-29", "2024-03-01")
    if format == "classic":
        import xarray

        times = pd.to_datetime(days)
        xarray.DataArray(A, {"s": times, "t": times}, name="cov").to_netcdf("a", engine="scipy")
    else:
        with h5py.File("a", "w") as file:
            file["cov"], file["t"] = A, [24, 48, 72]
            file["t"].attrs["units"] = "hours since 2024-02-27"
            file["t"].make_scale()
            for axis in file["cov"].dims:
                axis.attach_scale(file["t"])
    assert_holds("a", labels=days)


@pytest.mark.parametrize(
    ("value", "units", "calendar", "label"),
    [  # as cftime gives them
        (1, "days since 2024-02-28", "noleap", "2024-03-01"),
        (1, "days since 2023-02-28", "366_day", "2023-02-29"),
        (2, "days since 2023-02-28", "360_day", "2023-02-30"),
        (13, "months since 2000-01-01", "360_day", "2001-02-01"),
        (1, "days since 1900-02-28", "julian", "1900-02-29"),
        (1, "days since 1582-10-04", "", "1582-10-15"),
        (17067072, "hours since 1-1-1 00:00:0.0", "standard", "1948-01-01"),
        (0, "seconds since 1992-10-8 15:15:42.5 -06:00", "", "1992-10-08 21:15:42.5"),
        (1 / 24, "days since 2000-01-01T00:00:00Z", "Gregorian", "2000-01-01 01:00:00"),
        (1, "months since 2000-01-01", "", None),
        (1, "days since 2000-01-01", "none", None),
        (1, "days", "", None),
        (np.nan, "days since 2000-01-01", "", None),
    ],
)
def test_calendars(value, units, calendar, label):
    assert decode_times([value], units, calendar) == (label and [label])


@given(st.datetimes(), st.datetimes())
def test_the_proleptic_calendar_is_pythons(start, time):
    count = (time - start) // timedelta(microseconds=1)
    (label,) = decode_times([count], f"microseconds since {start}", "proleptic_gregorian")
    assert datetime.fromisoformat(label) == time


def to_bits(count):
    fraction, exponent = np.frexp(G)
    return np.ldexp(np.round(fraction * 2 ** (count + 1)), exponent - count - 1)


def groomed(count):
    """Bits beyond the first `count` are cleared and set by turns, so it is not symmetric."""
    bits, mask = G.copy().view(np.int64).ravel(), 2 ** (52 - count) - 1
    bits[::2] &= ~mask
    bits[1::2] |= mask
    return bits.view(float).reshape(G.shape)


def quantised(values, **attributes):
    with scipy.io.netcdf_file("a", "w") as file:
        file.createDimension("x", len(G))
        variable = file.createVariable("cov", "d", ("x", "x"))
        variable[:] = values
        for name, value in attributes.items():
            setattr(variable, name, value)


def quantised_hdf5(values, **attributes):
    with h5py.File("a", "w") as file:
        file.create_dataset("cov", data=values).attrs.update(attributes)


def decimals():
    cells = [[Decimal(f"{x:.4f}") for x in row] for row in G]
    parquet.write_table(pa.table(cells, names=[f"c{k}" for k in range(len(G))]), "a")


def granular():
    step = 2 ** np.floor(np.log2(Digits(significant=4).unit(G)))
    quantised_hdf5(np.round(G / step) * step, _QuantizeGranularBitRoundNumberOfSignificantDigits=4)


ROUNDED = {
    "decimals": lambda: quantised(np.round(G * 2**14) / 2**14, least_significant_digit=4),
    "BitRound": lambda: quantised_hdf5(to_bits(12), _QuantizeBitRoundNumberOfSignificantBits=12),
    "BitGroom": lambda: quantised(groomed(15), _QuantizeBitGroomNumberOfSignificantDigits=4),
    "granular": granular,
    "CF": lambda: quantised(to_bits(12), quantization_nsb=12),
    "DECIMAL": decimals,
    "F10.6": lambda: fits_table(fits.TableHDU, G, "F10.6"),
    "E12.4": lambda: fits_table(fits.TableHDU, G, "E12.4"),
    "tiles": lambda: fits.CompImageHDU(
        G, quantize_level=200, quantize_method=1, dither_seed=1
    ).writeto("a"),
}


@pytest.mark.parametrize("write", ROUNDED.values(), ids=ROUNDED)
def test_declared_rounding_decides_the_rank(ibmi, write):
    write()
    found = read_matrix("a")
    errors = np.abs(found.matrix.dense() - G) / (
        found.rounding.limits @ np.array([G**0, abs(G)]).swapaxes(0, 1)
    )
    assert 0.2 < errors.max() < 1.5
    assert ibmi("invert", "a", "--pseudo", "-o", "h.npy").exit_code == 0
    np.testing.assert_allclose(np.load("h.npy"), np.linalg.pinv(G, 1e-10), atol=0.02)


def test_compression_that_loses_nothing_is_no_rounding():
    fits.CompImageHDU(G, compression_type="GZIP_2", quantize_level=0).writeto("a")
    assert assert_holds("a", G, None).rounding is None
