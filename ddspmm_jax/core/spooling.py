"""Arrays too long for memory, kept in a temporary file and used like any other."""

import contextlib
import mmap
import tempfile
from collections.abc import Iterable
from typing import Any

import numpy as np

from ddspmm_jax.core.errors import InputError

MAX_HELD_BYTES = 2**25


class _Spooled(np.memmap):
    """Each slice lets go of the pages that earlier ones read, so a walk in blocks holds one block."""

    _mmap: mmap.mmap | None

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        if isinstance(found, _Spooled) and found._mmap is not None and hasattr(mmap, "MADV_DONTNEED"):
            found._mmap.madvise(mmap.MADV_DONTNEED)
        return found

    def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)


def spooled(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """`np.concatenate` for blocks of one type. A long result lies on disk until the array is dropped."""
    held: list[np.ndarray] = []
    file = None
    size = 0
    length = 0
    with contextlib.ExitStack() as stack:
        for block in blocks:
            held.append(block)
            size += block.nbytes
            length += len(block)
            if size <= MAX_HELD_BYTES:
                continue
            try:
                file = file or stack.enter_context(tempfile.TemporaryFile(buffering=0))
                while held:
                    data = np.ascontiguousarray(held.pop(0)).reshape(-1).view(np.uint8).data
                    while len(data):
                        data = data[file.write(data) :]
            except OSError as error:
                raise InputError(
                    f"{tempfile.gettempdir()} cannot hold the samples of a long recording "
                    f"({error.strerror}). Free some space, or set TMPDIR to another folder."
                ) from error
        if file is None:
            return np.concatenate(held) if held else np.zeros(0, np.float32)
        return _Spooled(file, block.dtype, "r+", shape=(length, *block.shape[1:]))
