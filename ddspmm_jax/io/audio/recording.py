"""Audio files and arrays into a `Recording`."""

import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core.errors import InputError, rounded_up
from ddspmm_jax.core.files import existing_file
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.core.spooling import spooled
from ddspmm_jax.io.audio.channels import DEAD, without_music
from ddspmm_jax.io.audio.damage import clip_level
from ddspmm_jax.io.audio.decoding import BLOCK_SAMPLES, AudioFile, resampled_blocks

MAX_RECORDING_S = 2 * 3600
MAX_SAMPLES = 2**30  # over all channels: 4 GiB as float32
MAX_CHANNELS = 64
MIN_RATE_HZ = 4000
MAX_RATE_HZ = 768000

_AROUND_S = 8.0
_SILENT_RMS = 1e-7
_ARRAY_LABEL = "The audio array"
_CHANCE_CORRELATION = 0.2  # between spaced microphones


class _FileNotice(str):
    """Found while reading, so an excerpt's samples would not show it again."""


class _ChannelNotice(_FileNotice):
    """Names one channel that was silenced."""


def read_recording(
    source: str | os.PathLike | np.ndarray,
    *,
    rate_hz: int = SAMPLE_RATE_HZ,
    start_s: float = 0.0,
    end_s: float | None = None,
) -> Recording:
    """Reads a file, or an array at `rate_hz`, from `start_s` to `end_s` or its end.

    An array is [samples], or has channels on its shorter axis. The result's `mono` is [samples] at 16 kHz.
    """
    if not isinstance(source, str | os.PathLike):
        samples = _cut(_from_array(source, _ARRAY_LABEL), rate_hz, _ARRAY_LABEL, start_s, end_s)
        samples, silenced = _only_music("audio", samples, int(rate_hz))
        return _recording("audio", _ARRAY_LABEL, samples, int(rate_hz), start_s, silenced)
    _check_excerpt(str(source), start_s, end_s)
    path = existing_file(source)
    samples, rate_hz, notices = _decode(path, start_s, end_s)
    found = [_FileNotice(f"{path.name}: {notice}") for notice in notices]
    samples, silenced = _only_music(path.name, samples, rate_hz)
    return _recording(path.name, str(source), samples, rate_hz, start_s, [*found, *silenced])


def _only_music(name: str, samples: np.ndarray, rate_hz: int) -> tuple[np.ndarray, list[_ChannelNotice]]:
    """With silence in the channels that hold no music, so that it reaches neither the models nor a stem."""
    found = without_music(samples, rate_hz)
    if not found:
        return samples, []
    kept = ~np.isin(np.arange(samples.shape[1]), list(found))
    notices = [
        _ChannelNotice(f"{name}: channel {number + 1} holds {held} and no music, so it was left out.")
        for number, held in found.items()
    ]
    return spooled(np.ascontiguousarray(block.T) * kept for block in _blocks(samples)), notices


class Stretch(NamedTuple):
    """The part of a recording that lies around an excerpt."""

    recording: Recording
    from_s: float
    read_whole: Callable[[], Recording]


def read_around(source: Any, rate_hz: int, start_s: float, end_s: float | None) -> Recording | Stretch:
    """No more of a recording than it may take to find an excerpt in the score."""
    read = functools.partial(read_recording, source, rate_hz=rate_hz)
    if not 0 <= start_s < (math.inf if end_s is None else end_s) or (start_s <= _AROUND_S and end_s is None):
        return read()
    from_s = max(math.floor(start_s - _AROUND_S), 0)
    to_s = None if end_s is None else end_s + _AROUND_S
    try:
        near = read(start_s=from_s, end_s=to_s)
    except InputError:  # it may be silent or past the end, and the message must be of what was asked for
        return read()
    is_whole = not from_s and len(near.samples) < _span(near.rate_hz, 0, to_s)[1]
    return near if is_whole else Stretch(near, from_s, read)


