"""What a line and a keyboard do when they share their notes, and so their partials.

A struck string's partials begin with a knock, keep their frequency, and fade. A singer's or a bow's waver.
"""

import re
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment import pitches
from ddspmm_jax.alignment.placement import Placement
from ddspmm_jax.alignment.templates import dies_away
from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ
from ddspmm_jax.core.instruments import KEYBOARDS
from ddspmm_jax.core.score import REST, Part, Score, all_notes
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.framing import short_time_spectra

_BAND_HZ = (700, 4400)  # lower partials waver too little
_MOST_FRAMES, _FEWEST_FRAMES = 300, 40
_MOST_STRIKES, _FEWEST_STRIKES = 200, 8
# docs/alignment.md has the cases that these were chosen on.
_ODD_SHARE = 0.24  # of the even harmonics' wavering
_LEAST_WAVERING = 0.04  # of the harmonics' amplitude; a key's strings beat too
_LEAST_STRIKE, _LEAST_STRIKE_IF_OPTIONAL = 0.17, 0.7  # in nepers
_OPTIONAL = re.compile(r"(?i)rehears|practi[cs]e|reduction|probe|einstudier|r[ée]p[ée]tition|prova|ensayo")


def _spectra(mono: np.ndarray, size: int, time_s: float, offsets_s: np.ndarray) -> np.ndarray:
    centres = np.rint((time_s + offsets_s) * SAMPLE_RATE_HZ).astype(int)
    return np.abs(short_time_spectra(mono, size, centres))


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).astype(int)]


def _odd_share(amplitude: np.ndarray, wavering: np.ndarray, f0_hz: np.ndarray) -> float:
    """How much wavers halfway between the harmonics of `f0_hz`, for what does on them. NaN if little does."""
    numbers, bin_hz = np.arange(1, 17), SAMPLE_RATE_HZ / 1024
    inside = np.searchsorted(_BAND_HZ, f0_hz[:, None, None] * numbers) == 1
    tried_hz = f0_hz[:, None, None] * 2 ** (np.linspace(-80, 80, 17)[:, None] / 1200)
    frames = np.arange(len(f0_hz))

    def comb(spectra: np.ndarray, below: float) -> np.ndarray:
        bins = np.rint(tried_hz * (numbers - below) / bin_hz).astype(int) * inside
        return (spectra[frames[:, None, None], bins] * inside).sum(axis=-1)

    best = comb(wavering, 0).argmax(axis=1)
    even, odd, *between = (comb(wavering, below)[frames, best].sum() for below in (0, 0.5, 0.25, 0.75))
    even, odd = even - np.mean(between), odd - np.mean(between)
    return odd / even if even > _LEAST_WAVERING * comb(amplitude, 0)[frames, best].sum() else np.nan


def _octave(mono: np.ndarray, part: Part, frames: np.ndarray, cents: np.ndarray) -> int:
    frames = _spread(frames, _MOST_FRAMES)
    around = np.array([_spectra(mono, 1024, k * FRAME_S, 0.016 * np.arange(-7, 8))[:, :320] for k in frames])
    amplitude = around[:, 7]
    wavering = (amplitude - np.median(around, axis=1)).clip(0)  # a median keeps a step and a fade
    f0_hz = midi_to_hz(part.pitch_at(frames * FRAME_S) + cents[frames] / 100)
    if _odd_share(amplitude, wavering, f0_hz) > _ODD_SHARE:
        return -12
    return 12 if _odd_share(amplitude, wavering, 2 * f0_hz) < _ODD_SHARE / 2 else 0


def octave_shifts(
    mono: np.ndarray, parts: Sequence[Part], cents: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """For each part, 12 or -12 if its player is heard an octave away while only struck notes accompany them.

    `cents` is each frame's tuning, and `known` says whether it was recorded.
    """
    time_s, shifts = np.arange(len(cents)) * FRAME_S, np.zeros(len(parts), int)
    if not any(dies_away(part).any() for part in parts):
        return shifts
    held = np.array([part.take(~dies_away(part)).note_at(time_s) != REST for part in parts])
    for voices in Score(tuple(parts)).players:
        frames = np.flatnonzero(held[voices[0]] & (held.sum(axis=0) == 1) & known)
        if len(frames) >= _FEWEST_FRAMES:
            shifts[voices] = _octave(mono, parts[voices[0]], frames, cents)
    return shifts


def _strike(mono: np.ndarray, onset_s: float, pitch: int) -> tuple[float, float, float]:
    """The steepest rise and fall of the low spectrum near an onset, and the fade of the note's harmonics."""
    amplitude = _spectra(mono, 512, onset_s, 0.008 * np.arange(-12, 40))
    level = np.log(amplitude + 1e-4 * amplitude.max() + 1e-20)
    knock = level[4:21, 2:32].mean(axis=1) - level[:17, 2:32].mean(axis=1)
    own = level.take(np.rint(midi_to_hz(pitch) * np.arange(1, 5) / 31.25).astype(int), axis=1, mode="clip")
    return knock.max(), -knock.min(), own[14:22].mean() - own[40:].mean()


def absent_keyboards(mono: np.ndarray, placement: Placement) -> list[range]:
    """The voices of each that is neither struck nor heard in notes of its own, as a choir's piano part."""
    parts, absent = placement.parts, []
    for voices in Score(tuple(parts)).players:
        if parts[voices[0]].instrument not in KEYBOARDS or len(voices) == len(parts):
            continue
        onset_s, _, pitch = all_notes(parts[k] for k in voices)
        notes = _spread(np.flatnonzero(onset_s * SAMPLE_RATE_HZ < len(mono)), _MOST_STRIKES)
        if len(notes) < _FEWEST_STRIKES or pitches.has_own_notes(placement.spectra, parts, voices):
            continue
        rise, fall, fade = np.median([_strike(mono, onset_s[k], pitch[k]) for k in notes], axis=0)
        optional = _OPTIONAL.search(parts[voices[0]].name)
        if rise - fall + fade < (_LEAST_STRIKE_IF_OPTIONAL if optional else _LEAST_STRIKE):
            absent.append(voices)
    return absent
