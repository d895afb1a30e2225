"""Dry ensembles for the note model: real, rendered and synthetic players, with singers, slides and pianos."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from soundfont_notes import HELD_S, Notes, played

from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.core.instruments import SINGERS
from ddspmm_jax.core.score import ANY_INSTRUMENT, REST, Part
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.dsp.pitch import notes_from_f0
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.training.augment import resampled
from ddspmm_jax.training.joining import excerpt

MOST_PLAYERS = 5
# The shares of the passages from each source.
_SOURCES = {"real": 0.34, "rendered": 0.3, "solos": 0.22, "soundfont": 0.07, "synthetic": 0.07}
_WHOLE_SHARE = 0.65  # the others lose some players
_FAR_SHARE = 0.1  # transposed by up to an octave, which gives the lowest, the highest and the quickest notes
_PIANO_SHARE = 0.22
_SONG_SHARE = 0.12
_DOUBLED_SHARES = (0.2, 0.5, 1.0)  # of the lines, which a piano plays too
_FAR_OUT_OF_TUNE_SHARE = 0.1  # of the players, who are up to a quarter tone off
_SYNTHETIC_SINGER_SHARE = 0.25
_SLIDE_SHARE = 0.1  # of a synthetic player's notes
_TABLE_SAMPLES = 4096


class Material(NamedTuple):
    """What ensembles are made from."""

    real: Sequence[Sequence[Stem]]
    rendered: Sequence[Sequence[Stem]]
    solos: Sequence[Stem]
    soundfonts: Sequence[tuple[str, Notes]]


class Player(NamedTuple):
    """A stem, and the notes that its score has if they are not all that it plays."""

    stem: Stem
    written: Part | None = None


def synthetic_piano(rng: np.random.Generator) -> tuple[str, Notes]:
    """Stiff strings with a knock, so that the network does not know a piano only by two sets of samples."""
    age_s = np.arange(round(HELD_S * SAMPLE_RATE_HZ), dtype=np.float32) / SAMPLE_RATE_HZ
    numbers = np.arange(1, 15, dtype=np.float32)[:, None]
    stiffness, tilt, decay, knock = rng.uniform([0, 0.8, 0.7, 0], [5e-4, 2, 3, 0.5])
    notes = {}
    for pitch in range(21, 109):
        hz = np.float32(midi_to_hz(pitch) * numbers * np.sqrt(1 + stiffness * numbers**2))
        partials = np.sin(2 * np.pi * hz * age_s) * np.exp(-np.float32(decay) * (hz / 262) ** 0.3 * age_s)
        sizes = (hz[:, 0] < SAMPLE_RATE_HZ / 2) * rng.lognormal(0, 0.3, len(hz)) / numbers[:, 0] ** tilt
        noise = knock * rng.normal(size=len(age_s)) * np.exp(-age_s / 0.02)
        notes[pitch] = np.float32(sizes @ partials + noise)
    return "piano", notes


def _pick(rng: np.random.Generator, items: Sequence) -> object:
    return items[rng.integers(len(items))]


def _passage(rng: np.random.Generator, stems: Sequence[Stem], frames: int) -> list[Stem]:
    """The same stretch of each, transposed together, and each a little out of tune."""
    far = rng.random() < _FAR_SHARE
    semitones = int(rng.integers(-12, 13) if far else np.rint(rng.normal(0, 1.7)))
    tuning_cents = rng.normal(0, 7) - np.mean([stem.tuning_cents for stem in stems])
    length = round(frames * 2 ** (semitones / 12))
    start = int(rng.integers(max(len(stems[0].f0_hz) - length, 0) + 1))
    passage = []
    for stem in stems:
        own_cents = rng.uniform(-50, 50) if rng.random() < _FAR_OUT_OF_TUNE_SHARE else rng.normal(0, 6)
        speed = 2 ** (semitones / 12 + (tuning_cents + own_cents) / 1200)
        moved = resampled(excerpt(stem, start, start + length), speed, semitones)
        part = moved.part.excerpt(0, frames * FRAME_S)
        if abs(semitones) > 6 and rng.random() < 0.5:
            part = dataclasses.replace(part, instrument=ANY_INSTRUMENT)
        passage.append(Stem(cut(moved.audio, 0, frames * HOP_SAMPLES), cut(moved.f0_hz, 0, frames), part))
    return passage


def _with_vibrato(rng: np.random.Generator, stem: Stem) -> Stem:
    """As a trained singer's, of up to a semitone either way. The stem is read at a varying speed."""
    frames = len(stem.f0_hz)
    depth = rng.uniform(0.3, 1.1) * (1 + 0.8 * gaussian_filter1d(rng.normal(size=frames), 8)).clip(0) / 12
    phase = 2 * np.pi * FRAME_S * np.cumsum(rng.uniform(4.8, 6.8) + rng.normal(0, 0.3, frames))
    place = np.arange(len(stem.audio)) / HOP_SAMPLES
    speed = 2 ** (
        np.interp(place, np.arange(frames), depth) * np.sin(np.interp(place, np.arange(frames), phase))
    )
    fine = resample(stem.audio, 1, 4)
    audio = np.interp(4 * np.cumsum(speed / speed.mean()), np.arange(len(fine)), fine)
    return Stem(audio.astype(np.float32), stem.f0_hz * speed[::HOP_SAMPLES], stem.part)


