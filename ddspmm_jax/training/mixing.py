"""Mixtures of training stems as users bring them: with a piano, in a room, or with a written score."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import butter, fftconvolve, sosfilt

from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ, SEGMENT_FRAMES
from ddspmm_jax.core.score import Part, Score, all_notes
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.training.augment import misaligned, recorded_elsewhere, similar_room
from ddspmm_jax.training.joining import excerpt

_SAMPLES = SEGMENT_FRAMES * HOP_SAMPLES
_SOLO_WEIGHT = 0.1  # of a solo's frame against an ensemble's: unrelated lines seldom share partials
# Shares of the mixtures that can have each.
_PIANO = 0.2
_UNSCORED = 0.08
_WRITTEN = 0.6
_HALL = 0.12
_MEASURED_ROOM = 0.6
_RUMBLE = 0.3
_AS_LABELLED = {"align": "never", "correct_notes": False}
_LEGATO_S = 0.3  # a score seldom writes a shorter rest
_DOUBLED_SHARE = 0.4  # of the lines, which a piano plays too


class Mixed(NamedTuple):
    """One segment. The lines come first in the score."""

    audio: np.ndarray
    score: Score
    settings: dict[str, Any]  # to estimate it with
    dry: np.ndarray  # [lines, samples]
    stems: np.ndarray  # the same in the room
    f0_hz: np.ndarray  # [lines, frames]: their labels
    labelled: Score  # the notes as played

    @property
    def parts(self) -> tuple[Part, ...]:
        """Of the lines, as played."""
        return self.labelled.parts[: len(self.dry)]

    def as_labelled(self) -> "Mixed":
        """With the notes as they were played for a score."""
        return self._replace(score=self.labelled, settings=self.settings | _AS_LABELLED)


def _players(rng: np.random.Generator, stems: list[Stem]) -> list[Stem]:
    """A segment of an ensemble, or of up to four unrelated solos, without those who only rest."""
    solos = [stem for stem in stems if not stem.ensemble]
    weights = np.array([len(stem.f0_hz) * (1 if stem.ensemble else 4 * _SOLO_WEIGHT) for stem in stems])
    while True:
        first = stems[rng.choice(len(stems), p=weights / weights.sum())]
        group = [stem for stem in stems if stem.ensemble == first.ensemble]
        if not first.ensemble:
            group = [solos[k] for k in rng.permutation(len(solos))[: rng.integers(1, 5)]]
        start = int(rng.integers(max(min(len(stem.f0_hz) for stem in group) - SEGMENT_FRAMES, 0) + 1))
        excerpts = [excerpt(stem, start, start + SEGMENT_FRAMES) for stem in group]
        if playing := [stem for stem in excerpts if len(stem.part.pitch)]:
            return playing


def _on_piano(rng: np.random.Generator, parts: Sequence[Part]) -> np.ndarray:
    """At unit power. Stiff strings that beat, and not the piano's own model, which would fit too well."""
    audio = np.zeros(_SAMPLES)
    numbers = np.arange(1, 17)[:, None]
    release_s = rng.lognormal(-2.3, 0.8)
    decay = rng.uniform(0.8, 2.5)
    tilt = rng.uniform(1, 2)
    for onset_s, offset_s, pitch in zip(*all_notes(parts), strict=True):
        ringing = audio[round(onset_s * SAMPLE_RATE_HZ) : round((offset_s + 3 * release_s) * SAMPLE_RATE_HZ)]
        age_s = np.arange(len(ringing), dtype=np.float32) / SAMPLE_RATE_HZ
        hz = midi_to_hz(pitch) * numbers * np.sqrt(1 + 4e-4 * 2 ** ((pitch - 60) / 9) * numbers**2)
        key = np.random.default_rng([int(pitch), int(1e6 * tilt)])  # a key keeps its tone
        size = key.lognormal(0, 0.6, hz.shape) / numbers**tilt / (1 + (hz / 2000) ** 2) * (hz < 7500)
        rate = decay * (hz / 262) ** 0.4
        beat_hz = key.uniform(0.1, 2, hz.shape)
        hz, size, rate, beat_hz, turns = np.array([hz, size, rate, beat_hz, rng.random(hz.shape)], np.float32)
        waves = np.sin(2 * np.pi * (hz * age_s + turns)) * (1 + 0.3 * np.cos(2 * np.pi * beat_hz * age_s))
        knock = rng.normal(0, 0.02, len(age_s)) * np.exp(-age_s / 0.02)
        envelope = np.minimum(age_s / 0.004, np.exp(-(age_s - offset_s + onset_s).clip(0) / release_s))
        ringing += rng.lognormal(0, 0.4) * envelope * (knock + (size * np.exp(-rate * age_s) * waves).sum(0))
    audio = recorded_elsewhere(rng, audio, SAMPLE_RATE_HZ)
    return audio / (audio.std() + 1e-9)


