"""Each note's intonation, level and vibrato, measured on the parameters.

The centre is a tapered mean that leaves out the note's edges and slides. Vibrato is a sinusoid of 3 to 10 Hz,
fitted in windows of 0.64 s. It is reported if it reaches 3 cents and fits in a third of the windows.

What is not measured, if the note:

- Was left out, or lies mostly in a missing span: intonation, level, vibrato and velocity.
- Is audible for less than about 0.35 s: vibrato.
- Shows no vibrato, but is shorter than 0.5 s, has a confidence under 0.5 or wavers irregularly: vibrato.
- Is a piano's, or any other that has a velocity: vibrato.
- Is a written slide, or so short that its nearest frame belongs to another note: intonation and vibrato.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddspmm_jax.core.degradation import within
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.instruments import KEYBOARDS
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.core.segments import interpolated
from ddspmm_jax.estimates.estimate import Estimate

_RATES_HZ = np.arange(3.0, 10.0, 0.025)
_WINDOW_FRAMES = 20  # about three cycles: players do not hold a rate for much longer
_MIN_VIBRATO_FRAMES = 10
_MIN_VIBRATO_CENTS = 3.0
_SURE_VIBRATO_S = 0.5  # in a shorter note, a vibrato is often not found
_WAVERING_CENTS = 5.0  # from frame to frame; a vibrato of 6 cents at 6 Hz moves so much
_DOUBTFUL_CONFIDENCE = 0.5
_MOST_MISSING = 0.5  # of a note's frames
_STEADY_QUANTILE = 0.7  # slides take up less than the remainder of a note
_LEAST_REACH_CENTS = 50.0  # even a note without vibrato may wander this far
_AUDIBLE_DB = 25.0  # under a note's peak
_FALSE_ALARM_RATE = 0.002  # of vibrato, in a window of noise


class PlayedNote(NamedTuple):
    """How one note was played. A figure that could not be measured is NaN."""

    onset_s: float  # on the score's clock
    duration_s: float
    score_pitch: float
    intonation_cents: float  # from the written pitch in equal temperament at A440
    level_db: float
    vibrato_hz: float  # 0 without vibrato
    vibrato_cents: float  # half of the swing from peak to peak


def is_struck(part: Part) -> bool:
    """Whether its notes have a velocity, and no course of pitch or loudness."""
    return part.instrument in KEYBOARDS or bool(part.mark("velocity").any())


def measure_notes(estimate: Estimate, voice: int) -> list[PlayedNote]:
    """The notes of one part of the score, with only those figures that the recording shows."""
    part = estimate.score.parts[voice]
    time_s = estimate.frame_time_s
    played = part.mark("played")
    struck = is_struck(part)
    missing = within(time_s, estimate.missing_s)
    sounding = part.pitch_at(time_s)
    doubtful = abs(part.mark("confidence")) < _DOUBTFUL_CONFIDENCE
    cents = midi_cents(estimate.voices.f0_hz[voice])
    notes = []
    for index, note in enumerate(measure_curves(estimate, voice)):
        frames = _frames(estimate, part, index, time_s)
        if not played[index] or missing[frames].mean() > _MOST_MISSING:
            note = note._replace(intonation_cents=np.nan, level_db=np.nan)
        # A slide has no one pitch, and the nearest frame of a very short note may be another note's.
        if part.mark("slides")[index] or sounding[frames.start] not in (note.score_pitch, REST):
            note = note._replace(intonation_cents=np.nan)
        unsure = note.duration_s < _SURE_VIBRATO_S or doubtful[index] or _wavers(cents[frames])
        if struck or (unsure and not note.vibrato_hz) or np.isnan(note.intonation_cents):
            note = note._replace(vibrato_hz=np.nan, vibrato_cents=np.nan)
        notes.append(note)
    return notes


def _wavers(cents: np.ndarray) -> bool:
    """Whether a pitch moves as much as in a vibrato, regularly or not."""
    return len(cents) > 1 and np.median(np.abs(np.diff(cents))) > _WAVERING_CENTS


def _frames(estimate: Estimate, part: Part, index: int, time_s: np.ndarray) -> slice:
    """A note's frames, or the nearest one if it falls between two."""
    edges_s = part.onset_s[index], part.offset_s[index]
    first, stop = time_s.searchsorted(edges_s).tolist()
    if first == stop:
        first = min(round(sum(edges_s) / 2 / estimate.grid.frame_s), len(time_s) - 1)
        stop = first + 1
    return slice(first, stop)


