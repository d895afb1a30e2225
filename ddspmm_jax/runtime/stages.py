"""Where a command's time goes, for `ddspmm bench --command`."""

import collections
import contextlib
import time
from collections.abc import Iterator

SPENT_S = collections.defaultdict[str, float](float)


@contextlib.contextmanager
def stage(name: str) -> Iterator[None]:
    start_s = time.perf_counter()
    try:
        yield
    finally:
        SPENT_S[name] += time.perf_counter() - start_s
