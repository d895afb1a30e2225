"""Edits of a performance. Each takes an estimate and returns a new one, whose audio is yet to be rendered.

`source` counts players, from 0.
"""

import dataclasses
import numbers
from typing import Any

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.estimate import AnyEstimate, Estimate, voice_fields
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.notes import measure_notes, midi_cents, note_frames, steady_range
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.signals import MAX_LOUDNESS_DB, SynthParams, midi_to_hz

_SILENCE_DB = -200.0
_EDGE_S = 0.1  # of an attack or a release, which keeps its speed when time is stretched
_LEAP_CENTS = 70.0  # between two frames: more than vibrato makes
_DRIFT_S = 0.0896  # the deviation of a Gaussian that passes a note's drift, and 8% of a 4 Hz vibrato


def transpose(estimate: AnyEstimate, source: int, semitones: float) -> AnyEstimate:
    """Shift one player's pitch. The written notes move by the nearest whole number of semitones."""
    voices, top_hz = voices_of(estimate, source), estimate.grid.rate_hz / 2
    _check("The transposition in semitones", semitones, -127, 127)
    parts = list(estimate.score.parts)
    for voice in voices:
        parts[voice] = dataclasses.replace(parts[voice], pitch=parts[voice].pitch + round(semitones))
    pitch = np.concatenate([parts[voice].pitch for voice in voices])
    if np.any((pitch < 0) | (midi_to_hz(pitch) > top_hz)):
        raise InputError(
            f"Transposing {estimate.labels[source]} by {semitones:g} semitones takes notes outside "
            f"8 to {top_hz:g} Hz. Choose a smaller interval."
        )
    score = dataclasses.replace(estimate.score, parts=tuple(parts))
    return dataclasses.replace(_shifted(estimate, voices, 100.0 * semitones), score=score)


def change_gain(estimate: AnyEstimate, source: int, gain_db: float) -> AnyEstimate:
    """Make one player louder or softer."""
    voices = voices_of(estimate, source)
    headroom_db = MAX_LOUDNESS_DB - float(estimate.voices.loudness_db[voices].max())
    _check("The gain in dB", gain_db, -1000, np.floor(headroom_db))
    return _with_curve(estimate, voices, "loudness_db", estimate.voices.loudness_db[voices] + gain_db)


def mute(estimate: AnyEstimate, source: int) -> AnyEstimate:
    """Silence one player."""
    return _with_curve(estimate, voices_of(estimate, source), "loudness_db", _SILENCE_DB)


def retune(estimate: AnyEstimate, source: int, amount: float = 1.0) -> AnyEstimate:
    """Pull each note's centre toward the written pitch, all the way at `amount` 1. Vibrato stays.

    The target is equal temperament at the ensemble's reference pitch, so the player still fits the others.
    """
    voices = voices_of(estimate, source)
    _check("The amount of retuning", amount, 0, 1)
    return _shifted(estimate, voices, -amount * np.array([_mistuning_cents(estimate, k) for k in voices]))


def _mistuning_cents(estimate: Estimate, voice: int) -> np.ndarray:
    part = estimate.score.parts[voice]
    error_cents = [note.intonation_cents - estimate.tuning_cents for note in measure_notes(estimate, voice)]
    # In a rest, what still rings or already sounds moves with the nearest note.
    borders_s = (part.offset_s[:-1] + part.onset_s[1:]) / 2
    return np.array(error_cents or [0.0])[np.searchsorted(borders_s, estimate.frame_time_s, side="right")]


def scale_vibrato(estimate: AnyEstimate, source: int, factor: float) -> AnyEstimate:
    """Scale the pitch's swing within notes: 0 removes it, 2 doubles it. Drift and slides stay."""
    voices = voices_of(estimate, source)
    _check("The vibrato's factor", factor, 0, 10)
    cents = midi_cents(estimate.voices.f0_hz[voices])
    swing = np.zeros_like(cents)
    for row, voice in enumerate(voices):
        for frames in note_frames(estimate.score.parts[voice], estimate.frame_time_s):
            swing[row, frames] = _swing(cents[row, frames], estimate.grid)
    return _shifted(estimate, voices, (factor - 1.0) * swing)


def stretch(estimate: AnyEstimate, factor: float) -> AnyEstimate:
    """Make the piece `factor` times as long. Attacks, releases and vibrato keep their speed."""
    _check("The stretch factor", factor, 0.1, 10)
    if factor == 1:
        return _edited(estimate)
    samples = max(1, round(estimate.audio.shape[1] * factor))
    score = estimate.score.retimed(lambda time_s: time_s * factor)
    curves, positions = [], []
    for voice, part in enumerate(score.parts):
        position = _origins(estimate, voice, part, factor, estimate.grid.frame_count(samples))
        f0_hz = _stretched_pitch(estimate, voice, part, position)
        curves.append([f0_hz, *(_read_at(values[voice], position) for values in estimate.voices[1:])])
        positions.append(position)
    voices = SynthParams(*(np.array(values, np.float32) for values in zip(*curves, strict=True)))
    highest = [positions[own[0]] for own in score.players]
    spread = tuple(np.array(list(map(_read_at, x, highest)), np.float32) for x in estimate.spread or ())
    return _edited(estimate, samples, spread=spread or None, **voice_fields(score, voices))


