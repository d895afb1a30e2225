"""Audio files and arrays into a `Recording`."""

import dataclasses
import math
import os
from pathlib import Path

import numpy as np
import soundfile

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import existing_file
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.audio import containers

MAX_RECORDING_S = 2 * 3600
MAX_SAMPLES = 2**30  # over all channels: 4 GiB as float32
MAX_CHANNELS = 64
MIN_RATE_HZ, MAX_RATE_HZ = 4000, 768000

_BLOCK_SAMPLES = 2**18
_UNKNOWN_LENGTH = 2**62  # libsndfile's count for a FLAC written to a pipe is above this
_SILENT_RMS = 1e-7
_ARRAY_LABEL = "The audio array"


class _Stream(soundfile.SoundFile):
    """soundfile seeks after every read if it can, which garbles MP3 and fails on a FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


def read_recording(
    source: str | os.PathLike | np.ndarray,
    *,
    rate_hz: int = SAMPLE_RATE_HZ,
    start_s: float = 0.0,
    end_s: float | None = None,
) -> Recording:
    """Reads a file, or an array at `rate_hz`, from `start_s` to `end_s` or its end."""
    is_file = isinstance(source, str | os.PathLike)
    label = str(source) if is_file else _ARRAY_LABEL
    if not 0 <= start_s < (math.inf if end_s is None else end_s):
        raise InputError(
            f"{label}: no excerpt runs from {start_s} s to {'the end' if end_s is None else f'{end_s} s'}. "
            "Give a start of 0 or more and an end after it."
        )
    if isinstance(source, str | os.PathLike):
        path = existing_file(source)
        name = path.name
        samples, rate_hz = _decode(path, start_s, end_s)
    else:
        name = "audio"
        samples = _from_array(source, label)
        first, last = _span(label, len(samples), samples.shape[1], rate_hz, start_s, end_s)
        samples, rate_hz = samples[first:last], int(rate_hz)

    if not np.isfinite(samples).all():
        at_s = start_s + np.argmin(np.isfinite(samples).all(axis=1)) / rate_hz
        raise InputError(f"{label} has NaN or infinite samples, first at {at_s:.3f} s. Export it again.")
    mono, notices = _downmix(samples, label)
    notices += _quality_notices(samples, rate_hz)
    mono = resample(mono, rate_hz, SAMPLE_RATE_HZ)
    if not len(mono):
        raise InputError(f"{label} is only {len(samples)} samples long. Give a longer recording.")
    return Recording(name, samples, rate_hz, mono, tuple(f"{name}: {notice}" for notice in notices))


def read_excerpt(whole: Recording, start_s: float, end_s: float | None) -> Recording:
    """Part of a recording that is already in memory."""
    try:
        excerpt = read_recording(whole.samples, rate_hz=whole.rate_hz, start_s=start_s, end_s=end_s)
    except InputError as error:
        raise InputError(str(error).replace(_ARRAY_LABEL, whole.name)) from None
    return dataclasses.replace(excerpt, name=whole.name, notices=whole.notices)


def _span(
    label: str, length: int, channels: int, rate_hz: int, start_s: float, end_s: float | None
) -> tuple[int, int]:
    """The excerpt's first and last sample, if it exists and is within the limits."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ or rate_hz != int(rate_hz):
        raise InputError(
            f"{label} has a sample rate of {rate_hz} Hz. "
            f"Use a whole number from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz."
        )
    if channels > MAX_CHANNELS:
        raise InputError(f"{label} has {channels} channels; the limit is {MAX_CHANNELS}. Mix it down.")
    if not length:
        raise InputError(f"{label} holds no samples. Export it again.")
    first = round(start_s * rate_hz)
    last = length if end_s is None else round(min(length, end_s * rate_hz))
    if first >= last:
        raise InputError(
            f"{label} lasts {length / rate_hz:.2f} s, and the excerpt from {start_s:g} s is empty. "
            "Choose an earlier --start or a later --end."
        )
    limit = min(MAX_RECORDING_S * rate_hz, MAX_SAMPLES // channels)
    if last - first > limit:
        raise InputError(
            f"{label} is too long: {(last - first) / rate_hz / 60:.1f} minutes, and the limit at its rate "
            f"and channels is {limit / rate_hz / 60:.0f}. Cut it into shorter files."
        )
    return first, last


def _decode(path: Path, start_s: float, end_s: float | None) -> tuple[np.ndarray, int]:
    truncated = InputError(f"{path} is truncated or damaged. Copy or export it again.")
    try:
        file = _Stream(containers.readable(path))
    except (soundfile.SoundFileError, TypeError) as error:  # TypeError: headerless .raw
        if containers.is_truncated(path):
            raise truncated from error
        raise InputError(
            f"{path} is damaged, or is not audio in a format that can be read. "
            "Convert it to WAV, FLAC, OGG, MP3 or AIFF."
        ) from error
    with file:
        if containers.is_truncated(path):
            raise truncated
        is_mp3, rate_hz = file.format == "MP3", file.samplerate
        delay = containers.mp3_delay_samples(path) if is_mp3 else 0
        try:
            known = file.frames < _UNKNOWN_LENGTH and not delay  # an untagged MP3 states no length
            length = max(0, (file.frames if known else _count_samples(path)) - delay)
            first, last = _span(str(path), length, file.channels, rate_hz, start_s, end_s)
            if first and known and file.format in ("WAV", "WAVEX", "RF64", "AIFF", "FLAC"):
                file.seek(first)
            else:  # seeking in a lossy stream is not exact
                for done in range(0, first + delay, _BLOCK_SAMPLES):
                    file.read(min(_BLOCK_SAMPLES, first + delay - done), dtype="float32")
            samples = file.read(last - first, dtype="float32", always_2d=True)
        except soundfile.SoundFileError as error:
            raise truncated from error
    # MP3 encoders count their frames loosely, so `is_truncated` goes by bytes.
    if not len(samples) or (len(samples) < last - first and not is_mp3):
        raise truncated
    return samples, rate_hz


def _count_samples(path: Path) -> int:
    count = 0
    with _Stream(containers.readable(path)) as file:
        while block := len(file.read(_BLOCK_SAMPLES, dtype="int16")):
            count += block
    return count


def _from_array(source: np.ndarray, label: str) -> np.ndarray:
    array = np.asarray(source)
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{label} has shape {array.shape} and type {array.dtype}. "
            "Pass real numbers as [samples], [samples, channels] or [channels, samples]."
        )
    array = array[:, None] if array.ndim == 1 else array.T if array.shape[0] < array.shape[1] else array
    samples = array.astype(np.float32, order="C")
    if array.dtype.kind == "f":
        return samples
    bits = 8 * array.dtype.itemsize
    if bits == 64:  # no audio is this deep: these are Python's integers
        bits = next((depth for depth in (16, 24, 32) if np.abs(samples).max() <= 2 ** (depth - 1)), 64)
    return samples / np.float32(2 ** (bits - 1)) - np.float32(array.dtype.kind == "u")


