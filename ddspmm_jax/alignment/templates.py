"""The score on the semitone grid: where its notes should put energy."""

from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment.spectra import BANDS, LOWEST_PITCH, band_share
from ddspmm_jax.core.instruments import KEYBOARDS
from ddspmm_jax.core.score import Part

VERY_LOW_PITCH = 36  # the cello's lowest C; below it, an instrument's sound is in its upper harmonics
_STEPS = 4  # to a semitone


def _combs(harmonics: int) -> np.ndarray:
    """[pitches, BANDS]: for each step of pitch, harmonics that fall as 1/h. No instrument is assumed."""
    number = np.arange(1, harmonics + 1)[:, None]
    pitch = np.arange(128 * _STEPS) / _STEPS
    position = pitch[:, None, None] + 12 * np.log2(number) - LOWEST_PITCH
    share = band_share(position - np.arange(BANDS))
    return (share / number).max(axis=1).astype(np.float32)


_COMBS = np.vstack([_combs(32)[: _STEPS * VERY_LOW_PITCH], _combs(16)[_STEPS * VERY_LOW_PITCH :]])


def comb(pitch: np.ndarray) -> np.ndarray:
    """[..., BANDS]: the harmonics of each pitch."""
    return _COMBS[np.rint(_STEPS * np.clip(pitch, 0, 127)).astype(int)]


def sounding(parts: Sequence[Part], start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
    """[spans, BANDS]: the harmonics of every note that sounds at some time in each span."""
    total = np.zeros((len(start_s), BANDS), np.float32)
    for part in (part for part in parts if part.mark("played").any()):
        other = part.mark("other_pitch")
        first = np.searchsorted(part.offset_s, start_s, side="right")
        count = np.searchsorted(part.onset_s, end_s, side="right") - first
        for step in range(count.max(initial=0)):
            spans = np.flatnonzero(count > step)
            note = first[spans] + step
            total[spans] = np.maximum(total[spans], comb(part.pitch[note]))
            turns = other[note] >= 0  # a trill sounds both of its notes
            total[spans[turns]] = np.maximum(total[spans[turns]], comb(other[note[turns]]))
    return total


def dies_away(part: Part) -> np.ndarray:
    """For each note, whether it is struck or plucked: loudest at once, and free to ring past its end."""
    return part.mark("plucked") | (part.instrument in (*KEYBOARDS, "guitar"))


def others(parts: Sequence[Part], index: int) -> list[Part]:
    """All parts but the one at `index`."""
    return [*parts[:index], *parts[index + 1 :]]
