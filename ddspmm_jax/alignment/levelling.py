"""Raises soft passages to the level of the loud ones, so that all of the music has the same say.

It needs no score. Noise, hum and a chord's ring stay where they are, as no note begins in them.
"""

from collections.abc import Callable

import numpy as np

from ddspmm_jax.alignment.spectra import Peaks, peak_bands
from ddspmm_jax.core.runs import runs_of

_PASSAGE_FRAMES = 63  # two seconds; anything shorter is a breath or an accent
_RUMBLE_BANDS = 12  # the lowest octave, where a room's noise has peaks too
# Amplitudes, as shares of the whole spectrum's, where a note begins: of all peaks, and of the new ones.
_TONAL = 0.38
_NEW = 0.25
_BEGINNING_FRAMES = 3
_FEWEST_NOTES = 3  # of a passage
_BEFORE_FRAMES = range(4, 11)  # a new note's partials are absent from these earlier frames
_LONGEST_NOTE_FRAMES = 125  # four seconds
# A passage so near the loudest is left alone, and one so far under it is raised all the way.
_KEPT_DB = 15.0
_LEVELLED_DB = 25.0
_MOST_GAIN_DB = 60.0
_SOFTEST_NOTE_DB = 10.0  # under the others of its passage; anything fainter is a noise in a rest


def _running(extreme: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, _PASSAGE_FRAMES // 2, "edge")
    return extreme(np.lib.stride_tricks.sliding_window_view(padded, _PASSAGE_FRAMES), axis=1)


def _sustained(values: np.ndarray) -> np.ndarray:
    """Without short dips and peaks. Unlike an average, closing and opening leave a step where it is."""
    closed = _running(np.min, _running(np.max, values))
    return _running(np.max, _running(np.min, closed))


def _beginnings(bands: np.ndarray, level: np.ndarray) -> np.ndarray:
    """[notes, 2]: the runs of frames in which new partials stand clear of the noise."""
    before = np.zeros_like(bands)
    for lag in _BEFORE_FRAMES:
        np.maximum(before[lag:], bands[:-lag], out=before[lag:])
    new = np.linalg.norm(np.maximum(bands - before, 0), axis=1)
    runs = runs_of((new > _NEW * level) & (np.linalg.norm(bands, axis=1) > _TONAL * level))
    return runs[runs[:, 1] - runs[:, 0] >= _BEGINNING_FRAMES]


def _gains(bands: np.ndarray, level: np.ndarray) -> np.ndarray:
    """For each frame. The beginning of a note sets the gain, which holds while the note fades."""
    tonal = np.linalg.norm(bands, axis=1) + 1e-20
    passage = _sustained(tonal)
    lacking_db = np.minimum(20 * np.log10(passage.max() / passage), _MOST_GAIN_DB)
    wanted_db = lacking_db * np.interp(lacking_db, [_KEPT_DB, _LEVELLED_DB], [0, 1])
    gain_db = np.zeros(len(level))
    beginnings = _beginnings(bands, level)
    for first, stop in runs_of(wanted_db > 0):
        notes = beginnings[(beginnings[:, 1] > first) & (beginnings[:, 1] <= stop)]
        if len(notes) < _FEWEST_NOTES:
            continue
        notes_db = wanted_db[notes[:, 1] - 1]
        notes_db = np.minimum(notes_db, np.median(notes_db) + _SOFTEST_NOTE_DB)
        for onset, note_db in zip(notes[:, 0], notes_db, strict=True):
            gain_db[max(onset, first) : min(onset + _LONGEST_NOTE_FRAMES, stop)] = note_db
    return np.clip(passage.max() / tonal, 1, 10 ** (gain_db / 20)).astype(np.float32)


def levelled(peaks: list[Peaks]) -> list[Peaks]:
    """The same peaks, with those of soft passages raised."""
    level = np.concatenate([block.level for block in peaks])
    bands = peak_bands(peaks, np.zeros(len(level)))[:, _RUMBLE_BANDS:]
    gains = _gains(bands, level)
    # The noise between the peaks is not raised.
    level = np.maximum(level, gains * np.linalg.norm(bands, axis=1))
    edges = np.cumsum([len(block.level) for block in peaks])[:-1]
    blocks = zip(peaks, np.split(gains, edges), np.split(level, edges), strict=True)
    return [x._replace(amplitude=x.amplitude * gain[x.frame], level=raised) for x, gain, raised in blocks]
