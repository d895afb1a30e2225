"""The recording on a semitone grid. Spectra are taken in blocks, and only the grid is kept."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.degradation import Spans, observed_frames, within
from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.framing import short_time_spectra

LOWEST_PITCH = 24  # band 0; a multiple of 12, so that bands fold into pitch classes
BANDS = 96
OWN_SEMITONES = 0.3  # a peak so near a semitone counts for that semitone alone
FINE_HOP_SAMPLES = 160
FINE_FRAME_S = FINE_HOP_SAMPLES / SAMPLE_RATE_HZ

_PEAK_WINDOW_SAMPLES = 2048  # separates the harmonics of a double bass
_FINE_WINDOW_SAMPLES = 1024
BLOCK_FRAMES = 256
# How far a peak must stand above the mean of the spectrum around it.
_CLEAR_RATIO = 2.5
_DENSE_CLEAR_RATIO = 1.5
_FAINTEST_PEAK = 0.003  # of a frame's strongest, which is about 50 dB
_BAND_WIDTH = 0.045  # of a band's frequency, which is three quarters of a semitone


class Peaks(NamedTuple):
    """The tonal peaks of one block of frames."""

    frame: np.ndarray
    pitch: np.ndarray  # as a fractional MIDI number
    amplitude: np.ndarray
    level: np.ndarray  # of each frame's whole spectrum, tonal or not


def _magnitudes(mono: np.ndarray, window_samples: int, hop_samples: int) -> Iterator[np.ndarray]:
    """Blocks of [frames, bins], the same at any level. Frame t is centred on sample t * hop_samples."""
    scale = 4 / window_samples / max(float(mono.max()), -float(mono.min()), 1e-30)
    centres = np.arange(0, len(mono), hop_samples)
    for first in range(0, len(centres), BLOCK_FRAMES):
        spectra = short_time_spectra(mono, window_samples, centres[first : first + BLOCK_FRAMES])
        yield (scale * np.abs(spectra)).astype(np.float32)


def _peaks(magnitude: np.ndarray, clear_ratio: float) -> Peaks:
    """Those that stand clear of the noise."""
    log = np.log(magnitude + 1e-7)
    summed = np.cumsum(np.pad(log, ((0, 0), (21, 20)), mode="reflect"), axis=1)
    floor = np.exp((summed[:, 41:] - summed[:, :-41]) / 41)
    floor = np.maximum(clear_ratio * floor, _FAINTEST_PEAK * magnitude.max(axis=1, keepdims=True))
    is_peak = (log[:, 1:-1] > log[:, :-2]) & (log[:, 1:-1] >= log[:, 2:]) & (magnitude > floor)[:, 1:-1]
    frame, below = np.nonzero(is_peak)
    left, centre, right = (log[frame, below + step] for step in range(3))
    position = below + 1 + 0.5 * (left - right) / ((left - centre) + (right - centre))
    pitch = 69 + 12 * np.log2(position * SAMPLE_RATE_HZ / _PEAK_WINDOW_SAMPLES / 440)
    amplitude = magnitude[frame, below + 1] - floor[frame, below + 1]
    level = np.linalg.norm(magnitude[:, 6:], axis=1)  # without rumble
    return Peaks(frame.astype(np.int16), pitch.astype(np.float32), amplitude, level)


def find_peaks(mono: np.ndarray, dense: bool = False) -> list[Peaks]:
    """The recording's peaks, in blocks, on the package's time grid. `dense` partials stand out less."""
    clear_ratio = _DENSE_CLEAR_RATIO if dense else _CLEAR_RATIO
    return [_peaks(block, clear_ratio) for block in _magnitudes(mono, _PEAK_WINDOW_SAMPLES, HOP_SAMPLES)]


def band_share(semitones: np.ndarray) -> np.ndarray:
    """How much of a partial a band holds, at this distance from it."""
    return np.clip((1 - OWN_SEMITONES - np.abs(semitones)) / (1 - 2 * OWN_SEMITONES), 0, 1)


def peak_bands(peaks: list[Peaks], tuning_cents: np.ndarray, missing_s: Spans = ()) -> np.ndarray:
    """[frames, BANDS]: the amplitude of the peaks at each semitone of each frame's tuning."""
    bands = np.zeros((len(tuning_cents), BANDS), np.float32)
    for number, block in enumerate(peaks):
        frame = block.frame.astype(int) + number * BLOCK_FRAMES
        position = block.pitch - tuning_cents[frame] / 100 - LOWEST_PITCH
        for band in (np.floor(position).astype(int), np.floor(position).astype(int) + 1):
            share = band_share(position - band) * ((band >= 0) & (band < BANDS))
            cell = frame * BANDS + band.clip(0, BANDS - 1)
            np.maximum.at(bands.reshape(-1), cell, (share * block.amplitude).astype(np.float32))
    bands[~observed_frames(len(bands), missing_s)] = np.nan
    return bands


def bridged(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """[frames, ...], with straight lines across the frames that are not `known`."""
    if known.all() or not known.any():
        return np.nan_to_num(values) if not known.any() else values
    frames = np.flatnonzero(known)
    result = values.copy()
    position = np.interp(np.flatnonzero(~known), frames, np.arange(len(frames)))
    before = values[frames[np.floor(position).astype(int)]]
    after = values[frames[np.ceil(position).astype(int)]]
    result[~known] = before + (position % 1 * (after - before).T).T
    return result


def is_known(bands: np.ndarray) -> np.ndarray:
    """For each frame. A missing one's bands are NaN."""
    return ~np.isnan(bands[:, 0])


@functools.lru_cache(maxsize=2)
def _bank(tuning_cents: int) -> np.ndarray:
    bin_hz = np.fft.rfftfreq(_FINE_WINDOW_SAMPLES, 1 / SAMPLE_RATE_HZ)
    centre_hz = midi_to_hz(LOWEST_PITCH + np.arange(BANDS) + tuning_cents / 100)
    width_hz = np.maximum(_BAND_WIDTH * centre_hz, bin_hz[1])
    return np.maximum(1 - np.abs(bin_hz[:, None] - centre_hz) / width_hz, 0).astype(np.float32)


def fine_bands(mono: np.ndarray, tuning_cents: np.ndarray, missing_s: Spans = ()) -> np.ndarray:
    """[fine frames, BANDS]: the amplitude around each semitone, sharp in time rather than in pitch."""
    bands = np.empty((-(-len(mono) // FINE_HOP_SAMPLES), BANDS), np.float32)
    for number, magnitude in enumerate(_magnitudes(mono, _FINE_WINDOW_SAMPLES, FINE_HOP_SAMPLES)):
        middle = (number * BLOCK_FRAMES + len(magnitude) // 2) * FINE_HOP_SAMPLES // HOP_SAMPLES
        bank = _bank(round(tuning_cents[middle]))
        bands[number * BLOCK_FRAMES :][:BLOCK_FRAMES] = np.sqrt(magnitude**2 @ bank)
    time_s = np.arange(len(bands)) * FINE_FRAME_S
    return bridged(bands, ~within(time_s, missing_s, _FINE_WINDOW_SAMPLES / 2 / SAMPLE_RATE_HZ))
