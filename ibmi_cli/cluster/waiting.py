"""Wait for a cluster without waiting for ever.

Dask's calls block while a scheduler is frozen, and some have no timeout. So each runs in a thread
that can be abandoned, while the caller asks the scheduler how things stand.
"""

from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from threading import Thread
from typing import Any, TypeVar

from ibmi_cli.errors import ResourceError

T = TypeVar("T")

_PATIENCE_SECONDS = 30  # without a worker that can work: long enough for one to be restarted
_POLL_SECONDS = 1.0
LOST = "The connection to the Dask scheduler was lost. Check it, and run again."


def within(seconds: float, call: Callable[[], T]) -> T:
    """The call's result, or `TimeoutError`."""
    outcome = _started(call)
    # Counted in steps, so that the time for which this process is suspended does not count.
    for _ in range(max(1, round(seconds / _POLL_SECONDS))):
        if wait([outcome], _POLL_SECONDS).done:
            return outcome.result()
    raise TimeoutError(f"it did not answer for {seconds:g} s")


def ask(question: Callable[[], T]) -> T:
    """For a call that the scheduler answers by itself."""
    seconds = _longest_silence()
    try:
        return within(seconds, question)
    except TimeoutError as error:
        raise ResourceError(
            f"The Dask scheduler has not answered for {seconds:g} s. Check it, and run again. If "
            "it is only busy, allow it longer: DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP=10m."
        ) from error
    except OSError as error:
        raise ResourceError(LOST) from error


def _longest_silence() -> float:
    """Dask's own limit for a peer that does not answer: 30 s unless the user has set it."""
    import dask

    return float(dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.tcp")))


def watched(client: Any, call: Callable[[], T], may_queue: bool = False) -> T:
    """For a call that needs workers. If they `may_queue`, it is no fault that there are none."""
    outcome, stalled = _started(call), 0.0
    while not wait([outcome], _POLL_SECONDS).done:
        obstacle = _obstacle(client, may_queue)
        stalled = stalled + _POLL_SECONDS if obstacle else 0.0
        if stalled >= _PATIENCE_SECONDS:
            raise ResourceError(obstacle)
    return outcome.result()


def result_of(future: Any, may_queue: bool = False) -> Any:
    """The result of a task."""
    try:
        return watched(future.client, future.result, may_queue)
    finally:
        future.release()  # which also ends a wait that was abandoned


def _obstacle(client: Any, may_queue: bool) -> str | None:
    """Why no task can run, if none can."""
    workers = ask(lambda: client.sync(client.scheduler.identity))["workers"]
    paused = {address for address, worker in workers.items() if worker["status"] == "paused"}
    if not (workers or may_queue):
        return "The cluster has no workers left. Start some with `dask worker ADDRESS`."
    if not paused:
        return None
    with_tasks = {address for address, tasks in ask(client.processing).items() if tasks}
    if len(paused) < len(workers) and not (with_tasks and with_tasks <= paused):
        return None
    more = f" and {len(paused) - 1} more" if len(paused) > 1 else ""
    return (
        f"Dask has paused the worker {min(paused)}{more} for lack of memory, and the work cannot "
        "go on. Give each worker more (`dask worker --memory-limit SIZE`), or start fewer of them."
    )


def _started(call: Callable[[], T]) -> Future[T]:
    """An executor's threads would hold up the end of the program."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=copy_context().run, args=[run], daemon=True).start()
    return outcome