def _synthetic(rng: np.random.Generator, stem: Stem, vibrato_semitones: float) -> Player:
    """One waveform along the notes, some of which slide into the next."""
    part = stem.part
    time_s = np.arange(len(stem.audio)) / SAMPLE_RATE_HZ
    knots_s = np.c_[part.onset_s, part.offset_s - 1e-3]
    slides = rng.random(len(knots_s)) < _SLIDE_SHARE * rng.integers(3)
    knots_s[:, 1] -= slides * rng.uniform(0.1, 0.9, len(slides)) * np.diff(knots_s)[:, 0]
    pitch = np.interp(time_s, knots_s.ravel(), (part.pitch + rng.normal(0, 0.1, len(slides))).repeat(2))
    pitch += vibrato_semitones * np.sin(2 * np.pi * rng.uniform(4.5, 7) * time_s)
    f0_hz = midi_to_hz(pitch)
    numbers = np.arange(1, max(2, min(rng.integers(2, 40), SAMPLE_RATE_HZ / 2 // f0_hz.max() + 1)))
    sizes = rng.lognormal(0, rng.uniform(0, 1), len(numbers)) / numbers ** rng.uniform(0.3, 2)
    table = np.fft.irfft(np.append(0, 1j * sizes), _TABLE_SAMPLES)
    note = part.note_at(time_s)
    inside_s = np.minimum(time_s - part.onset_s[note], part.offset_s[note] - time_s)
    envelope = (note != REST) * (rng.choice([0, 0, 0.5, 1]) + inside_s / rng.uniform(0.003, 0.05)).clip(0, 1)
    audio = (
        envelope * table[(np.cumsum(f0_hz) * _TABLE_SAMPLES / SAMPLE_RATE_HZ).astype(int) % _TABLE_SAMPLES]
    )
    labels_hz = (f0_hz * (note != REST))[::HOP_SAMPLES]
    heard = notes_from_f0(labels_hz, part.instrument) if slides.any() else part
    return Player(Stem(audio.astype(np.float32), labels_hz, heard), part)


def _sampled(rng: np.random.Generator, part: Part, notes: Notes, frames: int, release_s: float) -> Stem:
    part = part.take(np.isin(part.pitch, list(notes)))
    part = dataclasses.replace(part, offset_s=np.minimum(part.offset_s, part.onset_s + HELD_S))
    return Stem(played(rng, part, notes, frames * HOP_SAMPLES, release_s), np.zeros(frames), part)


def _struck_again(rng: np.random.Generator, part: Part) -> Part:
    """With long notes repeated, as an accompaniment has them, and without slivers."""
    part = part.take(part.offset_s - part.onset_s > 0.07)
    counts = np.ceil((part.offset_s - part.onset_s) / rng.choice([0.25, 0.5, 4, 4])).astype(int)
    repeated = part.take(np.repeat(np.arange(len(counts)), counts))
    length_s = (repeated.offset_s - repeated.onset_s) / counts.repeat(counts)
    onset_s = repeated.onset_s + length_s * (
        np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    )
    return dataclasses.replace(
        repeated, onset_s=onset_s, offset_s=onset_s + length_s * rng.choice([0.6, 1, 1])
    )


def _piano(rng: np.random.Generator, material: Material, parts: Sequence[Part], frames: int) -> Player:
    struck = [x for x in material.soundfonts if x[0] in ("piano", "harpsichord", "guitar", "harp")]
    instrument, notes = _pick(rng, struck + [x for x in struck if x[0] == "piano"])
    release_s = rng.lognormal(-2.6, 0.8)
    voices = [
        _sampled(
            rng, dataclasses.replace(_struck_again(rng, x), instrument=instrument), notes, frames, release_s
        )
        for x in parts
    ]
    lower = tuple(voice.part for voice in voices[1:])
    return Player(dataclasses.replace(voices[0], audio=sum(x.audio for x in voices), lower_voices=lower))


def _lines(rng: np.random.Generator, material: Material, frames: int) -> list[Player]:
    source = rng.choice(list(_SOURCES), p=list(_SOURCES.values()))
    if source == "solos":
        pools = [material.solos, _pick(rng, material.real)]
        solos = [_pick(rng, _pick(rng, pools)) for _ in range(rng.integers(1, MOST_PLAYERS))]
        return [Player(_passage(rng, [solo], frames)[0]) for solo in solos]
    group = _pick(rng, material.real if source == "real" else material.rendered)
    count = len(group) if rng.random() < _WHOLE_SHARE else rng.integers(1, len(group) + 1)
    stems = _passage(rng, [group[k] for k in rng.permutation(len(group))[:count]], frames)
    if source == "synthetic":
        return [
            _synthetic(rng, stem, max(rng.uniform(-0.5, 0.5), 0)) for stem in stems if len(stem.part.pitch)
        ]
    if source == "soundfont":
        fonts = [[notes for name, notes in material.soundfonts if name == x.part.instrument] for x in stems]
        stems = [
            _sampled(rng, stem.part, _pick(rng, own), frames, rng.uniform(0.01, 0.06)) if own else stem
            for stem, own in zip(stems, fonts, strict=True)
        ]
    return [Player(stem) for stem in stems]


def ensemble(rng: np.random.Generator, material: Material, frames: int) -> list[Player]:
    """Up to MOST_PLAYERS, of whom one at least has a note."""
    players = []
    while not any(len(player.stem.part.pitch) for player in players):
        players = _lines(rng, material, frames)[:MOST_PLAYERS]
    parts = [player.stem.part for player in players]
    song = rng.random() < _SONG_SHARE
    if song:
        choirs = [group for group in material.real if group[0].part.instrument in SINGERS]
        stems = _passage(rng, list(rng.permutation(_pick(rng, choirs))), frames)
        synthetic = rng.random() < _SYNTHETIC_SINGER_SHARE and len(stems[0].part.pitch)
        players = [
            _synthetic(rng, stems[0], rng.uniform(0.3, 1))
            if synthetic
            else Player(_with_vibrato(rng, stems[0]))
        ]
        parts = [stem.part for stem in stems]
    elif rng.random() < _PIANO_SHARE:
        players = players[: rng.integers(min(len(players), MOST_PLAYERS - 1))]
    else:
        return players
    share = rng.choice(_DOUBLED_SHARES)
    doubled = [x.shifted(int(rng.choice([-12, 0, 0, 12]))) for x in parts + parts[:1] if rng.random() < share]
    return [*players, _piano(rng, material, parts[len(players) :] + doubled, frames)]
