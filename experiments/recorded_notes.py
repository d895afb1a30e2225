"""A sample library's single notes, trimmed and looped so that they can play any score."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.level import frame_power
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.io.datasets.pieces import Piece
from ddspmm_jax.training.joining import without_rumble

# At twice the models' rate, a note shifted down still fills their band, and one shifted up does not alias.
NOTE_GRID = Grid(32000, 1024)
_RATE_HZ, _HOP = NOTE_GRID.rate_hz, NOTE_GRID.hop_samples
_SHORTEST_BODY_FRAMES = 16
_ATTACK_FRAMES = 4
_LOOP_FADE = 2 * _HOP
_DYNAMICS = {
    "pianissimo": -1.0,
    "piano": -0.6,
    "mezzo-piano": -0.2,
    "mezzo-forte": 0.2,
    "forte": 0.6,
    "fortissimo": 1.0,
}


class RecordedNote(NamedTuple):
    """From its attack to where it begins to die away, on NOTE_GRID."""

    audio: np.ndarray  # at unit power
    cents: np.ndarray  # for each frame, from `pitch`: its own vibrato and drift
    pitch: float  # MIDI number, as tracked
    dynamic: float = 0.0  # from -1 for pianissimo to 1 for fortissimo


def recorded_notes(pieces: Iterable[Piece]) -> dict[str, list[RecordedNote]]:
    """The library's single notes by instrument, from pieces read on NOTE_GRID.

    A note is kept only if it is steady, and if the tracker agrees with its file's name.
    """
    notes: dict[str, list[RecordedNote]] = {}
    for piece in pieces:
        if piece.sample and piece.sample.length != "phrase":
            note = _trimmed(without_rumble(piece.stems[0]))
            if note and abs(note.pitch - piece.sample.pitch) < 1.5:
                note = note._replace(dynamic=_DYNAMICS.get(piece.sample.dynamic.removeprefix("molto-"), 0.0))
                notes.setdefault(piece.stems[0].part.instrument, []).append(note)
    return notes


def _trimmed(stem: Stem) -> RecordedNote | None:
    power = frame_power(stem.audio, NOTE_GRID)
    body = np.flatnonzero(power > 0.1 * power.max())
    start = max(np.flatnonzero(power > 0.003 * power.max())[0], body[0] - _ATTACK_FRAMES)
    voiced = body[stem.f0_hz[body] > 0]
    if len(voiced) < max(_SHORTEST_BODY_FRAMES, 0.8 * (body[-1] - body[0])):
        return None
    semitones = 69 + 12 * np.log2(stem.f0_hz[voiced] / 440)
    pitch = float(np.median(semitones))
    near = np.abs(semitones - pitch) < 1
    if near.mean() < 0.9:
        return None
    cents = 100 * np.interp(np.arange(start, body[-1] + 1), voiced[near], semitones[near] - pitch)
    audio = stem.audio[start * _HOP : body[-1] * _HOP] / np.sqrt(np.median(power[body]))
    return RecordedNote(audio, cents, pitch)


def looped(note: RecordedNote, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """At least so many samples, and the cents of each. Its end fades into its middle, in phase."""
    audio, period = note.audio, round(_RATE_HZ / midi_to_hz(note.pitch))
    cents = np.interp(np.arange(len(audio)) / _HOP, np.arange(len(note.cents)), note.cents)
    middle = audio[len(audio) // 3 :][: _LOOP_FADE + period]
    back = len(audio) // 3 + int(np.correlate(middle, audio[-_LOOP_FADE:]).argmax())
    fade, repeats = np.linspace(0, 1, _LOOP_FADE), len(audio) - _LOOP_FADE - back
    count = max(0, -(-(samples - len(audio)) // repeats))

    def extended(x: np.ndarray) -> np.ndarray:
        seam = x[-_LOOP_FADE:] * (1 - fade) + x[back : back + _LOOP_FADE] * fade
        return np.concatenate(
            [x[:-_LOOP_FADE], *[seam, x[back + _LOOP_FADE : -_LOOP_FADE]] * count, x[-_LOOP_FADE:]]
        )

    return extended(audio), extended(cents)
