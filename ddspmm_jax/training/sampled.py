"""Plays a part with recordings of single notes, and knows the F0 of what it played."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ, Grid, frame_count
from ddspmm_jax.core.level import LEVEL_DB, frame_power
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.datasets.pieces import Piece
from ddspmm_jax.training.augment import levelled, recorded_elsewhere

# At twice the models' rate, a note shifted down still fills their band, and one shifted up does not alias.
NOTE_GRID = Grid(32000, 1024)
_RATE_HZ, _HOP = NOTE_GRID.rate_hz, NOTE_GRID.hop_samples
_STRINGS = ("violin", "viola", "cello", "double_bass")
_SHORTEST_BODY_FRAMES = 16
_ATTACK_FRAMES = 4
_SLUR_S = 0.03  # the fade into a note that has no attack of its own
_LOOP_FADE = 2 * _HOP


class RecordedNote(NamedTuple):
    """From its attack to where it begins to die away, on NOTE_GRID."""

    audio: np.ndarray  # at unit power
    cents: np.ndarray  # for each frame, from `pitch`: its own vibrato and drift
    pitch: float  # MIDI number, as tracked


def recorded_notes(pieces: Iterable[Piece]) -> dict[str, list[RecordedNote]]:
    """The library's single notes by instrument, from pieces read on NOTE_GRID.

    A note is kept only if it is steady, and if the tracker agrees with its file's name.
    """
    notes: dict[str, list[RecordedNote]] = {}
    for piece in pieces:
        if piece.sample and piece.sample.length != "phrase":
            note = _trimmed(piece.stems[0])
            if note and abs(note.pitch - piece.sample.pitch) < 1.5:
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


def _looped(note: RecordedNote, samples: int) -> tuple[np.ndarray, np.ndarray]:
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


def wander(rng: np.random.Generator, count: int, width: float) -> np.ndarray:
    """Smooth noise of unit variance that changes over `width` entries."""
    return gaussian_filter1d(rng.normal(size=count), width, mode="wrap") * np.sqrt(2 * np.sqrt(np.pi) * width)


def _articulated(rng: np.random.Generator, part: Part, length_s: float) -> Part:
    """Note edges moved by about 20 ms, and in some lines, notes shortened by up to 30 %."""
    knots_s = np.arange(0, length_s + 0.3, 0.15)
    moved_s = np.maximum(knots_s + np.clip(rng.normal(0, 0.02, len(knots_s)), -0.06, 0.06), 0)
    onset_s, offset_s = (np.interp(t, knots_s, moved_s) for t in (part.onset_s, part.offset_s))
    offset_s -= max(0, rng.uniform(-0.3, 0.3)) * np.minimum(offset_s - onset_s, 1.0)
    return dataclasses.replace(part, onset_s=onset_s, offset_s=offset_s).excerpt(0, length_s - FRAME_S)


def _chosen(
    rng: np.random.Generator, notes: Sequence[RecordedNote], pitches: np.ndarray
) -> list[RecordedNote]:
    """A recording within about two semitones for each pitch: mostly the same one, as it is one player."""
    distance = np.abs(pitches[:, None] - [note.pitch for note in notes])
    liking = rng.gumbel(size=len(notes)) + 0.3 * rng.gumbel(size=distance.shape)
    return [notes[index] for index in (liking - 0.7 * distance**2).argmax(1)]


def play(rng: np.random.Generator, part: Part, notes: Sequence[RecordedNote], length_s: float) -> Stem:
    """One player's performance of `part`. The stem's part has the times as played."""
    part, bowed = _articulated(rng, part, length_s), part.instrument in _STRINGS
    frames, time_s = frame_count(round(length_s * SAMPLE_RATE_HZ)), np.arange(length_s * _RATE_HZ) / _RATE_HZ

    def slow(width_s: float) -> np.ndarray:
        return np.interp(time_s, np.arange(frames) * FRAME_S, wander(rng, frames, width_s / FRAME_S))

    drift_cents, swell_db = rng.normal(0, 6) + 3 * slow(0.15), 2.5 * slow(0.8)
    vibrato = np.sin(2 * np.pi * np.cumsum(rng.uniform(5, 7) + 0.3 * slow(0.5)) / _RATE_HZ)
    depth_cents, slurs = bowed * rng.uniform(0, 30), rng.uniform(0.1, 0.9)
    ring_s = rng.uniform(0.04, 0.2) / (1 if bowed else 3)
    audio, f0_hz = np.zeros(len(time_s)), np.zeros(len(time_s))
    rest_s = part.onset_s - np.append(-1, part.offset_s[:-1])
    for k, note in enumerate(_chosen(rng, notes, part.pitch)):
        held_s, slurred = part.offset_s[k] - part.onset_s[k], rest_s[k] < 0.01 and rng.random() < slurs
        span = slice(round(part.onset_s[k] * _RATE_HZ), round((part.offset_s[k] + 2 * ring_s) * _RATE_HZ))
        age_s = time_s[span] - time_s[span.start]
        # The recording's own vibrato counts towards the player's.
        added_cents = max(0, depth_cents * rng.uniform(0.5, 1.2) - np.sqrt(2) * note.cents.std())
        cents = 100 * (part.pitch[k] - note.pitch) + rng.normal(0, 8) + drift_cents[span]
        speed = 2 ** ((cents + added_cents * vibrato[span] * np.minimum(age_s / 0.2, 1)) / 1200)
        # A quick note has no time for the slow attack of a long one.
        skipped = rng.uniform(0.25, 0.5) * len(note.audio) if slurred else (held_s < 0.25) * 2 * _HOP
        position = skipped + np.cumsum(speed)
        sound, own_cents = _looped(note, int(position[-1]) + 2)
        envelope = np.minimum(age_s / (_SLUR_S if skipped else 0.005), 1)
        envelope *= np.exp(-3.5 * np.maximum(age_s - held_s, 0) / ring_s)
        envelope *= 10 ** ((rng.normal(0, 2.5) + swell_db[span]) / 20)
        audio[span] += envelope * map_coordinates(sound[: int(position[-1]) + 8], [position])
        played_hz = midi_to_hz(note.pitch + own_cents[position.astype(int)] / 100) * speed
        f0_hz[span] = played_hz * (age_s < held_s)

    audio = resample(audio, _RATE_HZ, SAMPLE_RATE_HZ)
    if rng.random() < 0.5:
        audio = recorded_elsewhere(rng, audio, SAMPLE_RATE_HZ)
    stem = levelled(Stem(audio, f0_hz[::_HOP].astype(np.float32), part), LEVEL_DB + rng.normal(0, 3))
    hiss = rng.normal(0, 10 ** ((LEVEL_DB + rng.uniform(-70, -52)) / 20), len(audio))
    return dataclasses.replace(stem, audio=(stem.audio + hiss).astype(np.float32))
