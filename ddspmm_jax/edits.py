"""Edits of a performance. Each takes an estimate and returns a new one, whose audio is yet to be rendered.

`source` counts from 0.
"""

import dataclasses
import numbers
from typing import Any

import numpy as np

from ddspmm_jax.errors import InputError
from ddspmm_jax.outputs.estimate import Estimate
from ddspmm_jax.outputs.notes import measure_notes, midi_cents, note_frames, steady_range
from ddspmm_jax.outputs.parameters import MAX_F0_HZ, MAX_LOUDNESS_DB
from ddspmm_jax.types import FRAME_S, Part, SynthParams, frame_count, midi_to_hz

_SILENCE_DB = -200.0
_EDGE_S = 0.1  # of an attack or a release, which keeps its speed when time is stretched
_LEAP_CENTS = 70.0  # between two frames: more than vibrato makes
_DRIFT_FRAMES = 2.8  # the deviation of a Gaussian that passes a note's drift, and 8% of a 4 Hz vibrato


def transpose(estimate: Estimate, source: int, semitones: float) -> Estimate:
    """Shift one player's pitch. The written notes move by the nearest whole number of semitones."""
    part = checked_part(estimate, source)
    _check("The transposition in semitones", semitones, -127, 127)
    pitch = part.pitch + round(semitones)
    if np.any((pitch < 0) | (midi_to_hz(pitch) > MAX_F0_HZ)):
        raise InputError(
            f"Transposing {estimate.labels[source]} by {semitones:g} semitones takes notes outside "
            f"8 to {MAX_F0_HZ:g} Hz. Choose a smaller interval."
        )
    parts = list(estimate.score.parts)
    parts[source] = dataclasses.replace(part, pitch=pitch)
    score = dataclasses.replace(estimate.score, parts=tuple(parts))
    return dataclasses.replace(_shifted(estimate, source, 100.0 * semitones), score=score)


def change_gain(estimate: Estimate, source: int, gain_db: float) -> Estimate:
    """Make one player louder or softer."""
    checked_part(estimate, source)
    headroom_db = MAX_LOUDNESS_DB - float(estimate.params.loudness_db[source].max())
    _check("The gain in dB", gain_db, -1000, np.floor(headroom_db))
    return _with_curve(estimate, source, "loudness_db", estimate.params.loudness_db[source] + gain_db)


def mute(estimate: Estimate, source: int) -> Estimate:
    """Silence one player."""
    checked_part(estimate, source)
    return _with_curve(estimate, source, "loudness_db", _SILENCE_DB)


def retune(estimate: Estimate, source: int, amount: float = 1.0) -> Estimate:
    """Pull each note's centre toward the written pitch, all the way at `amount` 1. Vibrato stays.

    The target is equal temperament at the ensemble's reference pitch, so the player still fits the others.
    """
    part = checked_part(estimate, source)
    _check("The amount of retuning", amount, 0, 1)
    if not len(part.pitch):
        return _edited(estimate)
    error_cents = np.array([note.intonation_cents for note in measure_notes(estimate, source)])
    # In a rest, what still rings or already sounds moves with the nearest note.
    borders_s = (part.offset_s[:-1] + part.onset_s[1:]) / 2
    nearest = np.searchsorted(borders_s, estimate.frame_time_s, side="right")
    return _shifted(estimate, source, amount * (estimate.tuning_cents - error_cents[nearest]))


def scale_vibrato(estimate: Estimate, source: int, factor: float) -> Estimate:
    """Scale the pitch's swing within notes: 0 removes it, 2 doubles it. Drift and slides stay."""
    part = checked_part(estimate, source)
    _check("The vibrato's factor", factor, 0, 10)
    cents = midi_cents(estimate.params.f0_hz[source])
    swing = np.zeros_like(cents)
    for frames in note_frames(part, len(cents)):
        swing[frames] = _swing(cents[frames])
    return _shifted(estimate, source, (factor - 1.0) * swing)


def stretch(estimate: Estimate, factor: float) -> Estimate:
    """Make the piece `factor` times as long. Attacks, releases and vibrato keep their speed."""
    _check("The stretch factor", factor, 0.1, 10)
    if factor == 1:
        return _edited(estimate)
    samples = max(1, round(estimate.audio.shape[1] * factor))
    parts = tuple(
        dataclasses.replace(part, onset_s=part.onset_s * factor, offset_s=part.offset_s * factor)
        for part in estimate.score.parts
    )
    curves, spreads = [], []
    for source, part in enumerate(parts):
        position = _origins(estimate, source, part, factor, frame_count(samples))
        f0_hz = _stretched_pitch(estimate, source, part, position)
        curves.append([f0_hz, *(_read_at(values[source], position) for values in estimate.params[1:])])
        spreads.append([_read_at(values[source], position) for values in estimate.spread or ()])
    return _edited(
        estimate,
        samples,
        score=dataclasses.replace(estimate.score, parts=parts),
        params=SynthParams(*(np.array(values, np.float32) for values in zip(*curves, strict=True))),
        spread=tuple(np.array(values, np.float32) for values in zip(*spreads, strict=True)) or None,
    )


