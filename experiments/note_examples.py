"""The note model's examples: an ensemble in a measured room, a score with faults, and what was played."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from note_ensembles import MOST_PLAYERS, Material, Player, ensemble
from scipy.signal import butter, sosfilt

from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import ANY_INSTRUMENT, REST, Part
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.training.augment import DIRECT_TAPS, similar_room
from ddspmm_jax.transcription.network import EARLY_S, EDGE_S, ROOM_BANDS_HZ, Activations
from ddspmm_jax.transcription.rolls import (
    INSTRUMENTS,
    STRUCK,
    UNSCORED,
    held,
    instrument_of,
    pulses,
    written_rolls,
)
from ddspmm_jax.transcription.spectra import PITCHES, STEP_S, STEPS_PER_FRAME, pitch_spectra

_ROLLS = MOST_PLAYERS + 1
_LEAD_FRAMES = 32  # played before the example, so that it begins in their echo
_DRY_SHARE = 0.003  # of late energy; a dry stem has about so much of its own
_STRUCK_FAULTS = 0.3  # as a share of the lines'
_LATEST_S = 0.12  # in a room, warping puts notes up to so much later
_WIDEST_BEND_SEMITONES = 2.0
_CURVE_HZ = np.geomspace(30, 8000, 12)
# Shares of the examples.
_ROOM = 0.75
_NO_SCORE = 0.2
_AS_PLAYED = 0.1
_MISSING_PLAYER = 0.17
_ONLY_ONE_MISSING = 0.75  # of those
_SILENT_PLAYER = 0.08
_SILENT_PIANO = 0.2
_BAND_LIMIT = 0.12
_CLIPPED = 0.03
# Shares of the players.
_UNNAMED = 0.07
_OTHER_OCTAVE = 0.1
_OTHER_OCTAVE_BESIDE_PIANO = 0.3
# Of an example's notes. With fewer faults, the network learns to copy the score.
_FAULT_SHARES = (0.03, 0.1, 0.2, 0.3)


class Example(NamedTuple):
    """The arguments of `activations`, and its targets."""

    spectra: np.ndarray
    rolls: np.ndarray
    instruments: np.ndarray
    used: np.ndarray  # [instruments]; false for padding
    targets: Activations  # probabilities, and a bend that is NaN where it is not known
    room: np.ndarray  # [ROOM_FIGURES]; a dry example's decays are NaN


class Room(NamedTuple):
    """A measured one."""

    response: np.ndarray  # [channels, taps]
    decay_s: np.ndarray  # in each band


def measured(response: np.ndarray) -> Room:
    """With its decay times, from the fall between 5 and 25 dB of Schroeder's integral."""
    decay_s = []
    for band_hz in itertools.pairwise(ROOM_BANDS_HZ):
        band = sosfilt(butter(3, band_hz, "bandpass", fs=SAMPLE_RATE_HZ, output="sos"), response)
        left = (band[:, DIRECT_TAPS:] ** 2).sum(0)[::-1].cumsum()
        decay_s.append(
            3 * np.diff(left.searchsorted(left[-1] * 10 ** np.array([-2.5, -0.5])))[0] / SAMPLE_RATE_HZ
        )
    return Room(response, np.array(decay_s))


def _colour(
    rng: np.random.Generator, frequency_hz: np.ndarray, tilt_db: float, bumps_db: float
) -> np.ndarray:
    curve_db = tilt_db * np.log2(_CURVE_HZ / 500) + rng.normal(0, bumps_db, len(_CURVE_HZ))
    return np.interp(frequency_hz, _CURVE_HZ, 10 ** (curve_db / 20)).astype(np.float32)


def _responses(rng: np.random.Generator, room: Room, count: int) -> tuple[np.ndarray, np.ndarray]:
    """[count, samples] of a somewhat larger or smaller room, so that none is met twice; and its figures."""
    responses, size = similar_room(rng, room.response, count)
    early, late = (x.sum() for x in np.split(np.square(responses), [round(EARLY_S * SAMPLE_RATE_HZ)], 1))
    return responses, np.append(np.log10(late / early + _DRY_SHARE), np.log2(room.decay_s * size))