def _downmix(samples: np.ndarray, label: str) -> tuple[np.ndarray, list[str]]:
    """One channel without DC offset, at the mean power of the channels that carry sound."""
    offset = samples.mean(axis=0, dtype=np.float64)
    blocks = [samples[at : at + _BLOCK_SAMPLES] for at in range(0, len(samples), _BLOCK_SAMPLES)]
    covariance = np.zeros((len(offset), len(offset)))
    for block in blocks:
        centred = block - offset
        covariance += centred.T @ centred / len(samples)
    power = np.diag(covariance)
    loudest = power.argmax()
    if power[loudest] < _SILENT_RMS**2:
        raise InputError(f"{label} is silent throughout. Check the file, and --start and --end.")

    live = power > 1e-4 * power[loudest]
    weights = np.zeros(len(power))
    for channel in np.argsort(-power)[: live.sum()]:
        # Spaced microphones correlate a little either way; only a clear opposition is turned over.
        chance = 0.2 * np.sqrt(power[channel] * (weights @ covariance @ weights))
        weights[channel] = -1 if covariance[channel] @ weights < -chance else 1
    weights *= weights[live][0]
    notices = []
    if (weights < 0).any():
        notices.append("its channels are out of phase, so some were inverted before mixing them.")
    if not live.all():
        notices.append(f"{(~live).sum()} of its {len(live)} channels carry no sound and were left out.")
    weights *= np.sqrt(power[live].mean() / (weights @ covariance @ weights))
    return np.concatenate([((block - offset) @ weights).astype(np.float32) for block in blocks]), notices


def _quality_notices(samples: np.ndarray, rate_hz: int) -> list[str]:
    notices = []
    peak = max(samples.max(), -samples.min())
    flat = 0
    for at in range(0, len(samples), _BLOCK_SAMPLES):
        block = samples[at : at + _BLOCK_SAMPLES]
        # Three equal samples at the peak, whatever its level: the file may have been turned down since.
        level = (block[1:-1] == block[2:]) & (block[1:-1] == block[:-2])
        flat += int((np.abs(block[1:-1][level]) >= 0.98 * peak).sum())
    if flat > 1e-4 * samples.size and peak > 0.05:
        notices.append("it is clipped, so loudness and timbre are less exact in its loudest passages.")
    if peak > 8:
        notices.append(f"its samples reach {peak:.3g} where full scale is 1, so levels will read high.")
    if rate_hz < SAMPLE_RATE_HZ:
        notices.append(f"it holds nothing above {rate_hz / 2000:g} kHz, so timbres will come out dull.")
    return notices


def mono_at(recording: Recording, rate_hz: int) -> np.ndarray:
    """`recording.mono`, at a model's rate."""
    if rate_hz == SAMPLE_RATE_HZ:
        return recording.mono
    return resample(_downmix(recording.samples, recording.name)[0], recording.rate_hz, rate_hz)
