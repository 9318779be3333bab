"""Read a matrix from a file of any kind, going by its content and not by its name."""

import re
from pathlib import Path

from ibmi_cli.errors import FileError, InputError
from ibmi_cli.files.contents import Contents, reading_note
from ibmi_cli.files.source import Source, open_source
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.matrices.convert import as_matrix

_SAVE_AS = "Save the numbers as .npy, .npz, .mtx, .mat, .h5, .xlsx or delimited text."
_FOREIGN = {
    rb"\x80[\x02-\x05]|\(dp\d|\(lp\d|c(numpy|copy_reg)[\w.]*\n": (
        "a Python pickle, which is never loaded because that can run code"
    ),
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    rb"PAR1|ARROW1": "a Parquet or Arrow table",
    rb"SIMPLE  =": "a FITS file",
    rb"RD[XA][23]\n|X\n\x00\x00\x00": "an R data file",
    rb"CDF[\x01\x02\x05]": "a NetCDF 3 file",
    rb"%PDF-": "a PDF document",
    rb"(?i)[ \r\n]*<(!doctype|html|\?xml)": "a web page or XML, perhaps left by a failed download",
    rb"version https://git-lfs": "a Git LFS pointer (git lfs pull fetches the real file)",
    rb"(?s).{257}ustar": "a tar archive, which needs unpacking",
}
# Version 4 has no signature: it starts with a type code below 53, two sizes and a flag.
_MATLAB = (
    rb"(?s).{124}(\x00\x01IM|\x01\x00MI)|[\x00-\x34]\x00{3}.{8}[\x00\x01]\x00{3}[\x02-\x40]\x00"
)


def read_matrix(path: str | Path, key: str | None = None) -> Matrix:
    """The matrix in a file ("-" is standard input); `key` picks one from a container."""
    with open_source(path) as source:
        contents = _read(source, key)
    try:
        matrix = as_matrix(
            contents.data,
            row_labels=contents.row_labels,
            column_labels=contents.column_labels,
            digits=contents.digits,
            rounding=contents.rounding,
        )
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from error
    matrix.notes = reading_note(source.name, contents.remarks) + matrix.notes
    matrix.origin = source.origin
    return matrix


def detect_format(source: Source) -> str:
    """One of npy, npz, excel, hdf5, matlab, market, octave and text."""
    head = source.head
    if head.startswith(b"\x93NUMPY"):
        kind = "npy"
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        kind = "zip"
    elif _is_hdf5(source):
        kind = "hdf5"
    elif re.match(_MATLAB, head):
        kind = "matlab"
    else:
        return _text_format(source)
    if source.packed:
        raise FileError(f"{source.name} is a compressed binary file. Unpack it first.")
    return _zip_format(source) if kind == "zip" else kind


def _is_hdf5(source: Source) -> bool:
    """Its signature comes first, or after a user block of 512 bytes times a power of two."""
    end = len(source.head) if source.packed else source.size
    try:
        for offset in (0, *(2**power for power in range(9, end.bit_length()))):
            source.stream.seek(offset)
            if source.stream.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
        return False
    finally:
        source.stream.seek(0)


def _text_format(source: Source) -> str:
    from ibmi_cli.files.lines import detect_encoding

    for signature, description in _FOREIGN.items():
        if re.match(signature, source.head):
            raise FileError(f"{source.name} is {description}. {_SAVE_AS}")
    text = source.head.decode(detect_encoding(source.head), errors="ignore")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > 2 + len(text) / 50:
        raise FileError(f"{source.name} is damaged, or of an unknown binary format. {_SAVE_AS}")
    if re.search(r"(?m)^[#%] name: .*\s+[#%] type: ", text):
        return "octave"
    return "market" if re.match(r"\s*%+MatrixMarket\s", text, re.I) else "text"


def _zip_format(source: Source) -> str:
    from zipfile import ZipFile

    with ZipFile(source.stream) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "excel"
    if not names or any(name.endswith(".npy") for name in names):
        return "npz"
    raise FileError(
        f"{source.name} is a zip archive, but neither .npz nor .xlsx. Unpack it, or export the "
        f"matrix from the program that made it. {_SAVE_AS}"
    )


def _read(source: Source, key: str | None) -> Contents:
    # Each format imports its own library, so that none pays for the others.
    kind = detect_format(source)
    if key is not None and kind in ("npy", "market", "text"):
        raise InputError(f"{source.name} holds a single matrix, with no name. Leave out --key.")
    match kind:
        case "npy":
            from ibmi_cli.files.npy import read_npy

            return read_npy(source)
        case "npz":
            from ibmi_cli.files.npy import read_npz

            return read_npz(source, key)
        case "excel":
            from ibmi_cli.files.excel import read_excel

            return read_excel(source, key)
        case "hdf5":
            from ibmi_cli.files.hdf5 import read_hdf5

            return read_hdf5(source, key)
        case "matlab":
            from ibmi_cli.files.matlab import read_matlab

            return read_matlab(source, key)
        case "market":
            from ibmi_cli.files.market import read_market

            return read_market(source)
        case "octave":
            from ibmi_cli.files.octave import read_octave

            return read_octave(source, key)
        case _:
            from ibmi_cli.files.layouts import interpret
            from ibmi_cli.files.table import read_table

            return interpret(read_table(source))
