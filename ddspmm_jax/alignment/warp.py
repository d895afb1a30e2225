"""One map from the score's clock to the recording's, shared by all parts."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment import dtw, features
from ddspmm_jax.alignment.templates import sounding
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.runs import runs_of
from ddspmm_jax.core.score import REST, Part

# Frames of the recording, and the start and end of their part of the score.
Stretch = tuple[slice, np.ndarray]

LEAST_KEY_GAIN = 0.05  # in similarity, for another key than the written one to be believed
_LONGEST_REST_S = 2.0  # of all parts at once; the path can wait in a rest, but not leap over one
_LONG_PAUSE_S = 2.6
_PAUSE_EDGE_FRAMES = 19
_KEY_FRAMES = 1000  # the search over keys pools the recording to between this and twice this


def _retimed(parts: Sequence[Part], old_s: np.ndarray, new_s: np.ndarray) -> list[Part]:
    return [
        dataclasses.replace(
            part,
            onset_s=np.interp(part.onset_s, old_s, new_s),
            offset_s=np.interp(part.offset_s, old_s, new_s),
        )
        for part in parts
    ]


def _stretched(parts: Sequence[Part], bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of the parts' events, and the same at the recording's mean tempo, from time 0."""
    events_s = features.events_s(parts)
    middle_s = (events_s[1:] + events_s[:-1]) / 2
    plays = np.any([part.note_at(middle_s) != REST for part in parts], axis=0)
    length_s = np.diff(events_s)
    played_s = max(int(np.count_nonzero(features.activity(bands) > 0.5)), 1) * FRAME_S
    length_s *= played_s / (length_s[plays].sum() or length_s.sum())
    length_s[~plays] = np.minimum(length_s[~plays], _LONGEST_REST_S)
    length_s *= min(1, len(bands) * FRAME_S / length_s.sum())
    return events_s, np.append(0, np.cumsum(length_s))


def _as_timed(bands: np.ndarray, parts: Sequence[Part]) -> tuple[np.ndarray, np.ndarray]:
    time_s = np.arange(len(bands)) * FRAME_S
    return features.recorded_harmony(bands)[:, :12], features.chroma(sounding(parts, time_s, time_s) ** 0.75)


def similarity(bands: np.ndarray, parts: Sequence[Part]) -> np.ndarray:
    """How well the parts fit each frame as they are timed."""
    return np.einsum("fc,fc->f", *_as_timed(bands, parts))


def timed_key_totals(bands: np.ndarray, parts: Sequence[Part]) -> np.ndarray:
    """[12]: the mean of `similarity`, if the parts are raised by 0 to 11 semitones."""
    recorded, written = _as_timed(bands, parts)
    return np.array([np.vdot(recorded, np.roll(written, key, axis=1)) for key in range(12)]) / len(bands)


def key_totals(bands: np.ndarray, parts: Sequence[Part]) -> np.ndarray:
    """[12]: how well the parts can be warped to fit, if raised by 0 to 11 semitones."""
    size = max(min(2, len(bands) // 100), len(bands) // _KEY_FRAMES, 1)
    pooled = dtw.pool(features.recorded_harmony(bands) * features.WEIGHTS, size)
    recorded = np.stack([pooled[:, [*np.roll(np.arange(12), -key), 12]] for key in range(12)], axis=1)
    written = dtw.pool_score(
        features.written_frames(_retimed(parts, *_stretched(parts, bands)))[:, :13], size
    )
    return dtw.best_totals(recorded, written)[:, -2:].max(axis=1) / len(recorded)


def _long_pauses(bands: np.ndarray) -> np.ndarray:
    """[pauses, 2]: the first frame of each, and the first after it."""
    silent = features.activity(bands) < 0.5
    pauses = runs_of(silent)
    return pauses[np.diff(pauses)[:, 0] * FRAME_S > _LONG_PAUSE_S]


def _ended(part: Part, pauses_s: np.ndarray) -> Part:
    """No note is held through a pause, whatever is written."""
    following = pauses_s[:, 0].searchsorted(part.onset_s, "right")
    start_s, end_s = np.vstack([pauses_s, [np.inf, np.inf]])[following].T
    through = part.offset_s > end_s - _PAUSE_EDGE_FRAMES * FRAME_S
    return dataclasses.replace(part, offset_s=np.where(through, start_s, part.offset_s))


def _clock(bands: np.ndarray, parts: Sequence[Part], among_others: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each time at which a note begins or ends, in the score and in the recording."""
    frames = np.arange(len(bands))
    for first, stop in _long_pauses(bands):  # or the coarse search would spread notes over it
        frames = frames[(frames < first + _PAUSE_EDGE_FRAMES) | (frames >= stop - _PAUSE_EDGE_FRAMES)]
    old_s, even_s = _stretched(parts, bands[frames])
    written = features.written_frames(_retimed(parts, old_s, even_s), among_others)
    path = dtw.best_path(features.recorded_frames(bands, among_others)[frames], written)
    # The time at which the path enters each score frame; frames that it jumps share one step.
    entered, first = np.unique(np.append(path, len(written) - 1), return_index=True)
    score_s = (entered - 1.0) * FRAME_S
    time_s = np.append(frames, len(bands))[first] * FRAME_S
    if entered[0] > 0:
        score_s = np.append(-FRAME_S, score_s)
        time_s = np.append(0, time_s + 1e-3)
    return old_s, np.interp(np.ceil(even_s / FRAME_S - 0.5) * FRAME_S, score_s, time_s)


def warp(
    bands: np.ndarray, parts: Sequence[Part], stretches: Sequence[Stretch], among_others: bool = False
) -> list[Part]:
    """The parts on the recording's clock. Notes that are written together stay together."""
    clocks = []
    for frames, (start_s, end_s) in stretches:
        inside = [part.take((part.offset_s > start_s) & (part.onset_s < end_s)) for part in parts]
        old_s, new_s = _clock(bands[frames], inside, among_others)
        clocks.append([old_s, new_s + frames.start * FRAME_S])
    old_s, new_s = np.concatenate(clocks, axis=1)
    # The small last term keeps events of one frame in their order.
    warped = _retimed(parts, old_s, np.maximum.accumulate(new_s) + 1e-7 * np.arange(len(new_s)))
    pauses_s = _long_pauses(bands) * FRAME_S
    return [_ended(part, pauses_s) for part in warped]
