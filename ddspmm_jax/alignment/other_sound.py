"""Sound before, between and after the music: tuning, talk, applause, a false start."""

import itertools
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment.sections import Section, Span
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Part, all_notes

_FAINTEST_DB = -30  # under the loud passages
_RING_S = 3.0  # the longest that a hall holds the last chord
_BREATH_S = 0.3  # before the first note
_SHORTEST_S = 0.7
_LONGEST_PAUSE_S = 2.5  # within one span


def audible(level: np.ndarray) -> np.ndarray:
    """For each frame, whether it holds more than the room's own noise."""
    noise, loud = np.percentile(level, [3, 95])
    return level > np.clip(3 * noise, loud * 10 ** (_FAINTEST_DB / 20), loud / 6)


def left_out_s(sounds: np.ndarray, parts: Sequence[Part], sections: Sequence[Section]) -> list[Span]:
    """The spans of audible frames that lie outside the sections' notes."""
    onset_s, offset_s, _ = all_notes(parts)
    between_s = [(a.end_s + b.start_s) / 2 for a, b in itertools.pairwise(sections)]
    section = np.searchsorted(between_s, onset_s)
    time_s = np.arange(len(sounds)) * FRAME_S
    other = sounds.copy()
    for notes in (section == k for k in np.unique(section)):
        first_s = onset_s[notes].min()
        last_s = offset_s[notes].max()
        # The ring lasts until the first silence. What outlasts any hall, as applause does, is not the ring.
        after = sounds[time_s.searchsorted(last_s) :][: round(_RING_S / FRAME_S)]
        ring_s = (
            _BREATH_S
            if len(after) * FRAME_S > _RING_S - FRAME_S and after.all()
            else FRAME_S * np.append(after, False).argmin()
        )
        other &= (time_s < first_s - _BREATH_S) | (time_s > last_s + ring_s)
    spans_s = []
    other_s = time_s[other]
    apart = np.diff(other_s) > _LONGEST_PAUSE_S
    apart |= np.diff(np.sort(onset_s).searchsorted(other_s)) > 0
    for run_s in np.split(other_s, np.flatnonzero(apart) + 1):
        if len(run_s) * FRAME_S >= _SHORTEST_S:
            spans_s.append((round(float(run_s[0]), 3), round(float(run_s[-1]) + FRAME_S, 3)))
    return spans_s
