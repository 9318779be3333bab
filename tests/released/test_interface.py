"""A program that was written against a release still works."""

import json
import shlex
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from distributed import LocalCluster

from tests.released.record import RELEASES, interface
from tests.support import kernel

EXAMPLES = {each.name: json.loads((each / "examples.json").read_bytes()) for each in RELEASES}
# Examples that several releases share run once, under the last of them.
SHARED = {str(code): (each, page) for each in EXAMPLES for page, code in EXAMPLES[each].items()}
PAGES = sorted(SHARED.values())
APART = ("scaling.md", "architecture.md")  # one needs a cluster, and the other is a sketch

# These change how long an example takes, and nothing that it shows.
SHRUNK = {
    "run cpu_time": "run cpu_time --quick --set size=64",
    "size=1024": "size=64",
    "overlap_sweep --quick": "overlap_sweep --quick --set size=64",
    "run overlap_sweep   ": "run overlap_sweep --set size=64 ",
    "--size 20000": "--size 5000",
    "5000, 20000)": "1250, 5000)",
    " > mine.yaml": "",  # there is no shell
    "--workers 4": "--workers 1",
    "--memory-limit 512MB": "--memory-limit 16GB",  # the limit is on the tests' whole process
}


def test_every_name_argument_flag_and_key_is_still_there(here):
    offered = set(interface())
    for release in RELEASES:
        assert sorted(set((release / "interface.txt").read_text().splitlines()) - offered) == []


def run_examples(ibmi, release, page, **replaced):
    """Returns the names that its Python code defines."""
    names = {}
    for language, code in EXAMPLES[release][page]:
        for old, new in (SHRUNK | replaced).items():
            code = code.replace(old, new)
        if language == "python":
            exec(code, names)
            continue
        if language == "yaml":
            Path("example.yaml").write_text(code, encoding="utf-8")
            code = "ibmi run example.yaml"
        for line in code.splitlines():
            if line.startswith("ibmi ") and "tls://" not in line:
                run = ibmi(*shlex.split(line, comments=True)[1:])
                assert run.exit_code == 0, (line, run.stderr)
    return names


@pytest.mark.slow
@pytest.mark.parametrize(("release", "page"), [each for each in PAGES if each[1] not in APART])
def test_the_examples_of_the_released_docs_run(ibmi, here, release, page):
    np.save("matrix.npy", kernel("rbf", 300))
    assert run_examples(ibmi, release, page) or len(list(here.iterdir())) > 1


@pytest.mark.slow
@pytest.mark.parametrize("release", [each for each, page in PAGES if page == "scaling.md"])
def test_the_released_examples_for_clusters_run(ibmi, here, release):
    np.save("huge.npy", A := kernel("exp", 600))
    da.from_array(A).to_zarr("huge.zarr")
    pages = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", **pages
    ) as cluster:
        addresses = {"tcp://HOST:8786": cluster.scheduler_address, '"inv.zarr"': '"again.zarr"'}
        run_examples(ibmi, release, "scaling.md", **addresses)
    for name in ("inv.zarr", "again.zarr"):
        np.testing.assert_allclose(da.from_zarr(name).compute() @ A, np.eye(600), atol=1e-8)
