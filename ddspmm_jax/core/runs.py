"""Stretches of a sequence in which a condition holds, and stretches of time."""

from collections.abc import Iterable

import numpy as np


def runs_of(marked: np.ndarray) -> np.ndarray:
    """[runs, 2]: the first index of each run of `True`, and the first after it."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def merged(spans_s: Iterable[tuple[float, float]], gap_s: float = 0.0) -> list[tuple[float, float]]:
    """The spans in order, with those that lie within `gap_s` of each other made one."""
    result: list[tuple[float, float]] = []
    for start_s, end_s in sorted(spans_s):
        if result and start_s <= result[-1][1] + gap_s:
            start_s = result[-1][0]
            end_s = max(end_s, result.pop()[1])
        result.append((start_s, end_s))
    return result
