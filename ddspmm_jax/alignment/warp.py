"""One map from the score's clock to the recording's, shared by all parts."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment import dtw
from ddspmm_jax.alignment.templates import comb, sounding
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Part

_LONGEST_REST_S = 2.0  # of all parts at once; the path can wait in a rest, but not leap over one
_KEY_FRAMES = 1000  # the search over keys pools the recording to between this and twice this
_ATTACK_WEIGHT = 0.5
_PAUSE_WEIGHT = 0.3


def _unit(features: np.ndarray) -> np.ndarray:
    return features / (np.linalg.norm(features, axis=-1, keepdims=True) + 1e-9)


def _chroma(bands: np.ndarray) -> np.ndarray:
    folded = bands.reshape(len(bands), -1, 12).sum(axis=1)
    return _unit(folded - folded.mean(axis=1, keepdims=True))


def _nearby_peak(values: np.ndarray) -> np.ndarray:
    """The largest value within about a second of each frame."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, 30), 61).max(axis=1)


def _activity(bands: np.ndarray) -> np.ndarray:
    """For each frame, from 0 in a pause to 1 where music plays."""
    # What the quietest frames have in common is hum, unless it is as loud as a drone.
    peak = bands.max(axis=1)
    hum = np.median(bands[peak <= np.percentile(peak, 10)], axis=0)
    hum = np.minimum(1.5 * hum, 0.2 * float(np.percentile(peak, 95)))
    level = np.linalg.norm(np.maximum(bands - hum, 0), axis=1) + 1e-9
    loud = np.percentile(level[level >= 0.01 * level.max()], 90)
    # Levels are judged against their surroundings, so that a pianissimo passage is no pause.
    reference = np.clip(_nearby_peak(level), 0.1 * loud, loud)
    return np.clip((20 * np.log10(level / reference) + 35) / 15, 0, 1)


