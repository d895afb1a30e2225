"""How far an estimate's notes are from the labelled ones, in the figures that a musician reads."""

from collections.abc import Sequence

import numpy as np

from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.score import REST
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.estimates.notes import measure_notes, midi_cents, vibrato_of
from ddspmm_jax.evaluation.metrics import LEVEL_RANGE_DB, level_db

NOTE_COLUMNS = {
    "onsets_percent": "onsets within 50 ms, %",
    "ends_percent": "ends within 100 ms, %",
    "notes_over_10_percent": "notes off by 10 cents, %",
    "called_wrong_percent": "called wrong, %",
    "note_level_db": "note's level, dB",
    "vibrato_cents": "vibrato, cents",
}

_SHORTEST_S = 0.15  # the labels of shorter notes are too often slivers
_ONSET_S = 0.05
_END_S = 0.1
_INTONATION_CENTS = 10.0
_MIDDLE = np.array([0.15, 0.85])  # of a note, over which its labels are averaged


def _labelled(stem: Stem, onset_s: float, offset_s: float) -> tuple[float, float, float]:
    """A note's pitch in cents, its level in dB and its vibrato's depth. Each is NaN where it is not known."""
    time_s = GRID.time_s(len(stem.f0_hz))
    middle_hz = stem.f0_hz[slice(*time_s.searchsorted(onset_s + _MIDDLE * (offset_s - onset_s)))]
    cents = midi_cents(middle_hz[middle_hz > 0])
    sound = stem.audio[round(onset_s * GRID.rate_hz) : round(offset_s * GRID.rate_hz)]
    depth_cents = vibrato_of(cents)[1] if middle_hz.all() else np.nan
    return cents.mean() if len(cents) else np.nan, 10 * np.log10(np.mean(sound**2) + 1e-20), depth_cents


def _errors(stem: Stem, estimate: Estimate, voice: int) -> np.ndarray:
    """[notes, NOTE_COLUMNS]: of each labelled note, against the nearest estimated one of its pitch."""
    found = estimate.score.parts[voice]
    notes = measure_notes(estimate, voice)
    true = stem.part.take(stem.part.offset_s - stem.part.onset_s >= _SHORTEST_S)
    errors = np.tile([np.inf, np.inf, *[np.nan] * 4], (len(true.pitch), 1))
    for row, onset_s, offset_s, pitch in zip(errors, true.onset_s, true.offset_s, true.pitch, strict=True):
        if not len(same := np.flatnonzero((found.pitch == pitch) | (found.written_pitch == pitch))):
            continue
        index = same[np.abs(found.onset_s[same] - onset_s).argmin()]
        note = notes[index]
        measured = 100 * note.score_pitch + note.intonation_cents, note.level_db, note.vibrato_cents
        off_cents, off_db, off_depth_cents = np.subtract(measured, _labelled(stem, onset_s, offset_s))
        called_wrong = found.pitch[index] != pitch or not found.mark("played")[index]
        edges_s = found.onset_s[index] - onset_s, found.offset_s[index] - offset_s
        row[:] = *edges_s, off_cents, called_wrong, off_db, off_depth_cents
    if np.isfinite(levels_db := errors[:, 4]).any():
        levels_db -= np.nanmedian(levels_db)  # a room's gain is not known
    return np.abs(errors)


def note_metrics(stems: Sequence[Stem], estimate: Estimate) -> dict[str, float]:
    """NOTE_COLUMNS, over the notes of all who play one line. A note that was not found misses both edges."""
    pairs = zip(stems, estimate.score.players, strict=True)
    lines = [_errors(stem, estimate, voices[0]) for stem, voices in pairs if stem.f0_hz.any()]
    errors = np.concatenate([np.zeros((0, len(NOTE_COLUMNS))), *lines])
    onsets, ends, cents, wrong, levels, depths = (x[~np.isnan(x)] for x in errors.T)
    figures = (
        100 * (onsets <= _ONSET_S),
        100 * (ends <= _END_S),
        100 * (cents > _INTONATION_CENTS),
        100 * wrong,
        levels,
        depths,
    )
    return {
        name: float(x.mean()) if len(x) else np.nan for name, x in zip(NOTE_COLUMNS, figures, strict=True)
    }


def relative_loudness_db(stem: Stem, audio: np.ndarray) -> float:
    """The mean error of the level on the stem's notes, less its median: a room's gain is unknown."""
    sounding = np.any([part.note_at(GRID.time_s(len(stem.f0_hz))) != REST for part in stem.voices], axis=0)
    true_db = level_db(stem.audio)
    floor_db = true_db.max() - LEVEL_RANGE_DB
    off_db = (np.maximum(level_db(audio), floor_db) - np.maximum(true_db, floor_db))[sounding]
    return float(np.abs(off_db - np.median(off_db)).mean())
