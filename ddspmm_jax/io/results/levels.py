"""MIDI's levels, on the scale that an estimate had before its edits.

A scale that followed the edits would take a raise of the loudest moment back. So the first edit of a level
records the scale in the estimate's settings. A key's gains are summed before its velocity is rounded.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core.score import Part
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.estimates.notes import note_frames

MAX_VALUE = 127
_PEAK = "unedited_peak_db"


def factor(gain_db: Any) -> Any:
    """General MIDI's curve, for velocity, volume and expression alike."""
    return 10 ** (gain_db / 40)


def decibels(ratio: Any) -> Any:
    """The level of a ratio of velocities, by General MIDI's law."""
    return 40 * np.log10(ratio)


class Strokes(NamedTuple):
    """A voice's keys."""

    played: np.ndarray  # velocities
    gain_db: np.ndarray  # the sum of each one's edits

    def velocities(self, volume_db: float = 0.0) -> np.ndarray:
        """On a channel that is louder by `volume_db`. They may lie beyond MIDI's range."""
        return self.played * factor(self.gain_db - volume_db)


def in_range(velocities: np.ndarray) -> np.ndarray:
    """Whole velocities that MIDI can hold."""
    return np.rint(velocities).clip(1, MAX_VALUE).astype(int)


def peak_db(estimate: Estimate) -> float:
    """The ensemble's loudest frame, before any edit."""
    return float(estimate.settings.get(_PEAK, estimate.voices.loudness_db.max()))


def note_peaks_db(estimate: Estimate, voice: int, margin: int = 0) -> np.ndarray:
    """Each note's loudest frame, or the next if it falls between two. `margin` frames on each side count."""
    loudness_db = estimate.voices.loudness_db[voice]
    peaks_db = []
    for own in note_frames(estimate.score.parts[voice], estimate.frame_time_s):
        first = min(max(own.start - margin, 0), len(loudness_db) - 1)
        peaks_db.append(loudness_db[first : max(own.stop + margin, first + 1)].max())
    return np.array(peaks_db, float)


def keeping_scale(estimate: Estimate) -> Estimate:
    """With its loudest level noted, so that an edit does not change the others' MIDI levels."""
    return dataclasses.replace(estimate, settings=estimate.settings | {_PEAK: peak_db(estimate)})


def strokes(estimate: Estimate, voice: int) -> Strokes:
    """Where the method has found no velocities, the notes' peaks give them."""
    part = estimate.score.parts[voice]
    if part.mark("velocity").any():
        return _marked_strokes(part)
    above_db = note_peaks_db(estimate, voice, margin=1) - peak_db(estimate)
    return Strokes(np.full(len(above_db), MAX_VALUE), above_db)


def struck_harder(part: Part, gain_db: np.ndarray) -> Part:
    """A part that has velocities, with a further gain for each key."""
    before = _marked_strokes(part)
    after = Strokes(before.played, before.gain_db + gain_db)
    velocity = in_range(after.velocities())
    return part.marked(velocity=velocity, unedited_velocity=after.played, velocity_gain_db=after.gain_db)


def _marked_strokes(part: Part) -> Strokes:
    velocity = in_range(part.mark("velocity"))
    edited = Strokes(part.mark("unedited_velocity"), part.mark("velocity_gain_db"))
    # A velocity that something else has set since, such as a change of instrument, starts afresh.
    holds = (edited.played > 0) & (in_range(edited.velocities()) == velocity)
    return Strokes(np.where(holds, edited.played, velocity), np.where(holds, edited.gain_db, 0.0))
