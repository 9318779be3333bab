"""Nothing that ibmi did not write is lost, and a run that cannot go on ends cleanly."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

from ibmi_cli import FileError
from ibmi_cli.cli.console import Console
from ibmi_cli.files import read
from ibmi_cli.files.source import open_source
from tests.support import kernel, needs_core

pytestmark = pytest.mark.usefixtures("here")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's modes and signals")
IBMI = [sys.executable, "-m", "ibmi_cli"]
WRITERS = {
    "invert": ["invert", "a.npy"],
    "a part": ["invert", "a.npy", "--only=diagonal"],
    "generate": ["generate", "--kernel=exp", "--size=3"],
}


@pytest.fixture(autouse=True)
def matrix(here):
    np.save("a.npy", 2 * np.eye(3))


def snapshot(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def array(path="data.zarr", **options):
    zarr.create_array(path, shape=(4, 4), chunks=(2, 2), dtype="f8", **options)[...] = 1


def group(version):
    zarr.open_group("data.zarr", mode="w", zarr_format=version)
    array("data.zarr/other", zarr_format=version)
    Path("data.zarr/notes.txt").write_text("mine")


def with_file(name):
    array()
    Path("data.zarr", name).parent.mkdir(exist_ok=True)
    Path("data.zarr", name).write_text("mine")


FOLDERS = {
    "group": lambda: group(3),
    "older group": lambda: group(2),
    "empty group": lambda: zarr.open_group("data.zarr", mode="w"),
    "notes": lambda: with_file("notes.txt"),
    "notes among the chunks": lambda: with_file("c/0/notes"),
    "a number for a name": lambda: with_file("2024"),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("folder", FOLDERS)
def test_only_a_lone_zarr_array_is_replaced(ibmi, writer, folder):
    FOLDERS[folder]()
    before = snapshot()
    run = ibmi(*WRITERS[writer], "-o", "data.zarr")
    assert (run.exit_code, snapshot()) == (2, before)


@pytest.mark.parametrize("version", [2, 3])
def test_a_lone_array_is(ibmi, version):
    array(zarr_format=version)
    for writer in ("a part", "invert"):
        assert ibmi(*WRITERS[writer], "-o", "data.zarr").exit_code == 0
    np.testing.assert_allclose(zarr.open("data.zarr")[...], np.eye(3) / 2)


@pytest.fixture
def meanwhile(monkeypatch):
    """Do something once, when a stage of the work begins."""

    def arrange(stage, act):
        acts = [act]

        def progress(_, name, done, total):
            if name == stage and acts:
                acts.pop()()

        monkeypatch.setattr(Console, "progress", progress)

    return arrange


def test_a_group_is_refused_before_the_work(ibmi):
    group(3)
    assert "Zarr group" in ibmi("invert", "never-read.npy", "-o", "data.zarr").stderr


@pytest.mark.parametrize("lost", ["in.zarr", ".out.partial*"])
def test_a_zarr_folder_that_vanishes_is_not_taken_for_an_empty_one(
    ibmi, meanwhile, monkeypatch, lost
):
    """As it is for a worker that does not share the disk."""
    zarr.create_array("in.zarr", data=np.eye(3))
    monkeypatch.setattr(read, "_IN_MEMORY", 1e30)
    meanwhile("Writing", lambda: next(Path().glob(lost)).rename("elsewhere"))
    run = ibmi("invert", "in.zarr", "-o", "out.zarr")
    assert (run.exit_code, Path("out.zarr").exists()) == (2, False)


def test_a_file_put_into_the_old_array_during_the_run(ibmi, meanwhile):
    array()
    meanwhile("Writing", Path("data.zarr/notes.txt").touch)
    assert ibmi(*WRITERS["generate"], "-o", "data.zarr").exit_code == 2
    assert Path("data.zarr/notes.txt").exists()


@posix
@pytest.mark.parametrize(("name", "mode"), [("k.npy", 0o600), ("k.h5", 0o640), ("k.zarr", 0o700)])
def test_a_private_output_is_private_while_it_is_written(ibmi, meanwhile, name, mode):
    ibmi(*WRITERS["generate"], "-o", name)
    Path(name).chmod(mode)
    modes = []
    meanwhile("Writing", lambda: modes.extend(p.stat().st_mode for p in Path().glob(".*partial*")))
    assert ibmi(*WRITERS["generate"], "-o", name).exit_code == 0
    assert [each & 0o777 for each in (*modes, Path(name).stat().st_mode)] == [mode, mode]


@posix
def test_the_rights_of_a_group_do_not_pass_to_another(ibmi, monkeypatch):
    Path("h.npy").touch(0o640)
    try:
        os.chown("h.npy", -1, os.getgid() + 1)
    except OSError:
        pytest.skip("needs the right to give a file to another group")
    ibmi("invert", "a.npy", "-o", "h.npy")
    assert Path("h.npy").stat().st_gid == os.getgid() + 1
    monkeypatch.setattr(os, "chown", lambda *_: None)  # as for a user outside that group
    ibmi("invert", "a.npy", "-o", "h.npy")
    assert Path("h.npy").stat().st_mode & 0o070 == 0


@posix
@pytest.mark.parametrize("target", ["blob", "blob.tsv"])
def test_the_name_given_sets_the_format(ibmi, target):
    Path("o.csv").symlink_to(target)
    assert ibmi("invert", "a.npy", "-o", "o.csv").exit_code == 0
    assert Path("o.csv").is_symlink()
    np.testing.assert_allclose(np.loadtxt(target, delimiter=","), np.eye(3) / 2)


SIGNALLED = """
import os, sys
from ibmi_cli.cli import console, main