def _no_room(count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.ones((count, 1)), np.append(np.log10(_DRY_SHARE), np.nan * ROOM_BANDS_HZ[1:])


def _recorded(rng: np.random.Generator, stems: Sequence[Stem], responses: np.ndarray) -> np.ndarray:
    samples = len(stems[0].audio)
    size = scipy.fft.next_fast_len(samples + SAMPLE_RATE_HZ * 5 // 2, real=True)
    frequency_hz = scipy.fft.rfftfreq(size, 1 / SAMPLE_RATE_HZ)
    total = np.zeros(len(frequency_hz), np.complex64)
    for stem, response in zip(stems, responses, strict=True):
        spectrum = scipy.fft.rfft(stem.audio, size) * _colour(rng, frequency_hz, rng.normal(0, 1), 2)
        total += spectrum * scipy.fft.rfft(response, size) if len(response) > 1 else spectrum
    total *= _colour(rng, frequency_hz, rng.normal(-0.3, 1.2), rng.uniform(0, 3))
    noise = rng.standard_normal(2 * len(total), np.float32).view(np.complex64)
    noise *= _colour(rng, frequency_hz, rng.uniform(-7, 0), 3)
    total += noise * np.float32(10 ** (rng.uniform(-70, -15) / 20) * total.std() / noise.std())
    if rng.random() < _BAND_LIMIT:
        total[(frequency_hz > rng.uniform(1500, 7500)) | (frequency_hz < rng.uniform(-200, 300))] = 0
    audio = scipy.fft.irfft(total, size)[:samples]
    limit = rng.uniform(1, 2.5) * audio.std() if rng.random() < _CLIPPED else np.inf
    return audio.clip(-limit, limit)


def _balanced(rng: np.random.Generator, stem: Stem) -> Stem:
    sounding = stem.part.note_at(np.arange(len(stem.f0_hz)) * FRAME_S) != REST
    power = (stem.audio.reshape(len(sounding), -1) ** 2).mean(1)
    level = np.sqrt(power[sounding].mean() if sounding.any() else 1.0)
    gain = 10 ** (rng.normal(0, 4) / 20) / max(level, np.sqrt(power.mean()), 1e-9)
    return dataclasses.replace(stem, audio=stem.audio * np.float32(gain))


def _leaving_out(rng: np.random.Generator, stem: Stem, share: float) -> Stem:
    """With that share of a line's notes unplayed."""
    part = stem.part
    kept = (rng.random(len(part.pitch)) >= share) | (not stem.f0_hz.any())
    if kept.all():
        return stem
    time_s = np.arange(len(stem.f0_hz)) * FRAME_S
    gone = part.take(~kept)
    rests_s = np.minimum(np.append(part.onset_s[1:], np.inf)[~kept], gone.offset_s + 0.3)
    heard = dataclasses.replace(gone, offset_s=rests_s).note_at(time_s) == REST
    gain = np.interp(np.arange(len(stem.audio)) / SAMPLE_RATE_HZ, time_s, heard).astype(np.float32)
    return Stem(stem.audio * gain, stem.f0_hz * heard, part.take(kept))


def _roughly_aligned(
    rng: np.random.Generator, parts: Sequence[Part], length_s: float, late_s: float
) -> list[Part]:
    """Legato, without some slivers, and off in time as warping leaves a score."""
    knots_s = np.arange(-1, length_s + 1, 0.3)
    error_s = 0.015 * 8 ** rng.random() * rng.standard_t(4, len(knots_s)).clip(-4, 4) + rng.normal(
        late_s, 0.025
    )
    legato_s = rng.choice([0.15, 0.4, 0.4, 1.5])
    own_s = rng.uniform(0, 0.04)
    sliver_s = rng.choice([0, 0.08])
    aligned = []
    for part in parts:
        part = part.take(part.offset_s - part.onset_s > sliver_s)
        next_s = np.append(part.onset_s[1:], np.inf)[: len(part.pitch)]
        longer_s = np.minimum(part.offset_s + rng.exponential(legato_s / 3, len(next_s)), next_s)
        offset_s = np.where(next_s - part.offset_s < legato_s, next_s, longer_s)
        moved_s = np.sort(knots_s + error_s + rng.normal(0, own_s, len(knots_s)))
        onset_s, offset_s = (np.interp(x, knots_s, moved_s) for x in (part.onset_s, offset_s))
        aligned.append(dataclasses.replace(part, onset_s=onset_s, offset_s=offset_s))
    return aligned


def _miswritten(rng: np.random.Generator, part: Part, share: float, octave_share: float) -> Part:
    steps = rng.choice([-12, -2, -1, 1, 2, 12], len(part.pitch)) * (rng.random(len(part.pitch)) < share)
    if instrument_of(part) == STRUCK:
        return part.shifted(steps * (rng.random(len(steps)) < _STRUCK_FAULTS))
    return part.shifted(steps + rng.choice([-12, 12]) * (rng.random() < octave_share))


def _targets(stems: Sequence[Stem], rolls: Sequence[int], frames: range) -> Activations:
    time_s = np.arange(STEPS_PER_FRAME * frames.start, STEPS_PER_FRAME * frames.stop) * STEP_S
    targets = np.zeros((_ROLLS, len(Activations._fields), len(time_s), len(PITCHES)), np.float32)
    targets[:, -1] = np.nan
    for stem, roll in zip(stems, rolls, strict=True):
        for part in stem.voices:
            edges = [pulses(x, part.pitch, time_s, EDGE_S) for x in (part.onset_s, part.offset_s)]
            np.maximum(targets[roll, :-1], [held(part, time_s), *edges], out=targets[roll, :-1])
        pitch = 69 + 12 * np.log2(np.where(stem.f0_hz > 0, stem.f0_hz, np.nan) / 440)
        bend = np.interp(time_s, np.arange(len(pitch)) * FRAME_S, pitch)[:, None] - PITCHES
        np.copyto(
            targets[roll, -1], bend, where=held(stem.part, time_s) & (abs(bend) < _WIDEST_BEND_SEMITONES)
        )
    return Activations(*targets.transpose(1, 2, 3, 0))


def _named(player: Player, instrument: str) -> Player:
    def named(part: Part) -> Part:
        return dataclasses.replace(part, instrument=instrument)

    stem = dataclasses.replace(player.stem, part=named(player.stem.part))
    return Player(stem, player.written and named(player.written))


def example(rng: np.random.Generator, material: Material, rooms: Sequence[Room], frames: int) -> Example:
    """A random one."""
    heard = range(_LEAD_FRAMES, _LEAD_FRAMES + frames)
    players = ensemble(rng, material, heard.stop)
    players = [
        _named(x, ANY_INSTRUMENT) if x.stem.f0_hz.any() and rng.random() < _UNNAMED else x for x in players
    ]
    if len(players) > 1 and rng.random() < _MISSING_PLAYER:
        for missing in rng.permutation(len(players))[1 : 1 + rng.geometric(_ONLY_ONE_MISSING)]:
            players[missing] = _named(players[missing], UNSCORED)
    scored = [player for player in players if player.stem.part.instrument != UNSCORED]
    parts = [part for x in scored for part in ([x.written] if x.written else x.stem.voices)]
    instruments = [INSTRUMENTS.index(UNSCORED), *sorted(set(map(instrument_of, parts)))]
    has_piano = STRUCK in instruments
    if len(players) > 1 and rng.random() < (_SILENT_PIANO if has_piano else _SILENT_PLAYER):
        del players[-1]
    dry = rng.random() >= _ROOM
    responses, room = (
        _no_room(len(players)) if dry else _responses(rng, rooms[rng.integers(len(rooms))], len(players))
    )
    faults = rng.choice(_FAULT_SHARES)
    stems = [_leaving_out(rng, _balanced(rng, player.stem), faults / 3) for player in players]
    if rng.random() >= _AS_PLAYED:
        parts = _roughly_aligned(rng, parts, heard.stop * FRAME_S, 0 if dry else rng.uniform(0, _LATEST_S))
    octave_share = _OTHER_OCTAVE_BESIDE_PIANO if has_piano else _OTHER_OCTAVE
    parts = (
        [] if rng.random() < _NO_SCORE else [_miswritten(rng, part, faults, octave_share) for part in parts]
    )
    padded = cut(np.array(instruments, np.int32), 0, _ROLLS, hold=True)
    return Example(
        pitch_spectra(_recorded(rng, stems, responses), heard),
        written_rolls(parts, padded, heard),
        padded,
        np.arange(_ROLLS) < len(instruments),
        _targets(stems, [instruments.index(instrument_of(stem.part)) for stem in stems], heard),
        room.astype(np.float32),
    )