def read_excerpt(whole: Recording, start_s: float, end_s: float | None) -> Recording:
    """Part of a recording that has been read, with the notices that hold for that part."""
    samples = _cut(whole.samples, whole.rate_hz, whole.name, start_s, end_s)
    found = [notice for notice in whole.notices if isinstance(notice, _FileNotice)]
    return _recording(whole.name, whole.name, samples, whole.rate_hz, start_s, found)


def _recording(
    name: str, label: str, samples: np.ndarray, rate_hz: int, start_s: float, found: Sequence[str] = ()
) -> Recording:
    mono, weights = _downmix(samples, rate_hz, SAMPLE_RATE_HZ, label, start_s)
    mixing = _mixing_notices(weights, sum(isinstance(notice, _ChannelNotice) for notice in found))
    if not len(mono):
        raise InputError(f"{label} is only {len(samples)} samples long. Give a longer recording.")
    peak = float(max(samples.max(), -samples.min()))
    level = clip_level(samples, peak)
    notices = [f"{name}: {notice}" for notice in mixing + _quality_notices(peak, bool(level), rate_hz)]
    return Recording(name, samples, rate_hz, mono, (*found, *notices), level)


def _check_excerpt(label: str, start_s: float, end_s: float | None) -> None:
    if not 0 <= start_s < (math.inf if end_s is None else end_s):
        raise InputError(
            f"{label}: no excerpt runs from {start_s} s to {'the end' if end_s is None else f'{end_s} s'}. "
            "Give a start of 0 or more and an end after it."
        )


def _limit(label: str, channels: int, rate_hz: int) -> int:
    """The most samples that a recording of this kind may have."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ or rate_hz != int(rate_hz):
        raise InputError(
            f"{label} has a sample rate of {rate_hz} Hz. "
            f"Use a whole number from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz."
        )
    if channels > MAX_CHANNELS:
        raise InputError(f"{label} has {channels} channels; the limit is {MAX_CHANNELS}. Mix it down.")
    return min(MAX_RECORDING_S * rate_hz, MAX_SAMPLES // channels)


def _check_length(label: str, length: int, limit: int, rate_hz: int) -> None:
    if length > limit:
        raise InputError(
            f"{label} is too long: {rounded_up(length / rate_hz / 60)} minutes or more, and the limit "
            f"at its rate and channels is {limit // (6 * rate_hz) / 10:g}. Cut it into shorter files."
        )


def _span(rate_hz: int, start_s: float, end_s: float | None) -> tuple[int, int]:
    """The excerpt's first sample, and the one after its last."""
    return round(min(start_s * rate_hz, 2**62)), round(min((end_s or math.inf) * rate_hz, 2**63))


def _empty_excerpt(label: str, duration_s: float, start_s: float) -> InputError:
    return InputError(
        f"{label} lasts {duration_s:.2f} s, and the excerpt from {start_s:g} s is empty. "
        "Choose an earlier --start or a later --end."
    )


def _cut(samples: np.ndarray, rate_hz: int, label: str, start_s: float, end_s: float | None) -> np.ndarray:
    _check_excerpt(label, start_s, end_s)
    limit = _limit(label, samples.shape[1], rate_hz)
    excerpt = samples[slice(*_span(rate_hz, start_s, end_s))]
    if not len(excerpt):
        raise _empty_excerpt(label, len(samples) / rate_hz, start_s)
    _check_length(label, len(excerpt), limit, rate_hz)
    return excerpt


def _decode(path: Path, start_s: float, end_s: float | None) -> tuple[np.ndarray, int, list[str]]:
    file = AudioFile(path)
    label = str(path)
    rate_hz = file.rate_hz
    limit = _limit(label, file.channels, file.rate_hz)
    first, last = _span(rate_hz, start_s, end_s)
    if last - first > limit:
        length = round(file.duration_s(limit / rate_hz) * rate_hz)
        _check_length(label, min(length, last) - first, limit, rate_hz)

    def blocks() -> Iterator[np.ndarray]:
        count = 0
        for block in file.blocks(first):
            yield block[: last - first - count]
            count = min(count + len(block), last - first)
            _check_length(label, count, limit, rate_hz)
            if count == last - first:
                break

    samples = spooled(blocks())
    if not len(samples):
        raise _empty_excerpt(label, file.duration_s(0.0), start_s)
    return samples, rate_hz, file.notices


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