def measure_curves(estimate: Estimate, voice: int) -> list[PlayedNote]:
    """What the parameters hold during each note, also where they are a guess. Edits change those too."""
    part = estimate.score.parts[voice]
    frame_s = estimate.grid.frame_s
    cents = midi_cents(estimate.voices.f0_hz[voice])
    loudness_db = estimate.voices.loudness_db[voice]
    time_s = estimate.frame_time_s
    notes = []
    for index in range(len(part.pitch)):
        frames = _frames(estimate, part, index, time_s)
        onset_s = float(part.onset_s[index])
        offset_s = float(part.offset_s[index])
        pitch = part.pitch[index].item()
        level_db = loudness_db[frames].astype(float)
        body = cents[frames][_body(level_db)] - 100.0 * pitch
        body = body.clip(*steady_range(body))
        # The taper keeps an unfinished cycle of vibrato from moving the mean.
        centre = float(np.average(body, weights=np.hanning(len(body) + 2)[1:-1]))
        mean_db = level_db.max() + 10 * np.log10(np.mean(10 ** ((level_db - level_db.max()) / 10)))
        notes.append(
            PlayedNote(
                onset_s,
                offset_s - onset_s,
                pitch,
                centre,
                float(mean_db),
                *vibrato_of(interpolated(body, np.arange(0, len(body), FRAME_S / frame_s))),
            )
        )
    return notes


def midi_cents(f0_hz: np.ndarray) -> np.ndarray:
    """Pitch as a hundred times the MIDI number, in float64."""
    return 6900.0 + 1200.0 * np.log2(np.maximum(f0_hz, 1e-3, dtype=float) / 440.0)


def note_frames(part: Part, time_s: np.ndarray) -> list[slice]:
    """For each note, the frames whose centres lie in it. There may be none."""
    edges = np.searchsorted(time_s, [part.onset_s, part.offset_s])
    return [slice(first, stop) for first, stop in edges.T.tolist()]


def steady_range(cents: np.ndarray) -> tuple[float, float]:
    """Limits that hold a note's vibrato, and leave out the slides into and out of it."""

    def quantile(values: np.ndarray, share: float) -> float:  # np.quantile is far slower on so few
        return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))

    middle = quantile(cents, 0.5)
    reach = max(3.0 * quantile(np.abs(cents - middle), _STEADY_QUANTILE), _LEAST_REACH_CENTS)
    return middle - reach, middle + reach


def _body(level_db: np.ndarray) -> slice:
    """A note without its edges and its faint ends, where pitch is unsettled or not audible."""
    audible = np.flatnonzero(level_db >= level_db.max() - _AUDIBLE_DB)
    first = int(audible[0])
    stop = int(audible[-1]) + 1
    edge = min(2, (stop - first) // 7)
    return slice(first + edge, stop - edge)


def vibrato_of(cents: np.ndarray) -> tuple[float, float]:
    """Rate and half-extent, from frames of 32 ms: medians over the windows in which a sinusoid fits well."""
    if len(cents) < _MIN_VIBRATO_FRAMES:
        return np.nan, np.nan
    length = min(len(cents), _WINDOW_FRAMES)
    detrend, waves, solvers = _sinusoid_fits(length)
    windows = sliding_window_view(cents, length)[::2] @ detrend
    weights = solvers @ windows.T  # [rates, 2, windows]
    explained = np.sum(weights * (waves @ windows.T), axis=1)
    best = explained.argmax(axis=0)
    extent = np.hypot(*weights[best, :, np.arange(len(windows))].T)
    # Noise alone explains more than this at a given rate once in 500 times (an F test).
    needed = max(0.5, 1.0 - _FALSE_ALARM_RATE ** (2.0 / (length - 4)))
    found = explained.max(axis=0) > needed * np.sum(windows**2, axis=1)
    found &= (extent >= _MIN_VIBRATO_CENTS) & (best > 0) & (best < len(_RATES_HZ) - 1)
    if found.mean() < 1 / 3:
        return 0.0, 0.0
    return float(np.median(_RATES_HZ[best[found]])), float(np.median(extent[found]))


@functools.cache
def _sinusoid_fits(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The projection that removes a line, each rate's cosine and sine after it, and their pseudo-inverses."""
    time_s = np.arange(length) * FRAME_S
    line = np.vander(time_s, 2)
    detrend = np.eye(length) - line @ np.linalg.pinv(line)
    phase = 2 * np.pi * _RATES_HZ[:, None] * time_s
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1) @ detrend
    return detrend, waves, np.linalg.pinv(waves.transpose(0, 2, 1))
