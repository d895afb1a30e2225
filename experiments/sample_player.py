"""Plays an ensemble's parts with recordings of single notes, and knows the F0 of what it played.

- A passage takes 0.6 to 3 times its written length. It is transposed by up to four semitones, and moved by
  octaves into each instrument's range. In a third of them a line is doubled.
- A note is a recording of a near pitch and dynamic, read at a varying rate: the shift, a tuning error, a slow
  drift, slides, and vibrato on strings. It is looped if too short, and loses its attack in a slur. Recordings
  that are unsteady, or whose pitch is not that of their name, are not used.
- The players share part of their swells, accents, drift and articulation, and a third play marcato. Most
  stems get an equalizer and early reflections, half of the ensembles a small room, and all get hiss.
- The F0 label is the recording's own tracked curve, read at the same rate, so it holds that player's vibrato.
  Half of the stems get their notes from that curve, as a tracker would give them.
- The library's files lose their rumble, here and in `train`. In soft viola notes it is as loud as the note.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from recorded_notes import NOTE_GRID, RecordedNote, looped
from scipy.ndimage import gaussian_filter1d, map_coordinates
from scipy.signal import fftconvolve

from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.core.level import LEVEL_DB
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.dsp.pitch import notes_from_f0
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.training.augment import levelled, recorded_elsewhere

_RATE_HZ, _HOP = NOTE_GRID.rate_hz, NOTE_GRID.hop_samples
_STRINGS = ("violin", "viola", "cello", "double_bass")
_SLUR_S = 0.03  # the fade into a note that has no attack of its own


class _Manner(NamedTuple):
    """How a passage is played, in standard deviations. The players of an ensemble share much of it."""

    swell: np.ndarray  # [frames]
    drift: np.ndarray  # [frames], of the pitch
    accents: np.ndarray  # [frames], for the notes that begin there
    shortening: np.ndarray
    decay: np.ndarray  # of a note's level while it is held
    dynamic: np.ndarray
    emphasis: np.ndarray  # scales every change of level


def wander(rng: np.random.Generator, count: int, width: float) -> np.ndarray:
    """Smooth noise of unit variance that changes over `width` entries."""
    return gaussian_filter1d(rng.normal(size=count), width, mode="wrap") * np.sqrt(2 * np.sqrt(np.pi) * width)


def _manner(rng: np.random.Generator, frames: int) -> _Manner:
    return _Manner(*(wander(rng, frames, s / FRAME_S) for s in (0.8, 0.5, 0.08)), *rng.normal(size=4))


def _articulated(rng: np.random.Generator, part: Part, shortening: float, length_s: float) -> Part:
    """Note edges moved by about 20 ms, and notes shortened by this share, of at most a second."""
    knots_s = np.arange(0, length_s + 0.3, 0.15)
    moved_s = np.maximum(knots_s + np.clip(rng.normal(0, 0.02, len(knots_s)), -0.06, 0.06), 0)
    onset_s, offset_s = (np.interp(t, knots_s, moved_s) for t in (part.onset_s, part.offset_s))
    shares = np.clip(shortening + rng.normal(0, 0.08, len(onset_s)), 0, 0.5)
    offset_s -= shares * np.minimum(offset_s - onset_s, 1.0)
    return dataclasses.replace(part, onset_s=onset_s, offset_s=offset_s).excerpt(0, length_s - FRAME_S)


def _chosen(
    rng: np.random.Generator, notes: Sequence[RecordedNote], pitches: np.ndarray, dynamic: float
) -> list[RecordedNote]:
    """A recording near each pitch and the dynamic: mostly the same one, as it is one player.

    Taking all from a little higher or lower moves the formants, as another instrument would.
    """
    distance = pitches[:, None] + rng.normal(0, 1) - [note.pitch for note in notes]
    liking = rng.gumbel(size=len(notes)) + 0.3 * rng.gumbel(size=distance.shape)
    liking -= 0.7 * distance**2 + 4 * np.abs([note.dynamic - dynamic for note in notes])
    return [notes[index] for index in liking.argmax(1)]


def _play(
    rng: np.random.Generator, part: Part, notes: Sequence[RecordedNote], manner: _Manner, length_s: float
) -> Stem:
    """One player's performance. The stem's part has the times as played."""
    part, bowed = _articulated(rng, part, 0.2 * manner.shortening, length_s), part.instrument in _STRINGS
    frames, time_s = len(manner.swell), np.arange(length_s * _RATE_HZ) / _RATE_HZ

    def at_samples(curve: np.ndarray) -> np.ndarray:
        return np.interp(time_s, np.arange(frames) * FRAME_S, curve)

    drift_cents = at_samples(rng.normal(0, 4) + 4 * manner.drift + 2.5 * wander(rng, frames, 3))
    emphasis = np.exp(0.3 + 0.35 * manner.emphasis.clip(-2, 2))
    swell_db = at_samples(emphasis * rng.uniform(1.5, 3.5) * manner.swell)
    vibrato_hz = at_samples(rng.uniform(5, 7) + 0.3 * wander(rng, frames, 16))
    vibrato = np.sin(2 * np.pi * np.cumsum(vibrato_hz) / _RATE_HZ)
    depth_cents, slurs, tuning_cents = bowed * rng.uniform(0, 30), rng.uniform(0.1, 0.9), rng.uniform(3, 10)
    usual_ring_s = rng.uniform(0.05, 0.25) / (1 if bowed else 3)
    (accent_db, arch_db), heard_rings = emphasis * rng.uniform([1, 0], [3, 6]), rng.uniform(0, 0.7)
    decay_db = manner.decay + 6 * (manner.decay + 0.4).clip(-1.3, 0)  # a third of the players play marcato
    audio, f0_hz = np.zeros(len(time_s)), np.zeros(len(time_s))
    rest_s, leap = part.onset_s - np.append(-1, part.offset_s[:-1]), np.diff(part.pitch, prepend=0)
    for k, note in enumerate(_chosen(rng, notes, part.pitch, 0.2 + 0.5 * manner.dynamic)):
        held_s = part.offset_s[k] - part.onset_s[k]
        slurred = rest_s[k] < 0.01 and leap[k] != 0 and rng.random() < slurs
        ring_s = usual_ring_s * rng.lognormal(0, 0.7 if bowed else 0.3)  # an open string rings far longer
        span = slice(round(part.onset_s[k] * _RATE_HZ), round((part.offset_s[k] + 2 * ring_s) * _RATE_HZ))
        age_s = time_s[span] - time_s[span.start]
        # The recording's own vibrato counts towards the player's.
        added_cents = max(0, depth_cents * rng.uniform(0.5, 1.2) - np.sqrt(2) * note.cents.std())
        cents = 100 * (part.pitch[k] - note.pitch) + rng.normal(0, tuning_cents) + drift_cents[span]
        slid = bowed and slurred and rng.random() < 0.15
        cents += (-100 * np.clip(leap[k], -2, 2) if slid else rng.normal(0, 12)) * np.exp(-age_s / 0.04)
        speed = 2 ** ((cents + added_cents * vibrato[span] * np.minimum(age_s / 0.2, 1)) / 1200)
        # A quick note has no time for the slow attack of a long one.
        skipped = rng.uniform(0.25, 0.5) * len(note.audio) if slurred else (held_s < 0.25) * 2 * _HOP
        position = skipped + np.cumsum(speed)
        sound, own_cents = looped(note, int(position[-1]) + 2)
        place = np.minimum(2 * age_s / held_s - 1, 1)
        shape_db = (decay_db + emphasis * rng.normal(-0.3, 1)) * place - rng.uniform(0, arch_db) * place**2
        level_db = accent_db * manner.accents[span.start // _HOP] + swell_db[span] + shape_db / (1 + slurred)
        envelope = 10 ** (level_db / 20) * np.minimum(age_s / (_SLUR_S if skipped else 0.005), 1)
        envelope *= np.exp(-3.5 * np.maximum(age_s - held_s, 0) / ring_s)
        audio[span] += envelope * map_coordinates(sound[: int(position[-1]) + 8], [position])
        played_hz = midi_to_hz(note.pitch + own_cents[position.astype(int)] / 100) * speed
        f0_hz[span.start :] = 0
        f0_hz[span] = played_hz * (age_s < held_s + heard_rings * ring_s)
    return Stem(resample(audio, _RATE_HZ, SAMPLE_RATE_HZ), f0_hz[::_HOP].astype(np.float32), part)


def _recorded(rng: np.random.Generator, stem: Stem, decay_s: float) -> Stem:
    """In a small room, if `decay_s` is above 0. Half are labelled as a tracker would, from their F0 alone."""
    audio = recorded_elsewhere(rng, stem.audio, SAMPLE_RATE_HZ) if rng.random() < 0.8 else stem.audio
    if taps := round(max(decay_s, 0) * SAMPLE_RATE_HZ):
        tail = rng.normal(size=taps) * np.logspace(0, -3, taps)
        tail *= 10 ** (rng.uniform(-20, -6) / 20) / np.linalg.norm(tail)
        audio = audio + fftconvolve(audio, tail)[: len(audio)]
    part = notes_from_f0(stem.f0_hz, stem.part.instrument) if rng.random() < 0.5 else stem.part
    stem = levelled(dataclasses.replace(stem, audio=audio, part=part), LEVEL_DB + rng.normal(0, 3))
    hiss = rng.normal(0, 10 ** ((LEVEL_DB + rng.uniform(-70, -52)) / 20), len(audio))
    return dataclasses.replace(stem, audio=(stem.audio + hiss).astype(np.float32))


def play(
    rng: np.random.Generator,
    parts: Sequence[Part],
    notes: Mapping[str, Sequence[RecordedNote]],
    length_s: float,
) -> list[Stem]:
    """A stem for each part, played with the `notes` of its instrument."""
    frames, stems = frame_count(round(length_s * SAMPLE_RATE_HZ)), []
    shared, agreement, decay_s = _manner(rng, frames), rng.uniform(0.2, 0.8), rng.uniform(-0.6, 0.6)
    for part in parts:
        both = zip(shared, _manner(rng, frames), strict=True)
        manner = _Manner(*(np.sqrt(agreement) * x + np.sqrt(1 - agreement) * own for x, own in both))
        stems.append(_recorded(rng, _play(rng, part, notes[part.instrument], manner, length_s), decay_s))
    return stems
