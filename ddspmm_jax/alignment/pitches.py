"""Which pitches sound during each note of an aligned score: the written one, or another."""

from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment.spectra import BANDS, LOWEST_PITCH
from ddspmm_jax.alignment.templates import sounding
from ddspmm_jax.types import FRAME_S, Part

_HARMONIC_STEPS = np.array([0, 12, 19, 24, 28, 31, 34, 36])  # harmonics 1 to 8, in semitones
_WEIGHTS = 1 / np.arange(1, 9)
_SHIFTS = np.arange(-26, 27)
_RING_S = 0.5  # a hall holds a note about this long


def _spectra(bands: np.ndarray, part: Part) -> np.ndarray:
    """[notes, BANDS]: what is held through each note, as a ratio to its strongest band."""
    spectra = np.zeros((len(part.pitch), BANDS), np.float32)
    margin_s = 0.15 * (part.offset_s - part.onset_s)
    first = np.round((part.onset_s + margin_s) / FRAME_S).astype(int).clip(0)
    last = np.round((part.offset_s - margin_s) / FRAME_S).astype(int).clip(0)
    for note in np.flatnonzero(first < len(bands)):
        held = np.sort(bands[first[note] : last[note] + 1], axis=0)
        spectra[note] = held[len(held) // 2]
    return spectra / (spectra.max(axis=1, keepdims=True) + 1e-9)


def _harmonics(spectra: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """[notes, ..., 8]: each note's spectrum at the harmonics of pitches [notes, ...]."""
    band = pitch[..., None] + _HARMONIC_STEPS - LOWEST_PITCH
    note = np.arange(len(pitch)).reshape(-1, *[1] * pitch.ndim)
    return spectra[note, band.clip(0, BANDS - 1)] * ((band >= 0) & (band < BANDS))


def _presence(amplitude: np.ndarray) -> np.ndarray:
    """From 0, at 40 dB under the strongest band, to 1, at 20 dB under it."""
    return np.clip(np.log10(amplitude + 1e-9) + 2, 0, 1)


def _others(parts: Sequence[Part], part: Part) -> list[Part]:
    return [other for other in parts if other is not part]


def _taken(parts: Sequence[Part], part: Part) -> np.ndarray:
    """[notes, BANDS]: the bands that other parts fill during each note."""
    quarter_s = (part.offset_s - part.onset_s) / 4
    return sounding(_others(parts, part), part.onset_s + quarter_s, part.offset_s - quarter_s) > 0.03


def heard(bands: np.ndarray, part: Part) -> np.ndarray:
    """For each note, whether its harmonics are there, and stronger than those a semitone away."""
    amplitude = _harmonics(_spectra(bands, part), part.pitch[:, None] + np.array([0, -1, 1]))
    salience = np.sqrt(amplitude) @ _WEIGHTS
    present = _presence(amplitude[:, 0])
    rooted = np.maximum(present[:, 0], present[:, 1:3].min(axis=1) * (part.pitch < 48)) > 0.3
    return rooted & (salience[:, 0] > salience[:, 1:].max(axis=1))


def transposition(bands: np.ndarray, parts: Sequence[Part], part: Part) -> tuple[int, float]:
    """The shift in semitones that fits one part best, and its gain per note over the written pitch.

    A harmonic that is missing counts against a shift. One that is there counts for it, unless another
    part explains it; so a part gains nothing by doubling another.
    """
    pitch = part.pitch[:, None] + _SHIFTS
    vote = 2 * _presence(_harmonics(_spectra(bands, part), pitch)) - 1
    vote = np.where(_harmonics(_taken(parts, part), pitch), np.minimum(vote, 0), vote)
    # Upper harmonics are often too weak to see, so their absence says little.
    vote = np.where(vote < 0, vote * _WEIGHTS, vote)
    fit = (vote @ _WEIGHTS).mean(axis=0)
    return int(_SHIFTS[fit.argmax()]), float(fit.max() - fit[_SHIFTS == 0][0])


def octave_slips(bands: np.ndarray, parts: Sequence[Part], part: Part) -> np.ndarray:
    """For each note, 12 or -12 where it was clearly played an octave away, else 0.

    Only the odd harmonics of the lower pitch tell two octaves apart.
    """
    spectra = _spectra(bands, part)
    written, lower = (_harmonics(spectra, part.pitch + shift) for shift in (0, -12))
    strongest = written[:, :4].max(axis=1, keepdims=True) + 1e-9

    missing = written[:, ::2] < 0.02 * strongest
    taken = _harmonics(_taken(parts, part), part.pitch)
    up = missing[:, 0] & missing[:, 1:3].any(axis=1) & (missing | taken[:, ::2]).all(axis=1)
    up &= (written[:, 1] > 0.1) & ((written[:, 1::2] > 0.03) & ~taken[:, 1::2]).any(axis=1)

    ringing = sounding(parts, part.onset_s - _RING_S, part.offset_s) > 0.03
    there = lower[:, ::2] > 0.1 * strongest
    unexplained = there & ~_harmonics(ringing, part.pitch - 12)[:, ::2]
    down = there[:, 0] & there[:, 1] & (unexplained.sum(axis=1) >= 2) & (strongest[:, 0] > 0.1)

    return 12 * (up.astype(int) - down) * (part.offset_s - part.onset_s >= 0.15)