console.Console.progress = lambda *_: os.kill(os.getpid(), int(sys.argv[1]))
main(["generate", "--kernel=exp", "--size=3", "-o", "k.npy"])
"""


@pytest.mark.slow
@posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGXCPU"])
def test_a_signal_leaves_no_partial_file(name):
    line = [sys.executable, "-c", SIGNALLED, str(int(getattr(signal, name)))]
    run = subprocess.run(
        line, capture_output=True, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    )
    assert (run.returncode, list(snapshot())) == (130, [Path("a.npy")])


@posix
def test_nohup_is_respected():
    line = ["nohup", sys.executable, "-c", SIGNALLED, str(int(signal.SIGHUP))]
    assert subprocess.run(line, capture_output=True).returncode == 0


SAVED_AGAIN = """
import sys
import numpy as np
from ibmi_cli.files import read
from ibmi_cli.cli import console, main

size, streamed = map(int, sys.argv[1:3])
read._IN_MEMORY *= 1e30**streamed
acts = [lambda: np.save("a.npy", 3 * np.eye(size))]
console.Console.progress = lambda _, stage, *__: stage != "Checking" and acts and acts.pop()()
main(["invert", "a.npy", "-o", "h.npy", *sys.argv[3:]])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", ["2 0", "700 0", "2 1", "700 1", "700 0 --only=diagonal"], ids=str
)
def test_an_input_that_is_saved_again_during_the_run(arguments):
    np.save("a.npy", kernel("exp", 700))
    line = [sys.executable, "-c", SAVED_AGAIN, *arguments.split()]
    run = subprocess.run(line, capture_output=True, text=True)
    assert (run.returncode, list(snapshot())) == (2, [Path("a.npy")])
    assert "a.npy changed" in run.stderr


OTHER_FAULT = """
import os
import numpy as np
from ibmi_cli.files import read

ours = read.read_matrix("a.npy", None, "if large")
np.save("b.npy", np.eye(300))
theirs = np.load("b.npy", mmap_mode="r")
os.truncate("b.npy", 0)
theirs.sum()
"""


CUT_SHORT = """
import os
import numpy as np
from ibmi_cli.files import read

np.save("a.npy", np.eye(300))
before, given = os.stat("a.npy"), read.read_matrix("a.npy")
os.truncate("a.npy", 0)
print(given.matrix.dense().trace())
os.truncate("a.npy", before.st_size)  # so that it looks as if the disk had failed
os.utime("a.npy", ns=(before.st_atime_ns, before.st_mtime_ns))
given.origin.require_unchanged()
"""


@pytest.mark.parametrize("setting", [pytest.param("require", marks=needs_core), "off"])
def test_a_file_that_is_cut_short_is_refused_if_mapped_and_else_was_read(setting, monkeypatch):
    monkeypatch.setenv("IBMI_CORE", setting)
    run = subprocess.run([sys.executable, "-c", CUT_SHORT], capture_output=True, text=True)
    if setting == "off":
        assert (run.returncode, run.stdout) == (0, "300.0\n")
    else:
        assert run.stdout == "0.0\n" and "a.npy could not be read" in run.stderr


