"""Rooms' impulse responses, as audio files."""

from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import user_path
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.segments import cut
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.datasets.layout import AUDIO_SUFFIXES

LONGEST_S = 4
_DIRECT_SHARE = 0.1  # of the peak; the sound arrives with the first sample above it
_LEAD_SAMPLES = 16  # kept before that sample
_CHANNELS = 2  # that are used


def response_files(place: str) -> list[Path]:
    """The file itself, or the audio files in and under a folder."""
    path = user_path(place or ".")
    files = [path] if path.is_file() else sorted(path.rglob("[!.]*")) if place else []
    if not (files := [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES]):
        raise InputError(
            f"There is no impulse response at {place!r}. Give room:responses=FOLDER, of audio files."
        )
    return files


def read_response(path: Path) -> np.ndarray:
    """[2, taps] at 16 kHz, from the direct sound to LONGEST_S after it. Each channel has unit energy."""
    import soundfile

    try:
        samples, rate_hz = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path} cannot be read ({error}). Save the response as WAV or FLAC.") from error
    samples = samples[:, samples.any(0)]
    if not samples.size or not np.isfinite(samples).all():
        raise InputError(f"{path} is silent or damaged, so it is no impulse response. Remove it.")
    samples = resample(samples[:, np.arange(_CHANNELS) % samples.shape[1]], rate_hz, SAMPLE_RATE_HZ)
    size = np.abs(samples).max(1)
    start = max(int((size >= _DIRECT_SHARE * size.max()).argmax()) - _LEAD_SAMPLES, 0)
    response = cut(samples, start, LONGEST_S * SAMPLE_RATE_HZ).T
    return response / np.linalg.norm(response, axis=1, keepdims=True)
