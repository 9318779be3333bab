"""Being told to stop cleans up as Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# From a closed terminal, and from batch schedulers when a job's time is up.
_ENDINGS = ("SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2")


@contextmanager
def endings_as_interrupts() -> Iterator[None]:
    """By default these signals would leave temporary files behind. One that is ignored stays so."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    known = [getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)]
    taken = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]

    def handle_with(handler: "signal._HANDLER") -> None:
        for number in taken:
            signal.signal(number, handler)

    def interrupt(*_: object) -> None:
        handle_with(lambda *_: None)  # they often come twice, and the second would stop the cleanup
        raise KeyboardInterrupt

    handle_with(interrupt)
    try:
        yield
    finally:
        handle_with(signal.SIG_DFL)
