"""Finished segments on disk, so that an interrupted run goes on."""

import contextlib
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ddspmm_jax.core.files import DAMAGED, load_arrays, save_arrays
from ddspmm_jax.runtime.hosts import file_key

Arrays = dict[str, np.ndarray]
_KEPT_S = 30 * 86400  # of a run that nobody has gone on with


@contextlib.contextmanager
def kept_until_done(root: Path, job: str) -> Iterator[Path]:
    """A folder for a `SegmentStore` that outlives the block only if the block fails."""
    folder = root / file_key(job)
    yield folder
    with contextlib.suppress(OSError):
        shutil.rmtree(folder, ignore_errors=True)
        for other in root.iterdir():
            if other.is_dir() and other.stat().st_mtime < time.time() - _KEPT_S:
                shutil.rmtree(other, ignore_errors=True)


class SegmentStore:
    """The results of `count` segments. `inputs` is a text that differs whenever they would."""

    def __init__(self, root: Path | None, inputs: str, count: int) -> None:
        self._paths = [root and root / f"{file_key(inputs)}-{number}.npz" for number in range(count)]
        self._stored = {k: found for k, path in enumerate(self._paths) if path and (found := _stored(path))}
        self.missing = [number for number in range(count) if number not in self._stored]

    def completed(self, fresh: Iterator[Arrays]) -> Iterator[Arrays]:
        """All results in order. `fresh` yields the `missing` ones, and each is stored."""
        for number, path in enumerate(self._paths):
            if not (result := self._stored.pop(number, None)):
                result = next(fresh)
                with contextlib.suppress(OSError):  # a cache that is full or read-only must not stop the work
                    if path:
                        save_arrays(path, result)
            yield result


def _stored(path: Path) -> Arrays:
    """Nothing if the file is missing or damaged, as after a power cut."""
    try:
        return load_arrays(path)
    except DAMAGED:
        return {}
