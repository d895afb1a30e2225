"""Work on all of the processor's cores. XLA's and NumPy's small steps each keep only one busy."""

import collections
import itertools
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
_MOST_THREADS = 8  # each holds a segment's working memory


def core_count() -> int:
    """The cores that this process may use, up to a limit."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(usable, _MOST_THREADS)


def in_order(
    function: Callable[[Any], T], items: Iterable[Any], threads: int, ahead: int = 0
) -> Generator[T, None, None]:
    """`map` on other threads. A result for each, and `ahead` more, may be under way or waiting."""
    pool = ThreadPoolExecutor(threads)
    pending = collections.deque[Future[T]]()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) >= threads + ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def overlapped(
    items: Iterable[Any],
    first: Callable[[Any], Any],
    grouped: Callable[[Iterable[Any]], Iterator[list[Any]]],
    middle: Callable[[list[Any]], list[Any]],
    last: Callable[[Any], T],
) -> Iterator[T]:
    """Three steps for each item, in order. The `middle` one takes a whole group, on this thread.

    Meanwhile the next group is begun and the last one is ended. So three groups are held at once.
    """
    if isinstance(items, Sized) and len(items) == 1:  # on this thread, a debugger sees all of its steps
        yield from map(last, middle([first(item) for item in items]))
        return
    groups = grouped(in_order(first, items, core_count()))
    begun = itertools.takewhile(bool, in_order(lambda _: next(groups, []), itertools.count(), 1, ahead=1))
    pool = ThreadPoolExecutor(core_count())  # two groups share it, so no core waits for a group's last
    try:
        for ended in in_order(lambda group: list(pool.map(last, group)), map(middle, begun), 2):
            yield from ended
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def paired(mapping: Callable[[Iterator[T]], Iterable[Any]], items: Iterable[T]) -> Iterator[tuple[T, Any]]:
    """Each item with its result, from a `mapping` that reads ahead. `itertools.tee` would hold dozens."""
    waiting = collections.deque[T]()

    def noted() -> Iterator[T]:
        for item in items:
            waiting.append(item)
            yield item

    return ((waiting.popleft(), result) for result in mapping(noted()))
