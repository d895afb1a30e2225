"""Pitch trackers, for a player recorded alone."""

import functools
import logging
import os
from typing import Any

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.framing import frames
from ddspmm_jax.dsp.pitch import autocorrelation, refine_f0
from ddspmm_jax.dsp.resampling import resample

TRACKERS = ("swiftf0", "pyin", "crepe")  # the first is the default

# Long audio is tracked in chunks, since the trackers' memory grows with its length.
_CHUNK_FRAMES = 2000
_MARGIN_FRAMES = 32
_CREPE_TOP_HZ = 1950.0  # its last bin is at 2,006 Hz, and a peak needs bins on both sides
_CREPE_PEAK_BINS = 4  # on either side of the highest, as in its makers' code

_SILENT_POWER = 1e-5  # of the loudest frame's
_LOWEST_RATIO = 0.7  # of the lowest F0; anything under it is rumble
_CONFIDENT = 0.5  # SwiftF0's confidence above which a frame is voiced
_PERIODIC = 0.6  # the waveform's evidence above which it is voiced anyway
_CREPE_VOICED = 0.4  # CREPE's periodicity above which a frame is voiced


def check_tracker(name: str) -> None:
    """Refuses a name that is not one of TRACKERS."""
    if name not in TRACKERS:
        raise InputError(f'There is no pitch tracker "{name}". Choose from: {", ".join(TRACKERS)}.')


def track_f0(audio: np.ndarray, tracker: str = TRACKERS[0], *, low_hz: float, high_hz: float) -> np.ndarray:
    """F0 in Hz for each frame of 16 kHz audio; 0 is unvoiced."""
    check_tracker(tracker)
    track = {"swiftf0": _swiftf0, "pyin": _pyin, "crepe": _crepe}[tracker]
    audio = np.asarray(audio, np.float32)
    f0_hz = np.zeros(frame_count(len(audio)))
    for start in range(0, len(f0_hz), _CHUNK_FRAMES):
        first = max(0, start - _MARGIN_FRAMES)
        end = min(len(f0_hz), start + _CHUNK_FRAMES)
        chunk = audio[first * HOP_SAMPLES : (end + _MARGIN_FRAMES) * HOP_SAMPLES]
        f0_hz[start:end] = track(chunk, low_hz, high_hz)[start - first : end - first]
    # The trackers ignore level, and would follow mains hum through the rests.
    power = np.square(frames(audio, HOP_SAMPLES, HOP_SAMPLES)).mean(axis=1)
    f0_hz[power <= _SILENT_POWER * power.max(initial=0)] = 0
    # CREPE is the paper's extractor and its measure, so its reading stays its own.
    return f0_hz if tracker == "crepe" else refine_f0(audio, f0_hz, search_cents=40.0)


@functools.cache
def _swiftf0_network() -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # or ONNX Runtime reports its use to its makers
    import swift_f0

    return swift_f0.SwiftF0(threads=1)


def _swiftf0(audio: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    """SwiftF0 (Nieradzik, 2025) hears the sound at two speeds, and the waveform's period picks between them.

    That stretches its range of 47 to 2,093 Hz by an octave each way, and it seldom takes the wrong octave
    at both speeds.
    """
    from swift_f0.core import FMAX, FMIN, HOP

    audio = audio / (2 * np.abs(audio).max() + 1e-20)  # it takes a quiet recording for silence
    blocks = frames(audio, 1024 if low_hz > 90 else 2048, HOP_SAMPLES)
    number = np.arange(len(blocks))
    readings = []
    for speed in (0.5 if high_hz > FMAX / 2 else 1.0, 2.0):
        band_hz = min(low_hz * speed, FMAX / 1.1), max(high_hz * speed, FMIN * 1.1)
        played = resample(np.pad(audio, (0, HOP_SAMPLES)), SAMPLE_RATE_HZ * speed, SAMPLE_RATE_HZ)
        found = _swiftf0_network().detect(played, SAMPLE_RATE_HZ, *band_hz)
        at = number * round(HOP_SAMPLES / HOP / speed)
        readings.append(
            [found.pitch_hz.take(at, mode="clip") / speed, found.confidence.take(at, mode="clip")]
        )
    f0_hz, confidence = np.stack(readings, 1)
    at_period, sooner = autocorrelation(blocks, f0_hz, _LOWEST_RATIO * low_hz)
    evidence = at_period - np.maximum(sooner, 0) ** 4  # a sound also repeats at twice its period
    # The network doubts a very steady tone, which it has learned to take for hum.
    voiced = (confidence > _CONFIDENT) | (evidence > _PERIODIC)
    return (f0_hz * voiced)[(confidence + evidence).argmax(0), number]


def _pyin(audio: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    import librosa

    # A period of a few samples falls between YIN's lags, and it then picks the octave below.
    factor = 2 if high_hz > 1000 else 1
    f0_hz, _, _ = librosa.pyin(
        resample(audio, SAMPLE_RATE_HZ, factor * SAMPLE_RATE_HZ),
        fmin=low_hz,
        fmax=high_hz,
        sr=factor * SAMPLE_RATE_HZ,
        frame_length=factor * max(1024, 2 * round(1.5 * SAMPLE_RATE_HZ / low_hz)),
        hop_length=factor * HOP_SAMPLES,
        # librosa refuses a leap per frame that is wider than the whole range.
        max_transition_rate=min(70.0, 0.8 * np.log2(high_hz / low_hz) / FRAME_S),
        fill_na=0.0,
    )
    return f0_hz


def _crepe(audio: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    try:
        import torch
        import torchcrepe
    except (ImportError, OSError) as error:
        raise InputError(
            f"CREPE needs an extra ({error}). "
            "Run `pip install '.[crepe]'` in the project, or use another tracker."
        ) from error

    f0_hz, periodicity = torchcrepe.predict(
        torch.tensor(audio)[None],
        SAMPLE_RATE_HZ,
        HOP_SAMPLES,
        min(max(low_hz, 32.0), _CREPE_TOP_HZ),  # the network's own range
        min(high_hz, torchcrepe.MAX_FMAX),
        decoder=_local_average,
        return_periodicity=True,
        batch_size=128,
        device="cuda" if torch.cuda.is_available() else "cpu",
    )
    f0_hz = np.where(periodicity[0].cpu().numpy() > _CREPE_VOICED, f0_hz[0].cpu().numpy(), 0.0)
    if high_hz <= _CREPE_TOP_HZ:
        return f0_hz
    other_hz = _pyin(audio, low_hz, high_hz)[: len(f0_hz)]
    if (above := other_hz > _CREPE_TOP_HZ).any():
        logging.getLogger(__name__).warning(
            "CREPE ends at 2,006 Hz, so pYIN tracked %.1f s of higher notes.", above.sum() * FRAME_S
        )
    return np.where(above, other_hz, f0_hz)


def _local_average(salience: Tensor) -> tuple[Tensor, Tensor]:
    """The highest bin of `salience` [1, bins, frames], and the F0 of the bins around it, weighted.

    CREPE's makers read it so. torchcrepe's own decoders dither, with a generator that no seed reaches.
    """
    import torch

    highest = salience.argmax(1)
    bins = torch.arange(salience.shape[1], device=salience.device)[:, None]
    weights = salience.clip(min=0) * (abs(bins - highest[:, None]) <= _CREPE_PEAK_BINS)
    cents = 1997.3794 + 20 * (weights * bins).sum(1) / weights.sum(1)
    return highest, 10 * 2 ** (cents / 1200)
