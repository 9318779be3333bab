"""Start or join a Dask cluster, and say in words how it failed."""

import logging
import os
import pkgutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

from ibmi_cli.cluster.waiting import LOST, ask, result_of, watched, within
from ibmi_cli.errors import FileError, IBMIError, InputError, ResourceError, warn
from ibmi_cli.linalg.threads import cores
from ibmi_cli.spelling import option

_CONNECT_SECONDS = 5  # a scheduler that is there answers sooner
_LOOPBACK = "127.0.0.1"


@contextmanager
def connect(
    workers: int | None, scheduler: str | None, say: Callable[[str], None] = warn
) -> Iterator[Any]:
    """A client of the scheduler at an address, or of a local cluster that ends with the block."""
    if workers is not None and scheduler is not None:
        raise InputError(
            f"Give {option('workers')} to start a cluster or {option('scheduler')} to join one, "
            "not both."
        )
    if not (find_spec("dask") and find_spec("distributed")):
        raise ResourceError(
            "A cluster needs Dask, which is not installed. Install ibmi's extra `cluster`: in the "
            'checkout, pip install ".[cluster]".'
        )
    from distributed import Client

    for name in ("distributed", "distributed.client", "distributed.comm"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # failures come as exceptions
    with _environment_restored(), ExitStack() as stack:
        try:
            if scheduler:
                join = partial(Client, scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                # Dask's timeout is for each of three steps, and leaves out the handshake.
                client = within(3 * _CONNECT_SECONDS, join)
                stack.callback(_leave, client)
            else:
                with _signals_held():
                    cluster = stack.enter_context(_local_cluster(workers))
                    client = stack.enter_context(Client(cluster, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            what = (
                f"reach a Dask scheduler at {scheduler}" if scheduler else "start a local cluster"
            )
            raise ResourceError(
                f"Cannot {what}: {error}. Check the address, and that the scheduler is running."
            ) from error
        if scheduler:
            await_workers(client, say)
        yield client


def _leave(client: Any) -> None:
    """The outcome stands, whether or not the scheduler answers."""
    with suppress(OSError):
        within(_CONNECT_SECONDS, client.close)


def await_workers(client: Any, say: Callable[[str], None] = warn) -> None:
    """Wait for a first worker, however long a batch queue holds it, and check who is there."""
    with named_failures(client):
        if not ask(client.nthreads):
            say("Waiting for workers: the Dask cluster has none yet. Ctrl-C stops the wait.")
            # By a task, as a cluster that adapts to its load asks for no worker until it has one.
            result_of(client.submit(int, pure=False), may_queue=True)
        require_ibmi(client)


def _local_cluster(workers: int | None) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=max(1, cores() // (workers or 1)),
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _signals_held() -> Iterator[None]:
    """A terminal's Ctrl-C goes to the workers too, and each would print a traceback.

    What starts in this block inherits a mask that keeps it out. Ours arrives when the block ends,
    as a cluster that is half started cannot be stopped cleanly.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    from multiprocessing import resource_tracker

    arrived: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: arrived.append(number))
        for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM)
    }
    terminal = {signal.SIGINT, signal.SIGHUP}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, terminal)
    try:
        resource_tracker.ensure_running()  # starting it lifts the mask
        signal.pthread_sigmask(signal.SIG_BLOCK, terminal)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for first in arrived[:1]:
            signal.raise_signal(first)


def require_ibmi(client: Any) -> None:
    """Tasks name ibmi's functions, so the scheduler and every worker must be able to import them.

    The question is put by a function of the standard library, which they have in any case.
    """
    version = pkgutil.resolve_name(question := "ibmi_cli:__version__")
    try:
        answer = ask(lambda: client.run_on_scheduler(pkgutil.resolve_name, question))
        answers = {"the scheduler": answer}
    except ImportError as error:
        answers = {"the scheduler": error}
    except ValueError:  # a scheduler may be set to run no functions
        answers = {}
    workers = watched(client, lambda: client.run(pkgutil.resolve_name, question, on_error="return"))
    answers |= {f"the worker {address}": answer for address, answer in workers.items()}
    lacking = [
        f"{who} ({answer if isinstance(answer, ImportError) else f'it has version {answer}'})"
        for who, answer in answers.items()
        if isinstance(answer, ImportError | str) and answer != version
    ]
    if lacking:
        more = f" and {len(lacking) - 3} more" if len(lacking) > 3 else ""
        raise ResourceError(
            f"ibmi {version} is not installed on {', '.join(lacking[:3])}{more}. Install it "
            "there, with the extra `cluster`, and start Dask again."
        )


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
        # A closed connection is an OSError, which a file that is being written takes for its own.
        first = error.__cause__ if isinstance(error, FileError) else error
        if isinstance(first, CancelledError | CommClosedError) or client.status != "running":
            raise ResourceError(LOST) from error
        if not isinstance(error, IBMIError):
            require_ibmi(client)  # a worker may have joined since
        raise


@contextmanager
def naming_the_worker() -> Iterator[None]:
    """Within a task: what is wrong with a file may be wrong on this machine alone."""
    from distributed import get_worker

    try:
        yield
    except FileError as error:
        raise FileError(f"On the worker {get_worker().address}, {error}") from None
    except OSError as error:  # reading words its own
        raise FileError(
            f"The worker {get_worker().address} cannot use the output: {error.strerror or error}. "
            "Every worker must see its folder under the same path, with the right and the room to "
            "write there."
        ) from None
