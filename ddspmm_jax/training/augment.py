"""Other pitches, microphones, rooms, levels and aligners, for a stem."""

import dataclasses
import os

import numpy as np
import scipy.fft
import soxr

from ddspmm_jax.core.level import LEVEL_DB, player_level_db
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.model.preset import Augmentation

_CURVE_HZ = np.geomspace(40, 8000, 12)
_LEAP = 0.04  # of F0; more between two frames is a change of note
# Of the stems that are recorded elsewhere, the shares that get each.
_REFLECTIONS_SHARE = 0.6
_HISS_SHARE = 0.6
DIRECT_TAPS = 80  # 5 ms
_RESPONSE_TAPS = 32000
_ROOM_SIZES = (0.8, 1.2)
_SIZE_STEP = 0.01
_ECHO_RANGE_DB = (-4, 5)


def resampled(stem: Stem, speed: float, semitones: int = 0) -> Stem:
    """Played faster or slower, as a tape would be, and written `semitones` higher."""
    audio = soxr.resample(stem.audio, stem.grid.rate_hz * speed, stem.grid.rate_hz)
    position = np.minimum(np.arange(stem.grid.frame_count(len(audio))) * speed, len(stem.f0_hz) - 1)
    before, after, nearest = (stem.f0_hz[f(position).astype(int)] for f in (np.floor, np.ceil, np.round))
    one_note = np.abs(after - before) < _LEAP * before
    f0_hz = np.where(one_note, before + (after - before) * (position % 1), nearest) * speed
    part = stem.part
    part = dataclasses.replace(
        part, onset_s=part.onset_s / speed, offset_s=part.offset_s / speed, pitch=part.pitch + semitones
    )
    return dataclasses.replace(stem, audio=audio, f0_hz=f0_hz.astype(np.float32), part=part)


def _colour(
    rng: np.random.Generator, frequency_hz: np.ndarray, tilt_db: float, bumps_db: float
) -> np.ndarray:
    curve_db = tilt_db * np.log2(_CURVE_HZ / 500) + rng.normal(0, bumps_db, len(_CURVE_HZ))
    return 10 ** (np.interp(frequency_hz, _CURVE_HZ, curve_db).astype(np.float32) / 20)


def recorded_elsewhere(rng: np.random.Generator, audio: np.ndarray, rate_hz: int) -> np.ndarray:
    """An equalizer, early reflections and hiss. Late reverberation is left to the room model."""
    size = scipy.fft.next_fast_len(len(audio) + 2048, real=True)
    spectrum = scipy.fft.rfft(audio, size)
    frequency_hz = scipy.fft.rfftfreq(size, 1 / rate_hz)
    spectrum *= _colour(rng, frequency_hz, rng.normal(0, 1.8), rng.uniform(0, 4))
    if rng.random() < _REFLECTIONS_SHARE:
        room = rng.normal(size=1024) * np.exp(-np.arange(1024) / rng.uniform(30, 250))
        room *= 10 ** (rng.uniform(-16, -2) / 20) / np.linalg.norm(room)
        room[0] = 1
        spectrum *= scipy.fft.rfft(room.astype(np.float32), size)
    if rng.random() < _HISS_SHARE:
        hiss = rng.standard_normal(2 * len(spectrum), np.float32).view(np.complex64)
        hiss *= _colour(rng, frequency_hz, rng.uniform(-6, 0), 2.0)
        spectrum += hiss * (10 ** (rng.uniform(-60, -32) / 20) * spectrum.std() / hiss.std())
    return scipy.fft.irfft(spectrum, size)[: len(audio)]


def similar_room(rng: np.random.Generator, response: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """[count, taps] of unit energy, from a measured `response`, [channels, taps]; and its factor of size.

    Each has a slightly different size, which gives each player's partials other gains.
    """
    size = rng.uniform(*_ROOM_SIZES)
    responses = np.zeros((count, _RESPONSE_TAPS), np.float32)
    for own, factor in zip(responses, size * (1 + _SIZE_STEP * rng.permutation(count)), strict=True):
        own[:] = cut(soxr.resample(rng.choice(response)[:_RESPONSE_TAPS], 1, factor), 0, _RESPONSE_TAPS)
    responses[:, DIRECT_TAPS:] *= 10 ** (rng.uniform(*_ECHO_RANGE_DB) / 20)
    return responses / np.linalg.norm(responses, axis=1, keepdims=True), size


def misaligned(rng: np.random.Generator, stem: Stem) -> Stem:
    """Note edges moved by a smooth, monotonic warp of about half a frame."""
    knots_s = np.arange(0, len(stem.f0_hz) * stem.grid.frame_s + 1, 0.25)
    moved_s = knots_s + np.clip(rng.normal(0, 0.018, len(knots_s)), -0.06, 0.06)
    onset_s, offset_s = (np.interp(t, knots_s, moved_s) for t in (stem.part.onset_s, stem.part.offset_s))
    return dataclasses.replace(stem, part=dataclasses.replace(stem.part, onset_s=onset_s, offset_s=offset_s))


def levelled(stem: Stem, level_db: float = LEVEL_DB) -> Stem:
    """The stem with its notes at a typical level of `level_db`."""
    gain = 10 ** ((level_db - player_level_db(stem.audio, (stem.part,), stem.grid)) / 20)
    return dataclasses.replace(stem, audio=stem.audio * np.float32(gain))


def augmented(rng: np.random.Generator, stem: Stem, config: Augmentation, together: bool = False) -> Stem:
    """With `together`, the stems of one ensemble move by one interval, and so stay in time."""
    shared = np.random.default_rng(list(os.fsencode(stem.ensemble))) if together and stem.ensemble else rng
    drawn_semitones = shared.normal(config.shift_mean_semitones, config.shift_deviation_semitones)
    if semitones := int(np.clip(np.round(drawn_semitones), *config.shift_limits_semitones)):
        stem = resampled(stem, 2 ** (semitones / 12), semitones)
    if rng.random() < config.elsewhere_share:
        stem = dataclasses.replace(stem, audio=recorded_elsewhere(rng, stem.audio, stem.grid.rate_hz))
    # In an ensemble nobody is exactly at the common level or pitch.
    stem = levelled(stem, LEVEL_DB + rng.normal(0, 3.5))
    stem = dataclasses.replace(stem, tuning_cents=stem.tuning_cents + rng.normal(0, config.detuning_cents))
    return misaligned(rng, stem) if rng.random() < config.misaligned_share else stem