def voices_of(estimate: Estimate, source: int) -> range:
    if not isinstance(source, numbers.Integral) or not 0 <= source < len(estimate.labels):
        choices = ", ".join(f"{index} for {label}" for index, label in enumerate(estimate.labels))
        raise InputError(f"The estimate has no source of index {source!r}. Give {choices}.")
    return estimate.score.players[source]


def _check(what: str, value: float, low: float, high: float) -> None:
    if not isinstance(value, numbers.Real) or not low <= value <= high:
        raise InputError(f"{what} is {value!r}. Give a number from {low:g} to {high:g}.")


def _edited(estimate: AnyEstimate, samples: int | None = None, **changes: Any) -> AnyEstimate:
    audio = np.zeros((len(estimate.audio), samples or estimate.audio.shape[1]), np.float32)
    return dataclasses.replace(estimate, audio=audio, recording=None, **changes)


def _with_curve(estimate: AnyEstimate, voices: range, name: str, curve: np.ndarray | float) -> AnyEstimate:
    values = np.array(getattr(estimate.voices, name))
    values[voices] = curve
    return _edited(estimate, **voice_fields(estimate.score, estimate.voices._replace(**{name: values})))


def _shifted(estimate: AnyEstimate, voices: range, cents: np.ndarray | float) -> AnyEstimate:
    f0_hz = estimate.voices.f0_hz[voices].astype(float) * 2.0 ** (cents / 1200.0)
    return _with_curve(estimate, voices, "f0_hz", np.minimum(f0_hz, estimate.grid.rate_hz / 2))


def _swing(cents: np.ndarray, grid: Grid) -> np.ndarray:
    """A note's pitch less its slow drift; zero in the slides at its ends."""
    if not len(cents):
        return cents
    low, high = steady_range(cents)
    steady = (cents >= low) & (cents <= high)
    reach = round(0.32 / grid.frame_s)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * grid.frame_s / _DRIFT_S) ** 2)
    total, weight = (np.convolve(values, kernel)[reach:-reach] for values in (cents * steady, steady))
    return np.where(steady, cents - total / np.maximum(weight, 1e-9), 0.0)


def _origins(estimate: Estimate, voice: int, stretched: Part, factor: float, frames: int) -> np.ndarray:
    """For each new frame, the fractional old frame that it is read from."""
    part, old_frames = estimate.score.parts[voice], len(estimate.frame_time_s)
    edges_s = np.unique([0.0, old_frames * estimate.grid.frame_s, *part.onset_s, *part.offset_s])
    kept_s = np.minimum(_EDGE_S, np.diff(edges_s) * min(factor, 1.0) / 3)
    old_s, new_s = (
        np.column_stack([edges[:-1] + kept_s, edges[1:] - kept_s, edges[1:]]).ravel()
        for edges in (edges_s, edges_s * factor)
    )
    time_s = estimate.grid.time_s(frames)
    position = np.interp(time_s, np.append(0.0, new_s), np.append(0.0, old_s)) / estimate.grid.frame_s
    for old, new in zip(
        note_frames(part, estimate.frame_time_s), note_frames(stretched, time_s), strict=True
    ):
        if old.stop > old.start:
            position[new] = position[new].clip(old.start, old.stop - 1)
    position = position.clip(0, old_frames - 1)
    # Between two notes there is no pitch to interpolate: it would be a glide that nobody played.
    cents = midi_cents(estimate.voices.f0_hz[voice])
    leaps = np.abs(np.diff(cents, append=cents[-1])) > _LEAP_CENTS
    return np.where(leaps[position.astype(int)], np.rint(position), position)


def _stretched_pitch(estimate: Estimate, voice: int, stretched: Part, position: np.ndarray) -> np.ndarray:
    """Drift follows the new time. Vibrato keeps its rate, and gets more or fewer cycles."""
    cents = midi_cents(estimate.voices.f0_hz[voice])
    result = _read_at(cents, position)
    for note, old, new in zip(
        measure_notes(estimate, voice),
        note_frames(estimate.score.parts[voice], estimate.frame_time_s),
        note_frames(stretched, estimate.grid.time_s(len(position))),
        strict=True,
    ):
        if note.vibrato_hz and new.stop > new.start:
            swing, within = _swing(cents[old], estimate.grid), position[new] - old.start
            spectrum = np.fft.rfft(swing, 4 * len(swing))
            analytic = 2 * np.fft.ifft(spectrum, 4 * len(swing))[: len(swing)]
            phase = np.unwrap(np.angle(analytic))
            step = _read_at(np.gradient(phase), within)
            new_phase = _read_at(phase, within[:1]) + np.cumsum(step) - step[0]
            result[new] += _read_at(np.abs(analytic), within) * np.cos(new_phase) - _read_at(swing, within)
    return np.minimum(midi_to_hz(result / 100.0), estimate.grid.rate_hz / 2)


def _read_at(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Linear interpolation along the first axis."""
    low = position.astype(int)
    fraction = (position - low).reshape(-1, *[1] * (values.ndim - 1))
    return values[low] * (1 - fraction) + values[np.minimum(low + 1, len(values) - 1)] * fraction
