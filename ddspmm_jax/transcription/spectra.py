"""What the note model hears: spectra on an axis of pitch, relative to the level around them."""

import functools

import numpy as np

from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.framing import short_time_spectra

PITCHES = np.arange(21, 109)  # a piano's keys
HARMONICS = np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12])
BINS_PER_SEMITONE = 3
STEPS_PER_FRAME = 2
STEP_SAMPLES = HOP_SAMPLES // STEPS_PER_FRAME
STEP_S = STEP_SAMPLES / SAMPLE_RATE_HZ
# The first bin of each harmonic of the lowest pitch.
HARMONIC_BINS = np.rint(12 * BINS_PER_SEMITONE * np.log2(HARMONICS / HARMONICS[0])).astype(int)
BINS = HARMONIC_BINS[-1] + BINS_PER_SEMITONE * len(PITCHES)

_LONG_SAMPLES = 2048  # separates the harmonics of a double bass
_SHORT_SAMPLES = 768  # follows a vibrato and an attack
_LEVEL_FRAMES = 125  # the level is the mean of so many frames, so a soft passage is heard as a loud one
_RUMBLE_BINS = 6
_FLOOR = 1e-6  # of the level's power
_SURROUNDING_BINS = 41  # a peak is compared with their mean


@functools.lru_cache(maxsize=8)
def _bank(window_samples: int, tuning_cents: int) -> np.ndarray:
    """[frequencies, BINS]: triangles that are at least as wide as the transform's own bins."""
    frequency_hz = np.fft.rfftfreq(window_samples, 1 / SAMPLE_RATE_HZ)
    lowest = PITCHES[0] + 12 * np.log2(HARMONICS[0]) + tuning_cents / 100
    centre_hz = midi_to_hz(lowest + (np.arange(BINS) - 1) / BINS_PER_SEMITONE)
    width_hz = np.maximum(centre_hz * (2 ** (1 / 12 / BINS_PER_SEMITONE) - 1), frequency_hz[1])
    return np.maximum(1 - np.abs(frequency_hz[:, None] - centre_hz) / width_hz, 0).astype(np.float32)


def _power(mono: np.ndarray, window_samples: int, centres: np.ndarray) -> np.ndarray:
    return np.abs(short_time_spectra(mono, window_samples, centres) * np.float32(4 / window_samples)) ** 2


def pitch_spectra(mono: np.ndarray, frames: range, tuning_cents: float = 0.0) -> np.ndarray:
    """[frames, BINS, 4], of 16 kHz audio of any level.

    The channels are a long window, how far that stands above its surroundings, and a short window at each
    of the frame's two steps.
    """
    from scipy.ndimage import uniform_filter1d  # slow to import

    steps = STEP_SAMPLES * np.arange(STEPS_PER_FRAME * frames.start, STEPS_PER_FRAME * frames.stop)
    long = _power(mono, _LONG_SAMPLES, steps[::STEPS_PER_FRAME] + STEP_SAMPLES // 2)
    short = _power(mono, _SHORT_SAMPLES, steps)
    level = uniform_filter1d(long[:, _RUMBLE_BINS:].sum(1, dtype=float), _LEVEL_FRAMES)
    level = np.maximum(level, _FLOOR * level.max() + 1e-30).astype(np.float32)[:, None]
    long = long / level + _FLOOR
    short = short / level.repeat(STEPS_PER_FRAME, 0) + _FLOOR
    surroundings = np.exp(uniform_filter1d(np.log(long), _SURROUNDING_BINS))

    def logarithm(power: np.ndarray, window_samples: int) -> np.ndarray:
        return np.log10(power @ _bank(window_samples, round(tuning_cents)) / _FLOOR + 1) / 2

    peaks = logarithm(long, _LONG_SAMPLES)
    early, late = logarithm(short, _SHORT_SAMPLES).reshape(len(long), STEPS_PER_FRAME, -1).swapaxes(0, 1)
    return np.stack(
        [peaks - 1, 2 * (peaks - logarithm(surroundings, _LONG_SAMPLES)), early - 1, late - 1], -1
    )
