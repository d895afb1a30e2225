"""What a free string sounds like, and the columns of timbre that describe it, for NumPy and JAX."""

from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.signals import Tensor, midi_to_hz

NUMBERS = np.arange(1, 49, dtype=np.float32)  # of the partials
KNOTS = np.array([*range(1, 17), 20, 26, 34, 48], np.float32)  # the partials whose levels are stored
BANDS_HZ = 62.5 * 2 ** np.arange(8, dtype=np.float32)  # of the noise
# Partials decay in groups, so that a frame's spectrum is a short sum of fixed ones. These are their first.
GROUPS = np.array([1, 2, 3, 4, 5, 7, 10, 17], np.float32)
SILENT_DB = -150.0
ONE_STRIKE_S = 0.04  # no key repeats this fast: two voices share the note
MIDDLE_VELOCITY = 64

# The timbre: each knot's and each band's level in dB re the loudness, and then single columns.
LEVELS = len(KNOTS) + len(BANDS_HZ)
STIFFNESS = LEVELS  # log10 of the inharmonicity coefficient
DAMPING = LEVELS + 1  # dB/s that the player's released strings lose in this frame; little under the pedal
DAMPER = LEVELS + 2  # this note's multiple of that
DELAY = LEVELS + 3  # seconds from the note's onset to the strike


def _hats(knots: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.array([np.interp(at, knots, row) for row in np.eye(len(knots))], np.float32)


BETWEEN_KNOTS = _hats(KNOTS, NUMBERS)
GROUP_OF_PARTIAL, GROUP_OF_KNOT = (np.searchsorted(GROUPS, x, side="right") - 1 for x in (NUMBERS, KNOTS))
ENVELOPE_OF_LEVEL = np.append(GROUP_OF_KNOT, len(GROUPS) + np.arange(len(BANDS_HZ)))


class Strings(NamedTuple):
    """An instrument's starting values, at middle C."""

    stiffness: float  # log10 of the inharmonicity coefficient
    stiffness_per_octave: float
    stretch_cents: float  # three octaves up
    corner_hz: float  # partials weaken above this
    decay_db_s: float  # of the fundamental, just after the strike
    damping_db_s: float


def power(level_db: Tensor) -> Tensor:
    """The power of a level in dB, for NumPy's arrays and JAX's."""
    return level_db.__array_namespace__().exp(level_db * np.float32(np.log(10) / 10))


def velocity(force_db: np.ndarray) -> np.ndarray:
    """From a level re the middle velocity's, by General MIDI's law."""
    return np.rint(MIDDLE_VELOCITY * 10 ** (force_db / 40)).clip(1, 127).astype(int)


def start_tuning(strings: Strings, pitch: Tensor) -> tuple[Tensor, Tensor]:
    """The fundamental in Hz, and the stiffness. Wound strings in the bass are all alike."""
    octaves = (pitch - 60) / 12
    stiffness = strings.stiffness + strings.stiffness_per_octave * octaves.clip(-1.3, None)
    return midi_to_hz(pitch + strings.stretch_cents / 100 * (octaves / 3) ** 3), stiffness


def partial_ratios(stiffness: Tensor) -> Tensor:
    """[..., partials]: their frequencies over the first one's."""
    coefficient = 10 ** stiffness[..., None]
    return NUMBERS * ((1 + coefficient * NUMBERS**2) / (1 + coefficient)) ** 0.5


def start_levels_db(strings: Strings, f0_hz: Tensor) -> Tensor:
    """[..., levels] at the strike, re the note's power. A small body radiates little bass."""
    xp = f0_hz.__array_namespace__()
    f0_hz = f0_hz[..., None]
    hz = f0_hz * KNOTS
    corner_hz = strings.corner_hz
    partials = 1 / (KNOTS**1.3 * (1 + (hz / corner_hz) ** 4) * (1 + (110 / hz) ** 4))
    noise = 2e-3 / (1 + (BANDS_HZ / (0.4 * corner_hz)) ** 3) + 0 * f0_hz
    return 10 * xp.log10(xp.concatenate([partials / partials.sum(-1, keepdims=True), noise], axis=-1))


def natural_fall_db(strings: Strings, f0_hz: Tensor, age_s: Tensor) -> Tensor:
    """[..., groups + bands]: quick at first, then slow. High partials go sooner, and the knock at once."""
    xp = age_s.__array_namespace__()
    age_s = age_s.clip(0, None)[..., None]
    fall_db = (
        strings.decay_db_s * (f0_hz[..., None] / 262) ** 0.5 * (0.6 * xp.log1p(age_s / 0.7) + 0.1 * age_s)
    )
    knock_db = 4 * xp.log1p(age_s / 0.03) + 0.7 * fall_db + 0 * BANDS_HZ
    return xp.concatenate([fall_db * GROUPS**0.2, knock_db], axis=-1)


def band_shapes(size: int, rate_hz: int) -> np.ndarray:
    """[bands, bins]: each band's power over the bins of an FFT, with a mean of 1."""
    shapes = _hats(np.log(BANDS_HZ), np.log(np.fft.rfftfreq(size, 1 / rate_hz).clip(1)))
    shapes *= np.fft.rfftfreq(size, 1 / rate_hz) <= BANDS_HZ[-1]
    return shapes / (shapes.mean(axis=1, keepdims=True) + np.float32(1e-9))
