"""Start or join a Dask cluster, and wait for its tasks without waiting for ever."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from ibmi_cli.errors import InputError, ResourceError
from ibmi_cli.linalg.threads import cores

_CONNECT_SECONDS = 5
_PATIENCE_SECONDS = 30  # without any worker: long enough for one to be restarted
_LOOPBACK = "127.0.0.1"


def require_dask() -> None:
    if not (find_spec("dask") and find_spec("distributed")):
        raise ResourceError(
            "A cluster needs Dask, which is not installed. Install ibmi's extra `cluster`: in the "
            'checkout, pip install ".[cluster]".'
        )


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the scheduler at an address, or of a local cluster that ends with the block."""
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers to start a cluster or --scheduler to join one, not both.")
    require_dask()
    from distributed import Client, LocalCluster

    for name in ("distributed", "distributed.client", "distributed.comm"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # failures come as exceptions
    with _environment_restored(), ExitStack() as stack:
        try:
            address = scheduler or stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=max(1, cores() // (workers or 1)),
                    host=_LOOPBACK,
                    dashboard_address=f"{_LOOPBACK}:0",
                    worker_dashboard_address=f"{_LOOPBACK}:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            )
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            what = (
                f"reach a Dask scheduler at {scheduler}" if scheduler else "start a local cluster"
            )
            raise ResourceError(
                f"Cannot {what}: {error}. Check the address, and that the scheduler is running."
            ) from error
        _require_workers(client, _CONNECT_SECONDS)
        yield client


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables in this process, where they would hold every later child
    to one BLAS thread."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _require_workers(client: Any, seconds: float) -> None:
    try:
        client.wait_for_workers(1, timeout=seconds)
    except TimeoutError as error:
        raise ResourceError(
            "The cluster has no workers. Start some with `dask worker ADDRESS`."
        ) from error


@contextmanager
def named_failures(client: Any) -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise ResourceError(
            "Workers keep dying on the same task, most likely for lack of memory. Give them more."
        ) from error
    except Exception as error:
        if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
            raise ResourceError(
                "The connection to the Dask scheduler was lost. Check it, and run again."
            ) from error
        raise


def result_of(future: Any) -> Any:
    """Dask would wait for ever if every worker were gone."""
    while not future.done():
        try:
            return future.result(timeout=2)
        except TimeoutError:
            _require_workers(future.client, _PATIENCE_SECONDS)
    return future.result()
