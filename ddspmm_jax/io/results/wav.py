"""WAV files of 32-bit floats, which neither clip a loud signal nor round a quiet one away.

libsndfile would stamp the time of day into them, and call a full disk a "System error".
"""

import contextlib
import struct
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

_MAX_WAV_BYTES = 2**32 - 2**12
_BLOCK_SAMPLES = 2**16


@contextlib.contextmanager
def wav_writer(
    path: Path, rate_hz: int, samples: int, channels: int
) -> Iterator[Callable[[np.ndarray], int]]:
    """Yields a function that adds [samples] or [samples, channels], up to about `samples` in all."""
    long = 4 * samples * channels >= _MAX_WAV_BYTES
    with path.open("wb") as file:
        start = file.write(_header(rate_hz, channels, 0, long))
        yield lambda block: file.write(np.ascontiguousarray(block, "<f4").data)
        header = _header(rate_hz, channels, file.tell() - start, long)
        file.seek(0)
        file.write(header)


def _header(rate_hz: int, channels: int, size: int, long: bool) -> bytes:
    """RF64 holds its lengths in a chunk of their own, and -1 where WAV has them."""
    width = 4 * channels
    form = struct.pack("<4sIHHIIHHH", b"fmt ", 18, 3, channels, rate_hz, rate_hz * width, width, 32, 0)
    if long:
        sizes = struct.pack("<4sIQQQI", b"ds64", 28, size + 74, size, size // width, 0)
        return b"RF64\xff\xff\xff\xffWAVE" + sizes + form + b"data\xff\xff\xff\xff"
    ending = struct.pack("<4sII4sI", b"fact", 4, size // width, b"data", size)
    return struct.pack("<4sI4s", b"RIFF", size + 50, b"WAVE") + form + ending


def write_wav(path: Path, audio: np.ndarray, rate_hz: int) -> None:
    """Write one synthesized signal, or the sum of several [sources, samples]."""
    with wav_writer(path, rate_hz, audio.shape[-1], 1) as write:
        for start in range(0, audio.shape[-1], _BLOCK_SAMPLES):
            write(np.atleast_2d(audio[..., start : start + _BLOCK_SAMPLES]).sum(axis=0))
