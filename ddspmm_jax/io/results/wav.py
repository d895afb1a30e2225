"""WAV files of 32-bit floats, which neither clip a loud signal nor round a quiet one away."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

_MAX_WAV_BYTES = 2**32 - 2**12
_BLOCK_SAMPLES = 2**16


@contextlib.contextmanager
def wav_writer(path: Path, rate_hz: int, samples: int, channels: int) -> Iterator[soundfile.SoundFile]:
    """An open file that takes `samples` samples, in blocks of any size."""
    container = "WAV" if 4 * samples * channels < _MAX_WAV_BYTES else "RF64"
    try:
        with soundfile.SoundFile(path, "w", rate_hz, channels, "FLOAT", format=container) as file:
            yield file
    except soundfile.LibsndfileError as error:
        raise OSError(f"{path.name}: {error.error_string}") from error
    # libsndfile stamps the time of day into the header. Equal results should be equal files.
    with path.open("r+b") as raw:
        peak = raw.read(256).partition(b"data")[0].find(b"PEAK")
        if peak >= 0:
            raw.seek(peak + 12)
            raw.write(bytes(4))


def write_wav(path: Path, audio: np.ndarray, rate_hz: int) -> None:
    """Write one synthesized signal, or the sum of several [sources, samples]."""
    with wav_writer(path, rate_hz, audio.shape[-1], 1) as file:
        for start in range(0, audio.shape[-1], _BLOCK_SAMPLES):
            file.write(np.atleast_2d(audio)[:, start : start + _BLOCK_SAMPLES].sum(axis=0))
