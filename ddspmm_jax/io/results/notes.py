"""notes.csv: a row per written note on each pass."""

import bisect
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ddspmm_jax.core.score import MARKS, Bar
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.estimates.notes import PlayedNote, is_struck, measure_notes
from ddspmm_jax.io.delimited import figure
from ddspmm_jax.io.results import levels

NOTE_COLUMNS = (
    *("source", "onset_s", "duration_s", "score_pitch", "intonation_cents", "level_db", "vibrato_hz"),
    *("vibrato_cents", "ensemble_cents", "note_id", "bar", "beat", "played_pitch", "velocity", "movement"),
    "confidence",
)


def write_notes(estimate: Estimate, path: Path) -> None:
    """notes.csv: how each note was played."""
    # Only numbers go in, so a spreadsheet finds nothing that it could run as a formula.
    lines = [",".join(NOTE_COLUMNS)]
    for source, voices in enumerate(estimate.score.players, 1):
        rows = sorted((row for voice in voices for row in _rows(estimate, voice)), key=lambda row: row[0])
        lines += [f"{source},{cells}" for _, cells in rows]
    path.write_text("\n".join(lines) + "\n", encoding="ascii")


def _rows(estimate: Estimate, voice: int) -> Iterator[tuple[float, str]]:
    """Each row's onset, and its cells after the source."""
    part = estimate.score.parts[voice]
    sounds = measure_notes(estimate, voice)
    mark = {name: part.mark(name) for name in MARKS}
    written = part.written_pitch
    has_velocities = mark["velocity"].any()
    # An excerpt can begin in the middle of a trill.
    begins = ~mark["extra"] | (np.diff(mark["note_id"], prepend=-2) != 0)
    strokes = levels.in_range(levels.strokes(estimate, voice).velocities()) if is_struck(part) else None
    for group in np.split(np.arange(len(sounds)), np.flatnonzero(begins))[1:]:
        played = group[mark["played"][group]]
        first = next((k for k in group if written[k] != mark["other_pitch"][k]), group[0])
        pitch = part.pitch[first]
        note = _folded([sounds[k] for k in group], part.pitch[group] == pitch)
        onset_s = float(part.onset_s[group[0]])
        offset_s = float(part.offset_s[group[-1]])
        confidence = mark["confidence"][group].mean()
        note_id, bar, beat = (mark[name][first] for name in ("note_id", "bar", "beat"))
        unstruck = np.isnan(note.level_db) or (has_velocities and not mark["velocity"][played[0]])
        cells = [
            f"{onset_s + estimate.start_s:.3f},{offset_s - onset_s:.3f},{written[first]:g}",
            figure(note.intonation_cents, 1),
            figure(note.level_db, 1),
            figure(note.vibrato_hz, 2),
            figure(note.vibrato_cents, 1),
            figure(note.intonation_cents - estimate.tuning_cents - mark["drift_cents"][first], 1),
            note_id if note_id >= 0 else "",
            f"{bar},{round(beat, 3):g}" if beat else ",",
            f"{pitch:g}" if len(played) else "",
            "" if strokes is None or unstruck else strokes[played[0]],
            _movement(estimate.score.bars, onset_s, bar),
            f"{confidence:.2f}" if confidence >= 0 else "",
        ]
        yield onset_s, ",".join(map(str, cells))


def _folded(sounds: list[PlayedNote], on_pitch: np.ndarray) -> PlayedNote:
    """The sounds of a trill or a tremolo as one note, whose intonation is that of its main pitch."""
    if len(sounds) == 1:
        return sounds[0]
    length_s, cents, level_db = np.array([(s.duration_s, s.intonation_cents, s.level_db) for s in sounds]).T
    main = on_pitch | ~on_pitch.any()
    return sounds[(length_s * main).argmax()]._replace(
        intonation_cents=_mean(cents[main], length_s[main]),
        level_db=10 * np.log10(_mean(10 ** (level_db / 10), length_s) + 1e-30),
    )


def _mean(values: np.ndarray, length_s: np.ndarray) -> float:
    """Of those that were measured."""
    known = ~np.isnan(values)
    return float(np.average(values[known], weights=length_s[known] + 1e-9)) if known.any() else np.nan


def _movement(bars: tuple[Bar, ...], onset_s: float, number: int) -> int:
    """That of the note's own bar, which the note may anticipate."""
    after = bisect.bisect(bars, onset_s, key=lambda bar: bar.start_s)
    near = bars[max(after - 1, 0) : after + 1]
    return next((bar.movement for bar in near if bar.number == number), near[0].movement if near else 1)
