"""A player's stem, taken apart into its notes, each of which is shifted and scaled with its echo."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ddspmm_jax.dsp.cuts import Frames
from ddspmm_jax.dsp.shifting import advanced
from ddspmm_jax.editing.curves import echo_s, note_borders
from ddspmm_jax.editing.remix_plan import Change
from ddspmm_jax.estimates.estimate import Estimate

WINDOW_S = 0.128
MARGIN_S = 0.25  # of the stem that is needed on either side: a window, and the longest period
_LOWEST_HZ = 16.0
_READ_RATE_HZ = 64000  # at least: a tone is oversampled to this before it is read between its samples
_EDGE_FRAMES = 4  # by which a note's curves are carried on, so that their splines have no edge
_SPREAD = 0.01  # of a partial's frequency, by vibrato and by the estimate's error


class Sound(NamedTuple):
    """One note with its echo. Its curves have a value for each frame from `first`."""

    first: int
    f0_hz: np.ndarray
    power: np.ndarray
    gain: np.ndarray
    cycles: np.ndarray | None  # that the edit has added to the phase by each frame's end


def _sounds(
    estimate: Estimate, voice: int, cents: np.ndarray, gain: np.ndarray, start: float, end: float
) -> Iterator[Sound]:
    """Those of a voice that are heard between two frames. `cents` and `gain` are the edit, frame by frame."""
    part = estimate.score.parts[voice]
    time_s = estimate.frame_time_s
    frame_s = estimate.grid.frame_s
    borders = note_borders(part, time_s)
    frame = np.arange(len(time_s))
    owner = np.searchsorted(borders, frame, side="right") - 1
    # In a rest the curve means nothing, and what rings has the pitch that its note ended on.
    onset, offset = (
        np.searchsorted(time_s, [part.onset_s, part.offset_s]) if len(part.pitch) else borders[:, None]
    )
    within = np.clip(frame, onset[owner], offset[owner] - 1).clip(borders[owner], borders[owner + 1] - 1)
    f0_hz = np.maximum(estimate.voices.f0_hz[voice, within], _LOWEST_HZ, dtype=float)
    # The phase runs on from note to note, so that a slur stays whole. It starts afresh where an edit does.
    steps = f0_hz * np.expm1(cents * (np.log(2) / 1200)) * frame_s
    before = np.append(0, np.cumsum(steps))[borders[:-1]]
    afresh = np.append(0, cents)[borders[:-1]] == 0
    before -= before[np.maximum.accumulate(np.arange(len(before)) * afresh)]

    tail = round(echo_s(estimate) / frame_s)
    edge = _EDGE_FRAMES * round(0.032 / frame_s)
    response = _response(estimate, tail)
    near = (borders[1:] + tail + edge > start) & (borders[:-1] - edge < end)
    for k in np.flatnonzero(near & (np.diff(borders) > 0)):
        own = slice(borders[k], borders[k + 1])
        held = np.arange(own.start - edge, own.stop + tail + edge).clip(own.start, own.stop - 1)
        level_db = np.maximum(estimate.voices.loudness_db[voice, own], -150, dtype=float)
        power = np.convolve(10 ** (level_db / 10), response)
        cycles = np.cumsum(steps[held])
        yield Sound(
            own.start - edge,
            f0_hz[held],
            np.pad(power, (len(held) - len(power)) // 2),
            gain[held],
            cycles - cycles[edge - 1] + before[k] if cents[own].any() else None,
        )


def _response(estimate: Estimate, tail: int) -> np.ndarray:
    """How a frame's power is spread over frames, by the room and by the window."""
    frame_s = estimate.grid.frame_s
    left = 10 ** (-6 * frame_s / max(estimate.room.get("decay_s", 1.0), frame_s) * np.arange(tail + 1))
    room = np.append(1, -np.diff(left) * 10 ** (estimate.room.get("reverb_db", -np.inf) / 10))
    return np.convolve(room, np.hanning(2 * round(WINDOW_S / 2 / frame_s) + 1) ** 2)


