"""Finished segments on disk, so that an interrupted run goes on."""

import contextlib
import shutil
import time
from pathlib import Path

import numpy as np

from ddspmm_jax.core.files import DAMAGED, load_arrays, save_arrays
from ddspmm_jax.runtime.hosts import file_key

Arrays = dict[str, np.ndarray]
_KEPT_S = 30 * 86400  # of a run that nobody has gone on with


def forget(folder: Path) -> None:
    """Removes a `SegmentStore`'s folder once its result is saved, and any abandoned one beside it."""
    with contextlib.suppress(OSError):
        shutil.rmtree(folder, ignore_errors=True)
        for other in folder.parent.iterdir():
            if other.is_dir() and other.stat().st_mtime < time.time() - _KEPT_S:
                shutil.rmtree(other, ignore_errors=True)


class SegmentStore:
    """The results of `count` segments, by number in `found`. The text `inputs` differs when they would."""

    def __init__(self, root: Path | None, inputs: str, count: int) -> None:
        self._paths = [root and root / f"{file_key(inputs)}-{number}.npz" for number in range(count)]
        self.found = {k: found for k, path in enumerate(self._paths) if path and (found := _stored(path))}

    def keep(self, number: int, result: Arrays) -> None:
        self.found[number] = result
        with contextlib.suppress(OSError):  # a cache that is full or read-only must not stop the work
            if path := self._paths[number]:
                save_arrays(path, result)


def _stored(path: Path) -> Arrays:
    """Nothing if the file is missing or damaged, as after a power cut."""
    try:
        return load_arrays(path)
    except DAMAGED:
        return {}
