"""Real schedulers and workers, on loopback."""

import socket
import subprocess
import sys
from contextlib import ExitStack

from distributed import Client, LocalCluster

from ibmi_cli import jobs
from ibmi_cli.cluster.inversion import on_cluster
from ibmi_cli.files.read import read_matrix
from ibmi_cli.options import Options

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster(ExitStack):
    """Each of its members is a process."""

    def __init__(self, workers, scheduler_flags=(), worker_flags=()):
        super().__init__()
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self.start("scheduler", "--port", str(port), *scheduler_flags)
        self.workers = [self.start_worker(*worker_flags) for _ in range(workers)]
        self.client = self.enter_context(Client(self.address, timeout=60, set_as_default=False))
        self.client.wait_for_workers(workers, timeout=60)

    def start(self, *arguments):
        process = subprocess.Popen([*DASK, *arguments, *LOOPBACK], stderr=subprocess.DEVNULL)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_worker(self, *flags):
        return self.start("worker", self.address, "--no-nanny", "--nthreads", "1", *flags)


def in_this_process(workers):
    """Far quicker to start, and within reach of `monkeypatch`."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    )


def invert_with(client, act, stage, output="h.npy", source="a.npy", step=1, **options):
    """Call `act` once, when so many steps of a stage are done."""
    acts = [act]

    def progress(name, done, total):
        if (name, done) == (stage, step) and acts:
            assert done < total
            acts.pop()()

    options = Options(progress=progress, **options)
    with on_cluster(read_matrix(source, None, "always"), client, options) as given:
        jobs.invert(given, output, options)
    assert not acts
