"""FITS, and SACC's covariances in it."""

import gzip

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table

from ibmi_cli.errors import FileError
from ibmi_cli.files.read import read_matrix
from tests.files.samples import ABC, FRAME, LONG, A, assert_holds, sacc_fits, sacc_unit, sample

pytestmark = pytest.mark.usefixtures("here")

BLOCKS = np.array([[4, 1.5, 0], [1.5, 3, 0], [0, 0, 2]])


def block(number, values):
    return sacc_unit({"block_row": values}, "block", SACCBIDX=number, SACCBCNT=2)


def test_extensions_are_chosen_by_name_version_or_number(flags):
    images = [fits.ImageHDU(k * A, name=name, ver=k) for k, name in enumerate(["C", "C", "R"], 1)]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto("a")
    with pytest.raises(FileError, match=r"C,1.*C,2.*R .*--key"):
        read_matrix("a")
    for key, factor in (("1", 1), ("C,2", 2), ("r", 3)):
        assert_holds("a", factor * A, None, key)


def test_scaled_blank_and_compressed_images(here):
    image = fits.PrimaryHDU((4 * A - 4).astype("i2"))
    image.header.update(BSCALE=0.25, BZERO=1, BLANK=-5)
    image.writeto("a")
    (here / "a.gz").write_bytes(gzip.compress((here / "a").read_bytes()))
    for name in ("a", "a.gz"):
        assert_holds(name, np.where(A < 0, np.nan, A), None)
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU((4 * A).astype("i4"))]).writeto("b")
    assert_holds("b", 4 * A, None)


def test_tables_that_are_long_or_have_rows_of_their_own_length():
    Table(LONG.to_dict("list")).write("long.fits")
    assert_holds("long.fits")
    for name, rows in (("even.fits", list(A)), ("ragged.fits", [A[0], A[1, :2], A[2]])):
        columns = [fits.Column(title, "PD()", array=rows) for title in "xyz"]
        fits.BinTableHDU.from_columns(columns).writeto(name)
    assert_holds("even.fits", labels=None, key="y")
    with pytest.raises(FileError, match="no layout"):
        read_matrix("ragged.fits")


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        (lambda: [sacc_unit({f"col_{k}": A[k] for k in range(3)}, "full")], A),
        (lambda: [sacc_unit({"variance": [4.0, 3, 2]}, "diagonal")], np.diag([4, 3, 2])),
        (
            lambda: [sacc_unit(np.r_[4, 1.5, 1.5, 3, 2], "block", BLOCKS=2, SIZE_0=2, SIZE_1=1)],
            BLOCKS,
        ),
        (lambda: [block(1, [[2.0]]), block(0, A[:2, :2])], BLOCKS),
    ],
    ids=["columns", "diagonal", "flat blocks", "a table a block"],
)
def test_sacc_layouts(units, expected):
    sacc_fits("a", *units())
    assert_holds("a", expected, None)
    assert_holds("a", np.eye(5), None, "window")


def test_a_missing_sacc_block_is_noticed():
    sacc_fits("a", block(0, A[:2, :2]))
    with pytest.raises(FileError, match="blocks of its covariance are missing"):
        read_matrix("a")


def test_a_header_that_claims_too_much_is_refused(here):
    whole = (path := sample(here, "image.fits")).read_bytes()
    path.write_bytes(whole.replace(b"=" + b"7".rjust(21), b"=" + b"7000000000".rjust(21)))
    with pytest.raises(FileError, match="claims more than the file holds"):
        read_matrix(path)


def test_astropy_reads_ours_and_damage_to_it_is_noticed(ibmi, here):
    FRAME.to_csv("a.csv")
    assert ibmi("invert", "a.csv", "-o", "h.fits").exit_code == 0
    with fits.open("h.fits", checksum=True) as file:
        file.verify("exception")
        np.testing.assert_allclose(file[0].data, np.linalg.inv(A))
        assert tuple(file["LABELS"].data["label"]) == ABC
    whole = (here / "h.fits").read_bytes()
    for content in (whole[: 2 * 2880], whole[:2884] + b"\0" + whole[2885:]):
        (here / "h.fits").write_bytes(content)
        with pytest.raises(FileError, match="damaged or cut off"):
            read_matrix("h.fits")


def test_labels_beyond_ascii_are_escaped(ibmi):
    pd.DataFrame(A, ["σ8", "a b", "5%"], ["σ8", "a b", "5%"]).to_csv("a.csv")
    ibmi("invert", "a.csv", "-o", "h.fits")
    assert list(fits.getdata("h.fits", "LABELS")["label"]) == ["%CF%838", "a%20b", "5%25"]
    assert read_matrix("h.fits").labels == ("σ8", "a b", "5%")
