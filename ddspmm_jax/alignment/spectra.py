"""The recording on a semitone grid. Spectra are taken in blocks, and only the grid is kept."""

from collections.abc import Iterator

import numpy as np

from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.framing import short_time_spectra

LOWEST_PITCH = 24  # band 0; a multiple of 12, so that bands fold into pitch classes
BANDS = 96
FINE_HOP_SAMPLES = 160
FINE_FRAME_S = FINE_HOP_SAMPLES / SAMPLE_RATE_HZ

_PEAK_WINDOW_SAMPLES = 2048  # separates the harmonics of a double bass
_FINE_WINDOW_SAMPLES = 1024
_BLOCK_FRAMES = 256
_TUNING_FRAMES = 500


def _magnitudes(mono: np.ndarray, window_samples: int, hop_samples: int) -> Iterator[np.ndarray]:
    """Blocks of [frames, bins], the same at any level. Frame t is centred on sample t * hop_samples."""
    scale = 4 / window_samples / max(float(mono.max()), -float(mono.min()), 1e-30)
    centres = np.arange(0, len(mono), hop_samples)
    for first in range(0, len(centres), _BLOCK_FRAMES):
        spectra = short_time_spectra(mono, window_samples, centres[first : first + _BLOCK_FRAMES])
        yield (scale * np.abs(spectra)).astype(np.float32)


def _peaks(magnitude: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frame, fractional MIDI pitch and amplitude of each peak that stands clear of the noise."""
    log = np.log(magnitude + 1e-7)
    summed = np.cumsum(np.pad(log, ((0, 0), (21, 20)), mode="reflect"), axis=1)
    floor = np.exp((summed[:, 41:] - summed[:, :-41]) / 41)
    floor = np.maximum(2.5 * floor, 0.003 * magnitude.max(axis=1, keepdims=True))
    is_peak = (log[:, 1:-1] > log[:, :-2]) & (log[:, 1:-1] >= log[:, 2:]) & (magnitude > floor)[:, 1:-1]
    frame, below = np.nonzero(is_peak)
    left, centre, right = (log[frame, below + step] for step in range(3))
    position = below + 1 + 0.5 * (left - right) / ((left - centre) + (right - centre))
    pitch = 69 + 12 * np.log2(position * SAMPLE_RATE_HZ / _PEAK_WINDOW_SAMPLES / 440)
    return frame, pitch, (magnitude - floor)[frame, below + 1]


def estimate_tuning_cents(mono: np.ndarray) -> float:
    """How far the spectral peaks lie from the semitones of A440, from -50 to 50."""
    hop_samples = max(2 * HOP_SAMPLES, len(mono) // _TUNING_FRAMES)
    resultant = 0j
    for magnitude in _magnitudes(mono, _PEAK_WINDOW_SAMPLES, hop_samples):
        _, pitch, amplitude = _peaks(magnitude)
        # High peaks are mostly fifth and seventh harmonics, which are flat of equal temperament.
        weight = amplitude * np.clip((100 - pitch) / 24, 0.05, 1)
        resultant += np.sum(weight * np.exp(2j * np.pi * pitch))
    return float(100 * np.angle(resultant) / (2 * np.pi))


def peak_bands(mono: np.ndarray, tuning_cents: float) -> np.ndarray:
    """[frames, BANDS]: the amplitude of the tonal peaks at each semitone, on the package's time grid."""
    blocks = []
    for magnitude in _magnitudes(mono, _PEAK_WINDOW_SAMPLES, HOP_SAMPLES):
        frame, pitch, amplitude = _peaks(magnitude)
        position = pitch - tuning_cents / 100 - LOWEST_PITCH
        block = np.zeros((len(magnitude), BANDS), np.float32)
        for band in (np.floor(position).astype(int), np.floor(position).astype(int) + 1):
            # A peak within 30 cents of a semitone counts for that semitone alone.
            share = np.clip((0.7 - np.abs(position - band)) / 0.4, 0, 1)
            inside = (band >= 0) & (band < BANDS)
            np.maximum.at(
                block, (frame[inside], band[inside]), (share * amplitude)[inside].astype(np.float32)
            )
        blocks.append(block)
    return np.concatenate(blocks)


def fine_bands(mono: np.ndarray, tuning_cents: float) -> np.ndarray:
    """[fine frames, BANDS]: the amplitude around each semitone, sharp in time rather than in pitch."""
    bin_hz = np.fft.rfftfreq(_FINE_WINDOW_SAMPLES, 1 / SAMPLE_RATE_HZ)
    centre_hz = midi_to_hz(LOWEST_PITCH + np.arange(BANDS) + tuning_cents / 100)
    width_hz = np.maximum(0.045 * centre_hz, bin_hz[1])
    bank = np.maximum(1 - np.abs(bin_hz[:, None] - centre_hz) / width_hz, 0).astype(np.float32)
    bands = np.empty((-(-len(mono) // FINE_HOP_SAMPLES), BANDS), np.float32)
    for number, magnitude in enumerate(_magnitudes(mono, _FINE_WINDOW_SAMPLES, FINE_HOP_SAMPLES)):
        bands[number * _BLOCK_FRAMES :][:_BLOCK_FRAMES] = np.sqrt(magnitude**2 @ bank)
    return bands
