"""Finished segments on disk, so that an interrupted run goes on."""

import contextlib
import hashlib
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ddspmm_jax.core.files import load_arrays, save_arrays

Arrays = dict[str, np.ndarray]


def resumed(
    root: Path, inputs: str, count: int, compute: Callable[[Sequence[int]], Iterator[Arrays]]
) -> Iterator[Arrays]:
    """Yields `count` results in order, and forgets them after the last.

    `inputs` is a text that differs whenever the results would.
    `compute` gets the numbers of those not stored.
    """
    folder = root / hashlib.sha256(inputs.encode()).hexdigest()[:24]
    stored = {int(path.stem): load_arrays(path) for path in folder.glob("[0-9]*.npz")}
    fresh = compute([number for number in range(count) if number not in stored])
    for number in range(count):
        if number in stored:
            yield stored.pop(number)
            continue
        result = next(fresh)
        with contextlib.suppress(OSError):  # a cache that is full or read-only must not stop the work
            save_arrays(folder / f"{number}.npz", result)
        yield result
    shutil.rmtree(folder, ignore_errors=True)
