"""Ctrl-C and SIGTERM always end the command, with one line.

Python drops an exception that is raised in a callback or a finalizer, and one that is raised while a
compiled module loads can crash it. Every file is safe against a kill, so there the command just exits.
"""

import contextlib
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any, NoReturn

from ddspmm_jax.core.stopping import Stopped, tidy_now

_GRACE_S = 3.0  # for tidying up, and the end if the exception was caught on its way


@contextlib.contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Turns Ctrl-C and a request to stop into a tidy exit, with no traceback."""
    came: list[int] = []

    def stop(number: int, frame: FrameType | None) -> None:
        came.append(number)
        if any("importlib._bootstrap" in f.f_code.co_filename for f, _ in traceback.walk_stack(frame)):
            _leave(number)
        timer = threading.Timer(_GRACE_S, _leave, [number])
        timer.daemon = True
        timer.start()
        raise Stopped(number)

    def dropped(failure: Any) -> None:
        if came:
            _leave(came[0])
        sys.__unraisablehook__(failure)

    sys.unraisablehook = dropped
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
    try:
        yield
    except Stopped as stopped:
        _leave(stopped.number)
    except BaseException:
        if came:  # a library has turned it into an error of its own
            _leave(came[0])
        raise


def _leave(number: int) -> NoReturn:
    """Without the interpreter's teardown, which waits for JAX's threads or crashes in them."""
    tidy_now()
    with contextlib.suppress(OSError, RuntimeError, ValueError):
        sys.stdout.flush()
    with contextlib.suppress(OSError):
        os.write(2, b"\nddspmm: interrupted. The same command goes on from what was saved.\n")
    os._exit(128 + number)