def _shifted(
    note: Sound,
    frames: Frames,
    share: np.ndarray,
    at: np.ndarray,
    place: np.ndarray,
    frame_s: float,
    rate_hz: int,
) -> np.ndarray:
    """Its `share` of the spectra at the note's new pitch. The samples `at` lie at `place` in its frames."""
    assert note.cycles is not None
    factor = -(-_READ_RATE_HZ // rate_hz)
    ratio = 1 + np.max(np.diff(note.cycles) / (note.f0_hz[1:] * frame_s))
    tone = frames.signal(share * (frames.bins_hz * ratio <= rate_hz / 2), factor)  # more would alias
    cycles = scipy.ndimage.map_coordinates(note.cycles, place[None] - 0.5, mode="nearest")
    period = factor * rate_hz / np.interp(place, np.arange(len(note.gain)), note.f0_hz)
    return advanced(tone, factor * at, period, cycles)


def reshaped(
    played: Estimate, change: Change, stem: np.ndarray, first: int, rate_hz: int
) -> tuple[np.ndarray, np.ndarray]:
    """What the gains add to `stem` [channels, samples], cut from sample `first` on, and what the shifts add.

    Both are right but for MARGIN_S at either end, and do not depend on where the stem was cut.
    """
    frame_samples = played.grid.frame_s * rate_hz
    length = stem.shape[1]
    between = first / frame_samples, (first + length) / frame_samples
    notes = [note for k, curves in change.curves.items() for note in _sounds(played, k, *curves, *between)]
    gains = np.concatenate([note.gain for note in notes])
    scaled = np.zeros_like(stem)
    shifted = np.zeros_like(stem)
    if all(note.cycles is None for note in notes) and np.ptp(gains) <= 1e-5 * gains[0]:
        return np.float32(gains[0] - 1) * stem, shifted

    frames = Frames.of(first, length, rate_hz, WINDOW_S)
    spectra = frames.spectra(stem)
    shares = _shares(notes, (first + frames.centres) / frame_samples, frames.bins_hz)
    for note, (audible, mask) in zip(notes, shares, strict=True):
        if not len(mask) or (note.cycles is None and np.all(note.gain == 1)):
            continue
        share = spectra[:, audible] * mask
        was = frames.signal(share)
        start = frames.centres[audible.start] - frames.size // 2
        samples = np.arange(max(start, 0), min(start + was.shape[1], length))
        was = was[:, samples[0] - start :][:, : len(samples)]
        here = slice(samples[0], samples[-1] + 1)
        place = (first + samples) / frame_samples - note.first
        frame = np.arange(len(note.gain))
        gain = np.interp(place, frame, note.gain).astype(np.float32)
        scaled[:, here] += (gain - 1) * was
        if note.cycles is not None:
            moved = _shifted(note, frames, share, samples - start, place, played.grid.frame_s, rate_hz)
            shifted[:, here] += gain * (moved - was)
    return scaled, shifted


def _shares(notes: list[Sound], at: np.ndarray, bins_hz: np.ndarray) -> list[tuple[slice, np.ndarray]]:
    """Each sound's frames among `at`, and its mask there.

    They go by the square of the power: the parts of a split partial can cancel once they are shifted.
    """
    models = [_model(note, at, bins_hz) for note in notes]
    total = np.full((len(at), len(bins_hz)), 1e-100)
    for audible, power in models:
        total[audible] += np.square(power, dtype=float)
    return [
        (audible, (np.square(power, dtype=float) / total[audible]).astype(np.float32))
        for audible, power in models
    ]


def _model(note: Sound, at: np.ndarray, bins_hz: np.ndarray) -> tuple[slice, np.ndarray]:
    """Which of the frames `at` a sound is heard in, and roughly its power [frames, bins] there."""
    frame = note.first + np.arange(len(note.power))
    frames = slice(*np.searchsorted(at, frame[np.flatnonzero(note.power)[[0, -1]]] + [-1, 1]))
    f0_hz, power = (
        np.interp(at[frames], frame, x).astype(np.float32)[:, None] for x in (note.f0_hz, note.power)
    )
    partial = np.maximum(np.rint(bins_hz / f0_hz), 1)
    away = (bins_hz - partial * f0_hz) ** 2 / (WINDOW_S**-2 + (_SPREAD * bins_hz) ** 2)
    return frames, power * (1 / (1 + away**2) + 1e-3) / partial**2
