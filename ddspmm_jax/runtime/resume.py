"""Finished segments on disk, so that an interrupted run goes on."""

import contextlib
import shutil
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ddspmm_jax.core.files import load_arrays, save_arrays
from ddspmm_jax.runtime.hosts import file_key

Arrays = dict[str, np.ndarray]
_KEPT_S = 30 * 86400  # of a run that nobody has gone on with


@contextlib.contextmanager
def kept_until_done(root: Path, job: str) -> Iterator[Path]:
    """A folder for `resumed` that outlives the block only if the block fails."""
    folder = root / file_key(job)
    yield folder
    with contextlib.suppress(OSError):
        shutil.rmtree(folder, ignore_errors=True)
        for other in root.iterdir():
            if other.is_dir() and other.stat().st_mtime < time.time() - _KEPT_S:
                shutil.rmtree(other, ignore_errors=True)


def resumed(
    root: Path, inputs: str, count: int, compute: Callable[[Sequence[int]], Iterator[Arrays]]
) -> Iterator[Arrays]:
    """Yields `count` results in order, and stores each.

    `inputs` is a text that differs whenever the results would.
    `compute` gets the numbers of those not stored.
    """
    paths = [root / f"{file_key(inputs)}-{number}.npz" for number in range(count)]
    stored = {number: result for number, path in enumerate(paths) if (result := _stored(path))}
    fresh = compute([number for number in range(count) if number not in stored])
    for number, path in enumerate(paths):
        if number in stored:
            yield stored.pop(number)
            continue
        result = next(fresh)
        with contextlib.suppress(OSError):  # a cache that is full or read-only must not stop the work
            save_arrays(path, result)
        yield result


def _stored(path: Path) -> Arrays:
    """Nothing if the file is missing or damaged, as after a power cut."""
    try:
        return load_arrays(path)
    except (OSError, EOFError, ValueError, TypeError, NotImplementedError, zipfile.BadZipFile):
        return {}
