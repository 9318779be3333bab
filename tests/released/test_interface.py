"""A program that was written against a release still works."""

import json
import shlex
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from distributed import LocalCluster

from tests.released.record import RELEASES, examples, interface
from tests.support import kernel

ROOT = Path(__file__).parents[2]


def steps(blocks):
    """A page's blocks of Python and YAML, and its commands without their comments."""
    for language, code in blocks:
        if language != "sh":
            yield language, code
            continue
        lines = (x for x in code.splitlines() if x.startswith("ibmi ") and "# fails" not in x)
        yield from (("sh", line.partition(" #")[0].strip()) for line in lines)


EXAMPLES = {
    (release.name, page): list(steps(blocks))
    for release in RELEASES
    for page, blocks in json.loads((release / "examples.json").read_bytes()).items()
}
APART = ("scaling.md", "architecture.md")  # one needs a cluster, and the other is a sketch
TODAY = [list(steps(code)) for name, code in examples(ROOT).items() if name not in APART]
# A page that a later release or today's manual repeats in full runs only there.
PAGES = [
    page
    for k, page in enumerate(EXAMPLES, 1)
    if not any(set(EXAMPLES[page]) <= set(later) for later in [*EXAMPLES.values(), *TODAY][k:])
]

# What NumPy deprecates in an old example's own lines is not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore:The 'generic' unit:DeprecationWarning")

# These change how long an example takes, and nothing that it shows.
SHRUNK = {
    "run cpu_time": "run cpu_time --quick --set size=64",
    " --set size=1024": "",
    "run overlap_sweep": "run overlap_sweep --set size=64",
    "--size 20000": "--size 5000",
    "5000, 20000)": "1250, 5000)",
    " > mine.yaml": "",  # there is no shell
    " > copy.yaml": "",
    "configs/demo/": f"{ROOT}/configs/demo/",
    "--workers 4": "--workers 1",
    "--workers 2": "--workers 1",
    "--kernel rbf --size 6000": "--kernel exp --size 600",
    "--memory-limit 512MB": "--memory-limit 16GB",  # the limit is on the tests' whole process
}


def test_every_name_argument_flag_and_key_is_still_there(here):
    offered = set(interface())
    for release in RELEASES:
        assert sorted(set((release / "interface.txt").read_text().splitlines()) - offered) == []


def run_examples(ibmi, release, page, **replaced):
    """Returns the names that its Python code defines."""
    names = {}
    for language, code in EXAMPLES[release, page]:
        for old, new in (SHRUNK | replaced).items():
            code = code.replace(old, new)
        if language == "python":
            exec(code, names)
            continue
        if language == "yaml":
            name = code.split()[1] if code.startswith("# ") else "example.yaml"
            Path(name).write_text(code, encoding="utf-8")
            code = f"ibmi run {name}"
        if "tls://" not in code:
            run = ibmi(*shlex.split(code)[1:])
            assert run.exit_code == 0, (code, run.stderr)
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