def _harmony(bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pitch classes [frames, 12] and pause [frames, 1]."""
    active = _activity(bands)[:, None]
    return active * _chroma(np.sqrt(bands)), _PAUSE_WEIGHT * (1 - active)


def _heard(bands: np.ndarray) -> np.ndarray:
    """[frames, features]: 12 pitch classes, then pause, then the attack in each band."""
    padded = np.pad(np.sqrt(bands), ((2, 1), (0, 0)))
    rise = np.maximum(padded[3:] - np.maximum(padded[1:-2], padded[:-3]), 0)
    nearby = _nearby_peak(np.linalg.norm(rise, axis=1))
    rise /= np.maximum(nearby, 0.3 * np.percentile(nearby, 90) + 1e-9)[:, None]
    return np.hstack([*_harmony(bands), _ATTACK_WEIGHT * rise])


def _written(parts: Sequence[Part], frames: int) -> np.ndarray:
    """The counterpart of `_heard`, with a frame of pause added at each end."""
    time_s = (np.arange(frames + 2) - 0.5) * FRAME_S
    bands = sounding(parts, time_s, time_s)
    attack = np.zeros_like(bands)
    for part in parts:
        np.add.at(attack, np.searchsorted(time_s[:-1], part.onset_s), comb(part.pitch))
    attack[-1] = 0
    # Players breathe just before an attack, whether or not a rest is written.
    pause = np.where(bands.any(axis=1), -1 + 1.5 * np.roll(attack.any(axis=1), -1), 1).astype(np.float32)
    return np.hstack([_chroma(bands**0.75), pause[:, None], _unit(np.sqrt(attack))])


def _retimed(parts: Sequence[Part], old_s: np.ndarray, new_s: np.ndarray) -> list[Part]:
    return [
        dataclasses.replace(
            part,
            onset_s=np.interp(part.onset_s, old_s, new_s),
            offset_s=np.interp(part.offset_s, old_s, new_s),
        )
        for part in parts
    ]


def _events_s(parts: Sequence[Part]) -> np.ndarray:
    return np.unique(np.concatenate([times for part in parts for times in (part.onset_s, part.offset_s)]))


def _stretched(parts: Sequence[Part], bands: np.ndarray) -> tuple[list[Part], int]:
    """The parts at the recording's mean tempo, from time 0, and their length in frames."""
    events_s = _events_s(parts)
    middle_s = (events_s[1:] + events_s[:-1]) / 2
    plays = sounding(parts, middle_s, middle_s).any(axis=1)
    length_s = np.diff(events_s)
    played_s = max(int(np.count_nonzero(_activity(bands) > 0.5)), 1) * FRAME_S
    length_s *= played_s / (length_s[plays].sum() or length_s.sum())
    length_s[~plays] = np.minimum(length_s[~plays], _LONGEST_REST_S)
    length_s *= min(1, len(bands) * FRAME_S / length_s.sum())
    frames = max(round(length_s.sum() / FRAME_S), 1)
    return _retimed(parts, events_s, np.append(0, np.cumsum(length_s))), frames


def similarity(bands: np.ndarray, parts: Sequence[Part]) -> np.ndarray:
    """[frames, 12]: how well the parts fit each frame as they are timed, if raised by 0 to 11 semitones."""
    time_s = np.arange(len(bands)) * FRAME_S
    written = _chroma(sounding(parts, time_s, time_s) ** 0.75)
    heard, _ = _harmony(bands)
    return np.stack([(np.roll(written, shift, axis=1) * heard).sum(axis=1) for shift in range(12)], axis=1)


def _in_every_key(bands: np.ndarray, size: int) -> np.ndarray:
    """[frames / size, 12, 13]: pitch classes and pause, with the recording lowered by 0 to 11 semitones."""
    heard = dtw.pool(np.hstack(_harmony(bands)), size)
    keys = [np.hstack([np.roll(heard[:, :12], -shift, axis=1), heard[:, 12:]]) for shift in range(12)]
    return np.stack(keys, axis=1)


def key_totals(bands: np.ndarray, parts: Sequence[Part]) -> np.ndarray:
    """[12]: how well the parts can be warped to fit, if raised by 0 to 11 semitones."""
    size = max(min(2, len(bands) // 100), len(bands) // _KEY_FRAMES, 1)
    heard = _in_every_key(bands, size)
    written = dtw.pool_score(_written(*_stretched(parts, bands))[:, :13], size)
    return dtw.best_totals(heard, written)[:, -2:].max(axis=1) / len(heard)


def find_passage_s(bands: np.ndarray, parts: Sequence[Part]) -> tuple[float, float]:
    """The start and end, on the score's clock, of the passage that the recording is most like."""
    frames = round(_events_s(parts)[-1] / FRAME_S) + 1
    size = max(2, max(len(bands), frames) // (2 * _KEY_FRAMES))
    heard = _in_every_key(bands, size)
    heard = heard[heard[:, 0, 12] < _PAUSE_WEIGHT / 2]  # silence around it is not part of the passage
    written = dtw.pool(_written(parts, frames)[1:-1, :13], size)
    ends = dtw.best_totals(heard, written, start_anywhere=True)
    key, last = (int(index) for index in np.unravel_index(ends.argmax(), ends.shape))
    first = last - int(dtw.best_totals(heard[::-1, key : key + 1], written[last::-1]).argmax())
    return first * size * FRAME_S, (last + 1) * size * FRAME_S


def warp(bands: np.ndarray, parts: Sequence[Part]) -> list[Part]:
    """The parts on the recording's clock. Notes that are written together stay together."""
    stretched, frames = _stretched(parts, bands)
    path = dtw.best_path(_heard(bands), _written(stretched, frames))
    # The time at which the path enters each score frame; frames that it jumps share one step.
    entered, first = np.unique(np.append(path, frames + 1), return_index=True)
    score_s = (entered - 1.0) * FRAME_S
    time_s = first * FRAME_S
    if entered[0] > 0:
        score_s, time_s = np.append(-FRAME_S, score_s), np.append(0, time_s + 1e-3)
    events_s = _events_s(stretched)
    on_grid_s = np.ceil(events_s / FRAME_S - 0.5) * FRAME_S
    # The small last term keeps events of one frame in their order.
    new_s = np.interp(on_grid_s, score_s, time_s) + 1e-7 * np.arange(len(events_s))
    return _retimed(stretched, events_s, new_s)
