"""Signals that end the program, held back while a step must not be left half done."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Sequence

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_tidying: list[Callable[[], None]] = []


class Stopped(KeyboardInterrupt):
    """A signal has ended the work."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextlib.contextmanager
def deferred_signals(numbers: Sequence[int] = _SIGNALS) -> Iterator[list[int]]:
    """Yields the signals that have come so far. The first takes effect when the block ends."""
    came: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()  # only it may set handlers
    usual = {
        number: signal.signal(number, lambda number, _: came.append(number))
        for number in numbers
        if in_main and signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield came
    finally:
        for number, handler in usual.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if came:
            signal.raise_signal(came[0])


@contextlib.contextmanager
def tidied(tidy: Callable[[], None]) -> Iterator[None]:
    """`tidy` is called when the block ends, or by `tidy_now` if the process must exit without ending it."""
    # Another thread goes on while the process exits, so its files are left as a kill would leave them.
    pending = _tidying if threading.current_thread() is threading.main_thread() else []
    pending.append(tidy)
    try:
        yield
    finally:
        with deferred_signals():
            pending.remove(tidy)
            tidy()


def tidy_now() -> None:
    """Runs every pending clean-up, the latest first."""
    for tidy in _tidying[::-1]:
        with contextlib.suppress(OSError):
            tidy()
