"""Input that is made while the device still works on the last."""

import collections
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")


def prefetched(
    make: Callable[[Any], Item], keys: Iterable[Any], ahead: int = 2
) -> Generator[Item, None, None]:
    """`map(make, keys)`, made on another thread."""
    with ThreadPoolExecutor(1) as thread:
        coming: collections.deque[Future[Item]] = collections.deque()
        for key in keys:
            coming.append(thread.submit(make, key))
            if len(coming) > ahead:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
