"""Stretches of a sequence in which a condition holds."""

import numpy as np


def runs_of(marked: np.ndarray) -> np.ndarray:
    """[runs, 2]: the first index of each run of `True`, and the first after it."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