@posix
def test_a_bus_error_with_another_cause_is_not_swallowed():
    run = subprocess.run([sys.executable, "-c", OTHER_FAULT], timeout=60)
    assert run.returncode == -signal.SIGBUS


def test_a_table_that_is_saved_again_while_it_is_read():
    Path("a.csv").write_text("1,2\n")
    with pytest.raises(FileError, match="changed"), open_source("a.csv"):
        Path("a.csv").write_text("1,2\n3,4\n")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
@pytest.mark.parametrize("megabytes", [200, 250, 350, 400, 450])
def test_too_little_address_space(megabytes):
    np.save("a.npy", kernel("rbf", 2000))
    line = ["sh", "-c", f'ulimit -v {megabytes}000; exec "$@"', "sh", *IBMI]
    run = subprocess.run(
        [*line, "invert", "a.npy", "-o", "h.npy"], capture_output=True, text=True, timeout=60
    )
    if run.returncode == 0:  # on one core it may fit
        np.testing.assert_allclose(np.load("h.npy")[0] @ np.load("a.npy")[0], 1)
    else:
        assert (run.returncode, run.stderr.count("\n")) == (2, 1), run.stderr
        assert "ulimit" in run.stderr


SMALL = "version: 1\nkernel: rbf\nsize: 48\nrepeats: 1\nmeasure: error\n"


STALLED = """
import time
from ibmi_cli.cli import console, main

console.Console.progress = lambda *_: (print(flush=True), time.sleep(300))
main(["run", "trial.yaml"])
"""


@pytest.mark.slow
def test_a_second_run_into_one_folder_is_refused_and_a_kill_leaves_no_lock(ibmi):
    Path("trial.yaml").write_text(SMALL)
    with subprocess.Popen([sys.executable, "-c", STALLED], stdout=subprocess.PIPE) as first:
        try:
            first.stdout.readline()
            before = snapshot()
            second = ibmi("run", "trial.yaml", "--set", "size=32")
            assert (second.exit_code, snapshot(), first.poll()) == (2, before, None)
            assert "Another `ibmi run`" in second.stderr
        finally:
            first.kill()
    assert ibmi("run", "trial.yaml").exit_code == 0


@pytest.mark.parametrize("name", ["table.csv", "errors.tex"])
@pytest.mark.parametrize("flags", [[], ["--force"]])
def test_a_run_overwrites_no_file_of_the_users(ibmi, name, flags):
    Path("trial.yaml").write_text(SMALL)
    if name != "table.csv":
        ibmi("run", "trial.yaml")
    Path("trial.yaml").write_text(SMALL + "tables: [{name: errors, rows: size, values: error}]")
    Path("results/trial").mkdir(parents=True, exist_ok=True)
    Path("results/trial", name).write_text("mine")
    before = snapshot()
    run = ibmi("run", "trial.yaml", *flags)
    assert (run.exit_code, snapshot()) == (2, before)
    assert name in run.stderr


def test_a_run_clears_only_what_the_last_one_wrote(ibmi):
    Path("trial.yaml").write_text(SMALL)
    ibmi("run", "trial.yaml")
    Path("results/trial/history.csv").write_text("mine")
    assert ibmi("run", "trial.yaml").exit_code == 0
    assert Path("results/trial/history.csv").read_text() == "mine"


@posix
def test_private_results_stay_private(ibmi):
    Path("trial.yaml").write_text(SMALL)
    ibmi("run", "trial.yaml")
    Path("results/trial/table.csv").chmod(0o600)
    assert ibmi("run", "trial.yaml").exit_code == 0
    assert Path("results/trial/table.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", ["summary.csv", "report.html"])
def test_a_report_replaces_only_a_report(ibmi, name):
    Path("trial.yaml").write_text(SMALL)
    ibmi("run", "trial.yaml")
    assert [ibmi("report").exit_code for _ in range(2)] == [0, 0]
    Path("results", name).write_text("mine")
    assert (ibmi("report").exit_code, Path("results", name).read_text()) == (2, "mine")
