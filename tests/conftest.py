import os
from contextlib import nullcontext
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401  Its BLAS must be loaded before its threads can be limited
from click.testing import CliRunner
from hypothesis import settings
from threadpoolctl import threadpool_limits

from ibmi_cli import core
from tests.support import without_core

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

THREADED = {"linalg", "methods", "core", "test_streaming.py"}  # these share work among threads


@pytest.fixture(scope="module", autouse=True)
def one_thread(request):
    """Other tests have small matrices, where a second thread only slows the other test process."""
    if THREADED.intersection(request.path.relative_to(Path(__file__).parent).parts):
        yield
        return
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="module", params=["core", "without"])
def either_way(request):
    """With the compiled core, and as if it were missing. IBMI_CORE=require forbids the skip."""
    if request.param == "core" and not core.native:
        pytest.skip("the core is off or missing")
    with without_core() if request.param == "without" else nullcontext():
        yield


@pytest.fixture(scope="session")
def real_data():
    """Real users' files, which are not ours to ship."""
    if not (folder := os.environ.get("IBMI_DATA")):
        pytest.skip("IBMI_DATA names no folder of real files")
    return Path(folder).resolve()


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def flags():
    """Messages name options as they do under a command."""
    from ibmi_cli.cli.flags import flag
    from ibmi_cli.spelling import spelled_by

    with spelled_by(flag):
        yield


@pytest.fixture(scope="session")
def ibmi():
    """Run the command line in this process."""
    from ibmi_cli.cli import main

    def run(*arguments, our_fault=False, **options):
        result = CliRunner().invoke(
            main, list(map(str, arguments)), catch_exceptions=False, **options
        )
        assert our_fault or "Internal error" not in result.stderr, result.stderr
        return result

    return run