def _blocks(samples: np.ndarray) -> Iterator[np.ndarray]:
    """[channels, samples], which NumPy sums far faster than the transpose."""
    for at in range(0, len(samples), BLOCK_SAMPLES):
        yield np.array(samples[at : at + BLOCK_SAMPLES].T, order="C", subok=False)


def _mixing(samples: np.ndarray, from_hz: int, label: str, start_s: float) -> tuple[np.ndarray, float]:
    """The channels' weights, and the DC offset of their sum."""
    origin = np.array(samples[:1].T, float)  # so that a constant has no power at all
    mean = np.zeros(len(origin))
    products = np.zeros((len(origin), len(origin)))
    for number, block in enumerate(_blocks(samples)):
        if not np.isfinite(block).all():
            at_s = start_s + (number * BLOCK_SAMPLES + np.argmin(np.isfinite(block).all(axis=0))) / from_hz
            raise InputError(f"{label} has NaN or infinite samples, first at {at_s:.3f} s. Export it again.")
        moved = block - origin
        mean += moved.sum(axis=1) / len(samples)
        products += np.einsum("is,js->ij", moved, moved) / len(samples)
    weights = _channel_weights(products - np.outer(mean, mean), label)
    return weights, weights @ (origin[:, 0] + mean)


def downmix_weights(recording: Recording) -> np.ndarray:
    """What each channel counts for in `recording.mono`."""
    return _mixing(recording.samples, recording.rate_hz, recording.name, 0.0)[0]


def _downmix(
    samples: np.ndarray, from_hz: int, to_hz: int, label: str, start_s: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """One channel without DC offset, at the mean power of those that carry sound; and their weights."""
    weights, offset = _mixing(samples, from_hz, label, start_s)
    mixed = ((weights @ block - offset).astype(np.float32) for block in _blocks(samples))
    return spooled(resampled_blocks(mixed, from_hz, to_hz)), weights


def _channel_weights(covariance: np.ndarray, label: str) -> np.ndarray:
    power = np.diag(covariance)
    loudest = power.argmax()
    if power[loudest] < _SILENT_RMS**2:
        raise InputError(f"{label} is silent throughout. Check the file, and --start and --end.")

    live = power > DEAD * power[loudest]
    weights = np.zeros(len(power))
    for channel in np.argsort(-power)[: live.sum()]:
        # Spaced microphones correlate a little either way; only a clear opposition is turned over.
        chance = _CHANCE_CORRELATION * np.sqrt(power[channel] * (weights @ covariance @ weights))
        weights[channel] = -1 if covariance[channel] @ weights < -chance else 1
    weights *= weights[live][0]
    return weights * np.sqrt(power[live].mean() / (weights @ covariance @ weights))


def _mixing_notices(weights: np.ndarray, silenced: int) -> list[str]:
    notices = []
    if (weights < 0).any():
        notices.append("its channels are out of phase, so some were inverted before mixing them.")
    if dead := np.count_nonzero(weights == 0) - silenced:
        notices.append(f"{dead} of its {len(weights)} channels carry no sound and were left out.")
    return notices


def _quality_notices(peak: float, clipped: bool, rate_hz: int) -> list[str]:
    notices = [
        "it is clipped. The estimate allows for that, but the loudest passages are less exact."
    ] * clipped
    if peak > 8:
        notices.append(f"its samples reach {peak:.3g} where full scale is 1, so levels will read high.")
    if rate_hz < SAMPLE_RATE_HZ:
        notices.append(f"it holds nothing above {rate_hz / 2000:g} kHz, so timbre above that is a guess.")
    return notices


def mono_at(recording: Recording, rate_hz: int) -> np.ndarray:
    """`recording.mono`, at a model's rate."""
    if rate_hz == SAMPLE_RATE_HZ:
        return recording.mono
    return _downmix(recording.samples, recording.rate_hz, rate_hz, recording.name)[0]
