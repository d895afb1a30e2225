"""Edits of a whole player or piece. Each returns a new estimate, whose audio is yet to be rendered.

`source` counts players, from 0.
"""

import numpy as np

from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import interpolated
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.editing.curves import Edit, check_number, edit_curves, swing_cents, unrendered
from ddspmm_jax.editing.curves import voices_of as voices_of
from ddspmm_jax.estimates.estimate import Estimate, voice_fields
from ddspmm_jax.estimates.notes import measure_curves, midi_cents, note_frames

_EDGE_S = 0.1  # of an attack or a release, which keeps its speed when time is stretched
_LEAP_CENTS = 70.0  # between two frames: more than vibrato makes


def transpose(estimate: Estimate, source: int, semitones: float) -> Estimate:
    """Shift one player, counted from 0. The written notes move by the nearest whole number of semitones."""
    return edit_curves(estimate, [Edit(source, semitones=semitones)])


def change_gain(estimate: Estimate, source: int, gain_db: float) -> Estimate:
    """Make one player, counted from 0, louder by `gain_db`."""
    return edit_curves(estimate, [Edit(source, gain_db=gain_db)])


def mute(estimate: Estimate, source: int) -> Estimate:
    """Silence one player, counted from 0."""
    return edit_curves(estimate, [Edit(source, mute=True)])


def retune(estimate: Estimate, source: int, amount: float = 1.0) -> Estimate:
    """Pull each note's centre toward the written pitch, all the way at `amount` 1. Vibrato stays.

    The target is equal temperament at the ensemble's reference pitch, so the player still fits the others.
    """
    return edit_curves(estimate, [Edit(source, retune=amount)])


def scale_vibrato(estimate: Estimate, source: int, factor: float) -> Estimate:
    """Scale the pitch's swing within notes: 0 removes it, 2 doubles it. Drift and slides stay."""
    return edit_curves(estimate, [Edit(source, vibrato=factor)])


def stretch(estimate: Estimate, factor: float) -> Estimate:
    """Make the piece `factor` times as long. Attacks, releases and vibrato keep their speed."""
    check_number("The stretch factor", factor, 0.1, 10)
    if factor == 1:
        return unrendered(estimate)
    samples = max(1, round(estimate.audio.shape[1] * factor))
    score = estimate.score.retimed(lambda time_s: time_s * factor)
    curves = []
    positions = []
    for voice, part in enumerate(score.parts):
        position = _origins(estimate, voice, part, factor, estimate.grid.frame_count(samples))
        f0_hz = _stretched_pitch(estimate, voice, part, position)
        curves.append([f0_hz, *(interpolated(values[voice], position) for values in estimate.voices[1:])])
        positions.append(position)
    voices = SynthParams(*(np.array(values, np.float32) for values in zip(*curves, strict=True)))
    highest = [positions[own[0]] for own in score.players]
    spread = tuple(np.array(list(map(interpolated, x, highest)), np.float32) for x in estimate.spread or ())
    missing_s = tuple((factor * start_s, factor * end_s) for start_s, end_s in estimate.missing_s)
    fields = voice_fields(score, voices)
    return unrendered(estimate, samples, spread=spread or None, missing_s=missing_s, **fields)


def _origins(estimate: Estimate, voice: int, stretched: Part, factor: float, frames: int) -> np.ndarray:
    """For each new frame, the fractional old frame that it is read from."""
    part = estimate.score.parts[voice]
    old_frames = len(estimate.frame_time_s)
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
    result = interpolated(cents, position)
    for note, old, new in zip(
        measure_curves(estimate, voice),
        note_frames(estimate.score.parts[voice], estimate.frame_time_s),
        note_frames(stretched, estimate.grid.time_s(len(position))),
        strict=True,
    ):
        if note.vibrato_hz > 0 and new.stop > new.start:
            swing = swing_cents(cents[old], estimate.grid)
            within = position[new] - old.start
            spectrum = np.fft.rfft(swing, 4 * len(swing))
            analytic = 2 * np.fft.ifft(spectrum, 4 * len(swing))[: len(swing)]
            phase = np.unwrap(np.angle(analytic))
            step = interpolated(np.gradient(phase), within)
            new_phase = interpolated(phase, within[:1]) + np.cumsum(step) - step[0]
            result[new] += interpolated(np.abs(analytic), within) * np.cos(new_phase) - interpolated(
                swing, within
            )
    return np.minimum(midi_to_hz(result / 100.0), estimate.grid.rate_hz / 2)