def checked_part(estimate: Estimate, source: int) -> Part:
    if not isinstance(source, numbers.Integral) or not 0 <= source < len(estimate.score.parts):
        choices = ", ".join(f"{index} for {label}" for index, label in enumerate(estimate.labels))
        raise InputError(f"The estimate has no source of index {source!r}. Give {choices}.")
    return estimate.score.parts[source]


def _check(what: str, value: float, low: float, high: float) -> None:
    if not isinstance(value, numbers.Real) or not low <= value <= high:
        raise InputError(f"{what} is {value!r}. Give a number from {low:g} to {high:g}.")


def _edited(estimate: Estimate, samples: int | None = None, **changes: Any) -> Estimate:
    audio = np.zeros((len(estimate.audio), samples or estimate.audio.shape[1]), np.float32)
    return dataclasses.replace(estimate, audio=audio, recording=None, **changes)


def _with_curve(estimate: Estimate, source: int, name: str, curve: np.ndarray | float) -> Estimate:
    values = np.array(getattr(estimate.params, name))
    values[source] = curve
    return _edited(estimate, params=estimate.params._replace(**{name: values}))


def _shifted(estimate: Estimate, source: int, cents: np.ndarray | float) -> Estimate:
    f0_hz = estimate.params.f0_hz[source].astype(float) * 2.0 ** (cents / 1200.0)
    return _with_curve(estimate, source, "f0_hz", np.minimum(f0_hz, MAX_F0_HZ))


def _swing(cents: np.ndarray) -> np.ndarray:
    """A note's pitch less its slow drift; zero in the slides at its ends."""
    if not len(cents):
        return cents
    low, high = steady_range(cents)
    steady = (cents >= low) & (cents <= high)
    kernel = np.exp(-0.5 * (np.arange(-10, 11) / _DRIFT_FRAMES) ** 2)
    total, weight = (np.convolve(values, kernel)[10:-10] for values in (cents * steady, steady))
    return np.where(steady, cents - total / np.maximum(weight, 1e-9), 0.0)


def _origins(estimate: Estimate, source: int, stretched: Part, factor: float, frames: int) -> np.ndarray:
    """For each new frame, the fractional old frame that it is read from."""
    part, old_frames = estimate.score.parts[source], len(estimate.frame_time_s)
    edges_s = np.unique([0.0, old_frames * FRAME_S, *part.onset_s, *part.offset_s])
    kept_s = np.minimum(_EDGE_S, np.diff(edges_s) * min(factor, 1.0) / 3)
    old_s, new_s = (
        np.column_stack([edges[:-1] + kept_s, edges[1:] - kept_s, edges[1:]]).ravel()
        for edges in (edges_s, edges_s * factor)
    )
    time_s = np.arange(frames) * FRAME_S
    position = np.interp(time_s, np.append(0.0, new_s), np.append(0.0, old_s)) / FRAME_S
    for old, new in zip(note_frames(part, old_frames), note_frames(stretched, frames), strict=True):
        if old.stop > old.start:
            position[new] = position[new].clip(old.start, old.stop - 1)
    position = position.clip(0, old_frames - 1)
    # Between two notes there is no pitch to interpolate: it would be a glide that nobody played.
    cents = midi_cents(estimate.params.f0_hz[source])
    leaps = np.abs(np.diff(cents, append=cents[-1])) > _LEAP_CENTS
    return np.where(leaps[position.astype(int)], np.rint(position), position)


def _stretched_pitch(estimate: Estimate, source: int, stretched: Part, position: np.ndarray) -> np.ndarray:
    """Drift follows the new time. Vibrato keeps its rate, and gets more or fewer cycles."""
    cents = midi_cents(estimate.params.f0_hz[source])
    result = _read_at(cents, position)
    for note, old, new in zip(
        measure_notes(estimate, source),
        note_frames(estimate.score.parts[source], len(cents)),
        note_frames(stretched, len(position)),
        strict=True,
    ):
        if note.vibrato_hz and new.stop > new.start:
            swing, within = _swing(cents[old]), position[new] - old.start
            spectrum = np.fft.rfft(swing, 4 * len(swing))
            analytic = 2 * np.fft.ifft(spectrum, 4 * len(swing))[: len(swing)]
            phase = np.unwrap(np.angle(analytic))
            step = _read_at(np.gradient(phase), within)
            new_phase = _read_at(phase, within[:1]) + np.cumsum(step) - step[0]
            result[new] += _read_at(np.abs(analytic), within) * np.cos(new_phase) - _read_at(swing, within)
    return np.minimum(midi_to_hz(result / 100.0), MAX_F0_HZ)


def _read_at(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Linear interpolation along the first axis."""
    low = position.astype(int)
    fraction = (position - low).reshape(-1, *[1] * (values.ndim - 1))
    return values[low] * (1 - fraction) + values[np.minimum(low + 1, len(values) - 1)] * fraction
