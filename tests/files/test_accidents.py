"""`ibmi invert` meets lying files, rounded ones, and mishaps while it writes."""

import gzip
import io
import os
import signal
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits and signals")


def run_python(code, *arguments):
    command = [sys.executable, "-B", "-c", code, *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)


def npy_header(shape):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


def make_lying_files(folder):
    (folder / "header.npy").write_bytes(npy_header((10**9, 10**9)))
    with zipfile.ZipFile(folder / "header.npz", "w") as archive:
        archive.writestr("cov.npy", npy_header((10**9, 10**9)))
    (folder / "count.txt").write_text("1000000000\n1.5\n2.5\n")
    (folder / "header.mtx").write_text(
        "%%MatrixMarket matrix array real general\n" + "1000000000 " * 2
    )
    (folder / "header.mat").write_bytes(np.array([0, 10**9, 10**9, 0, 2, 65], "<i4").tobytes())
    with h5py.File(folder / "unwritten.h5", "w") as file:
        file.create_dataset("cov", (10**5, 10**5), "f8", chunks=(100, 100))
    for index, piece in enumerate([b"0", b"\n", b"0\n", b"1,", b"1,0,0\n", b"0," * 30000 + b"0\n"]):
        member = gzip.compress(piece * (2**23 // len(piece)))
        (folder / f"endless{index}.gz").write_bytes(member * 500)
    with zipfile.ZipFile(folder / "endless.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 2**24)


@pytest.mark.slow
@linux
def test_lying_and_endless_files_exit_2_under_a_memory_cap(tmp_path):
    make_lying_files(tmp_path)
    code = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
from click.testing import CliRunner
from ibmi_cli.cli import main
for path in sys.argv[1:]:
    run = CliRunner().invoke(main, ["invert", path, "--only", "diagonal", "-o", path + ".csv"])
    print(run.exit_code, repr(run.stderr))
"""
    files = set(tmp_path.iterdir())
    run = run_python(code, *files)
    assert [line[0] for line in run.stdout.splitlines()] == ["2"] * len(files), run
    assert "more memory than there is" not in run.stdout, "refused only after running out"
    assert set(tmp_path.iterdir()) == files


@pytest.mark.slow
@linux
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_signal_while_writing_leaves_the_old_file(tmp_path, name, status):
    source, target = tmp_path / "A.csv", tmp_path / "H.csv"
    source.write_text("4,1\n1,3\n")
    target.write_text("old")
    code = f"""
import os, signal
from ibmi_cli.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs start by ignoring it
os.fsync = lambda _: signal.raise_signal({getattr(signal, name):d})
main()
"""
    run = run_python(code, "invert", source, "-o", target)
    assert (run.returncode, target.read_text()) == (status, "old")
    assert "Traceback" not in run.stderr
    assert name == "SIGKILL" or set(tmp_path.iterdir()) == {source, target}


@pytest.mark.slow
@linux
@pytest.mark.parametrize("size", [5, 60])
def test_a_full_disk_under_a_workbook_gives_one_sentence(tmp_path, size):
    np.save(tmp_path / "A.npy", np.eye(size) + 0.1)
    code = """
import resource
from ibmi_cli.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
main()
"""
    run = run_python(code, "invert", tmp_path / "A.npy", "-o", tmp_path / "H.xlsx")
    assert (run.returncode, len(run.stderr.splitlines())) == (2, 1), run.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["A.npy"]


def test_the_output_may_not_be_the_input(ibmi, tmp_path):
    (tmp_path / "A.csv").write_text("4,1\n1,3\n")
    run = ibmi("invert", tmp_path / "A.csv", "-o", tmp_path / ".." / tmp_path.name / "A.csv")
    assert run.exit_code == 2 and "overwrite the input" in run.stderr
    assert (tmp_path / "A.csv").read_text() == "4,1\n1,3\n"


@pytest.mark.parametrize("name", ["A.csv", "A.xlsx"])
@pytest.mark.parametrize(("units", "status"), [(1, 0), (5, 1)])
def test_asymmetry_in_the_last_printed_digit_is_rounding(ibmi, tmp_path, name, units, status):
    A = np.corrcoef(np.random.default_rng(0).standard_normal((40, 200))).round(3)
    A[30, 35] += units * 1e-3
    frame = pd.DataFrame(A.round(3))
    (frame.to_csv if name == "A.csv" else frame.to_excel)(tmp_path / name)
    assert ibmi("invert", tmp_path / name, "-o", tmp_path / "H.npy").exit_code == status


@pytest.mark.parametrize("cell", ["", "NA", "#DIV/0!", "inf"])
def test_a_missing_cell_is_named_by_its_labels(ibmi, tmp_path, cell):
    (tmp_path / "A.csv").write_text(f",gold,oil,tin\ngold,4,1,0\noil,1,3,{cell}\ntin,0,1,2\n")
    run = ibmi("invert", tmp_path / "A.csv", "-o", tmp_path / "H.csv")
    assert run.exit_code == 1 and "oil" in run.stderr and "tin" in run.stderr