def _in_room(rng: np.random.Generator, audio: np.ndarray, rooms: Sequence[np.ndarray]) -> np.ndarray:
    """Each row with an echo of its own, or all with none. Without measured `rooms`, an echo is noise."""
    if rng.random() >= (_MEASURED_ROOM if rooms else _HALL):
        return audio
    if rooms:
        responses, _ = similar_room(rng, rooms[int(rng.integers(len(rooms)))], len(audio))
        return fftconvolve(audio, responses, axes=1)[:, :_SAMPLES]
    taps = round(rng.uniform(0.9, 2.4) * SAMPLE_RATE_HZ)
    tails = rng.normal(size=(len(audio), taps)) * np.logspace(0, -3, taps) * (np.arange(taps) > 200)
    tails *= 10 ** (rng.uniform(-12, 2) / 20) / np.linalg.norm(tails, axis=1, keepdims=True)
    return audio + fftconvolve(audio, tails, axes=1)[:, :_SAMPLES]


def _as_written(rng: np.random.Generator, stem: Stem) -> Part:
    part = misaligned(rng, stem).part
    next_s = np.append(part.onset_s[1:], np.inf)
    held = next_s - part.offset_s < _LEGATO_S * rng.uniform(0, 2)
    return dataclasses.replace(part, offset_s=np.where(held, next_s, part.offset_s))


def mixed(rng: np.random.Generator, stems: list[Stem], rooms: Sequence[np.ndarray] = ()) -> Mixed:
    """A random mixture of these stems. `rooms` are impulse responses, [channels, taps]."""
    players = _players(rng, stems)
    settings: dict[str, Any] = dict(_AS_LABELLED)
    together = bool(players[0].ensemble)
    players = [players[k] for k in rng.permutation(len(players))]
    # A shift of a few milliseconds gives shared partials other phases.
    dry = np.array([cut(x.audio, int(rng.integers(-64, 64)), _SAMPLES) for x in players])
    dry *= rng.lognormal(0, 0.2, (len(dry), 1))
    parts = [stem.part for stem in players]
    lines = len(players)
    piano = []
    if together and lines > 1 and rng.random() < _PIANO:
        lines = int(rng.integers(1, min(lines, 4)))
        doubled = [
            part.shifted(int(rng.choice([-12, 0, 12]))) for part in parts if rng.random() < _DOUBLED_SHARE
        ]
        voices = enumerate(parts[lines:] + doubled)
        piano = [dataclasses.replace(x, name="piano", instrument="piano", voice=k) for k, x in voices]
        dry = np.vstack([dry[:lines], _on_piano(rng, piano) * dry[lines:].sum(0).std()])
    elif together and lines in (3, 4) and rng.random() < _UNSCORED:
        lines -= 1
        settings["rest"] = True
    score = labelled = Score((*parts[:lines], *piano))
    if together and "rest" not in settings and rng.random() < _WRITTEN:
        tempo = rng.uniform(0.85, 1.15)
        written = [_as_written(rng, stem) for stem in players[:lines]]
        score = Score((*written, *piano)).retimed(lambda s: s / tempo)
        settings = {"align": "always"}
    in_room = _in_room(rng, dry, rooms)
    audio = in_room.sum(0)
    if rng.random() < _RUMBLE:
        rumble = sosfilt(
            butter(2, rng.uniform(20, 80), fs=SAMPLE_RATE_HZ, output="sos"), rng.normal(size=_SAMPLES)
        )
        audio += rumble * (10 ** (rng.uniform(-35, -15) / 20) * audio.std() / rumble.std())
    audio, dry, in_room = (x.astype(np.float32) for x in (audio, dry[:lines], in_room[:lines]))
    f0_hz = np.array([cut(x.f0_hz, 0, SEGMENT_FRAMES) for x in players[:lines]])
    return Mixed(audio, score, settings, dry, in_room, f0_hz, labelled)
