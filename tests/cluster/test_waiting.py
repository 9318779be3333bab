"""A cluster that does not get on: frozen, short of memory, or still in a queue."""

import os
import signal
import threading
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
from distributed import Client

from ibmi_cli import ResourceError, invert
from ibmi_cli.cli.console import Console
from ibmi_cli.cluster import session, waiting
from tests.cluster.clusters import in_this_process, invert_with
from tests.support import wishart

A = wishart(5)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(waiting, "_POLL_SECONDS", 0.05)
    np.save("a.npy", A)


@contextmanager
def freezing(cluster, monkeypatch):
    """Gives the function that freezes the scheduler."""

    def freeze():
        monkeypatch.setattr(waiting, "_longest_silence", lambda: 0.2)
        monkeypatch.setattr(session, "_CONNECT_SECONDS", 0.2)
        scheduler.suspend()

    scheduler = psutil.Process(cluster.scheduler.pid)
    try:
        yield freeze
    finally:
        scheduler.resume()


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["Checking", "Writing", "Reading back"])
def test_a_scheduler_that_freezes_during_the_run(cluster, folder, monkeypatch, stage):
    with (
        freezing(cluster, monkeypatch) as freeze,
        pytest.raises(ResourceError, match="scheduler has not answered"),
        session.connect(None, cluster.address) as client,
    ):
        invert_with(client, freeze, stage, "h.zarr", step=0)
    assert list(folder.iterdir()) == [folder / "a.npy"]


def test_a_scheduler_that_is_frozen_from_the_start(cluster, ibmi, monkeypatch):
    with freezing(cluster, monkeypatch) as freeze:
        freeze()
        run = ibmi("invert", "a.npy", "-o", "h.npy", "--scheduler", cluster.address)
        with pytest.raises(ResourceError, match="scheduler has not answered"):
            invert(A, client=cluster.client)
    assert (run.exit_code, "did not answer" in run.stderr) == (2, True)


def test_workers_that_are_paused_for_memory_are_called_so(cluster, ibmi, monkeypatch):
    def pause_at(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share
        dask_worker.memory_manager._maybe_pause_or_unpause(dask_worker, 10**6)

    monkeypatch.setattr(waiting, "_PATIENCE_SECONDS", 0.2)
    cluster.client.run(pause_at, 1e-12)
    try:
        run = ibmi("invert", "a.npy", "-o", "h.npy", "--scheduler", cluster.address)
    finally:
        cluster.client.run(pause_at, 0.8)
    assert (run.exit_code, "and 1 more for lack of memory" in run.stderr) == (2, True)


def test_workers_that_all_leave_are_not_waited_for(monkeypatch):
    monkeypatch.setattr(waiting, "_PATIENCE_SECONDS", 0.2)
    with (
        in_this_process(1) as threads,
        Client(threads, set_as_default=False) as client,
        pytest.raises(ResourceError, match="no workers left"),
    ):
        invert_with(client, lambda: threads.sync(threads.workers[0].close), "Checking", step=0)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["invert", "run", "Python"])
def test_workers_in_a_queue_are_waited_for(ibmi, folder, monkeypatch, caplog, command):
    def leave_the_queue(client, may_queue):
        """After far more than the patience for workers that are gone."""
        if len(polls := asked.setdefault(may_queue, [])) == 3 and may_queue:
            queued.scale(1)
        polls.append(client)
        return obstacle(client, may_queue)

    asked, obstacle = {}, waiting._obstacle
    monkeypatch.setattr(waiting, "_PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(waiting, "_obstacle", leave_the_queue)
    (folder / "mine.yaml").write_text("version: 1\nmatrix: a.npy\nmethod: cholesky\n")
    with in_this_process(0) as queued:
        if command == "Python":
            caplog.set_level("WARNING")  # which the cluster has raised
            with Client(queued, set_as_default=False) as client:
                np.save("h.npy", client.compute(invert(A, client=client).inverse).result())
            said = caplog.text
        else:
            line = ["mine.yaml"] if command == "run" else ["a.npy", "-o", "h.npy"]
            run = ibmi(command, *line, "--scheduler", queued.scheduler_address)
            assert run.exit_code == 0, run.stderr
            said = run.stderr
    assert said.count("Waiting for workers") == 1
    if command != "run":
        np.testing.assert_allclose(np.load("h.npy"), np.linalg.inv(A))


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_the_wait_for_workers_can_be_interrupted(ibmi, monkeypatch):
    def interrupt_soon(self, *texts):
        for _ in texts:
            threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGTERM]).start()

    monkeypatch.setattr(Console, "say", interrupt_soon)
    with in_this_process(0) as queued:
        run = ibmi("invert", "a.npy", "-o", "h.npy", "--scheduler", queued.scheduler_address)
    assert run.exit_code == 130
