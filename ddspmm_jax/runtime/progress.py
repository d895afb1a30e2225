"""A progress bar that also moves while a long scan runs on the device."""

import contextlib
import functools
from collections.abc import Iterator
from typing import TypeVar

import jax
from jaxtyping import Array
from tqdm import tqdm

T = TypeVar("T")
TICK_STEPS = 10
# A host callback keeps a program out of the compilation cache, so short scans report only their end.
LONG_SCAN_STEPS = 100
_open: list["Progress"] = []


class Progress:
    """A bar that counts the steps of all segments."""

    def __init__(self, bar: tqdm, steps: int, segments_at_once: int) -> None:
        self._bar = bar
        self._steps = steps
        self._at_once = segments_at_once
        self._done = 0

    def restart(self) -> None:
        """So that the rate, and the time that is left, leave out what came before."""
        self._bar.reset()

    def within_scan(self, step: int) -> None:
        """Moves the bar to this step of the batch that is running."""
        self._move_to(
            self._done + min(self._at_once * step, (self._bar.total - self._done) * step // self._steps)
        )

    def counting(self, segments: Iterator[T]) -> Iterator[T]:
        """The same items, each of which moves the bar by a segment."""
        for segment in segments:
            self._done += self._steps
            self._move_to(self._done)
            yield segment

    def _move_to(self, position: int) -> None:
        self._bar.update(max(0, position - self._bar.n))


@contextlib.contextmanager
def progress_bar(segments: int, steps: int, segments_at_once: int, shown: bool) -> Iterator[Progress]:
    """A bar for so many segments of so many steps, which `tick` moves too."""
    with tqdm(total=segments * steps, desc="estimating", unit="step", disable=not shown) as bar:
        _open.append(progress := Progress(bar, steps, segments_at_once))
        try:
            yield progress
        finally:
            _open.remove(progress)


def _report(step: Array) -> None:
    for progress in _open[-1:]:
        progress.within_scan(int(step))


def tick(step: Array) -> None:
    """Call inside a scan. It reaches the host once in TICK_STEPS."""
    try:
        jax.local_devices(backend="cpu")
    except RuntimeError:  # a callback needs that backend, which JAX_PLATFORMS=cuda leaves out
        return
    jax.lax.cond(step % TICK_STEPS == 0, functools.partial(jax.debug.callback, _report), lambda _: None, step)
