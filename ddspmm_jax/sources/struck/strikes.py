"""The notes that can be heard in a segment, in tables of a few sizes so that pieces share programs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.grid import SEGMENT_S, Grid
from ddspmm_jax.core.score import Part, all_notes
from ddspmm_jax.core.signals import Tensor

RING_S = 6.0  # the longest that a released note is followed
_LEAD_S = 0.08  # a frame's window hears a strike this early, if the strike is early too
_REST_END_S = 0.128
_NEVER_S = 1e4
# A string that was held until so shortly before its next strike keeps its old note until nearly then.
_RESTRUCK_S = 0.3
_RESTRUCK_LEAD_S = 0.004


class Strikes(NamedTuple):
    """A string is one key of one player. Times are from the segment's start. The last note is silent."""

    pitch: Tensor  # [strings], with the tuning added
    player: Tensor  # [strings]: the player's number among these voices
    string: Tensor  # [notes]
    voice: Tensor  # [notes]
    onset_s: Tensor  # [notes]
    offset_s: Tensor  # [notes]
    last_frame: Tensor  # [notes]: after this, its voice's curves describe the next note
    velocity: Tensor  # [notes]: 0 if unknown
    ringing: Tensor  # [strings, frames]: the note struck last
    current: Tensor  # [voices, frames]: the note that the voice's curves describe


def first_frames(part: Part, grid: Grid) -> np.ndarray:
    """Where the curves begin to describe each note. Even the shortest gets a frame."""
    number = np.arange(len(part.pitch))
    return np.maximum.accumulate(np.ceil(part.onset_s / grid.frame_s - 1e-6).astype(int) - number) + number


def last_frames(part: Part, grid: Grid) -> np.ndarray:
    """After these, notes fall by rule. A rest's end is left out, since edits give it to the next note."""
    first = first_frames(part, grid)
    released = np.ceil(part.offset_s / grid.frame_s).astype(int)
    stop = np.append(first[1:], 2**30)[: len(first)]
    return np.maximum(released, stop - round(_REST_END_S / grid.frame_s)).clip(first + 1, stop) - 1


def _padded(count: int, step: int) -> int:
    return max(-(-count // step), 1) * step


def voice_rows(count: int) -> int:
    """So many voices, padded to one of a few sizes."""
    return _padded(count, 16)


def _current_notes(parts: Sequence[Part], frames: np.ndarray, grid: Grid) -> np.ndarray:
    """[voices, frames]: numbers among the notes of all parts, or -1."""
    current = np.full((voice_rows(len(parts)), len(frames)), -1)
    earlier = 0
    for row, part in enumerate(parts):
        if len(part.pitch):
            current[row] = earlier + (np.searchsorted(first_frames(part, grid), frames, "right") - 1).clip(0)
        earlier += len(part.pitch)
    return current


def _ringing_notes(
    onset_s: np.ndarray, offset_s: np.ndarray, string: np.ndarray, strings: int, time_s: np.ndarray
) -> np.ndarray:
    """[strings, frames]: the note that was struck last, or -1."""
    ringing = np.full((max(_padded(strings, 32), 64), len(time_s)), -1)
    near = np.flatnonzero((offset_s > time_s[0] - RING_S) & (onset_s < time_s[-1] + _LEAD_S))
    for note in near[np.lexsort((offset_s[near], onset_s[near]))]:
        before = ringing[string[note], -1]
        restruck = before >= 0 and offset_s[before] > onset_s[note] - _RESTRUCK_S
        lead_s = _RESTRUCK_LEAD_S if restruck else _LEAD_S
        ringing[string[note], np.searchsorted(time_s, onset_s[note] - lead_s) :] = note
    return ringing


def _column(values: np.ndarray, rows: int, fill: float) -> np.ndarray:
    dtype = np.float32 if isinstance(fill, float) else np.int32
    return np.pad(values.astype(dtype), (0, rows - len(values)), constant_values=fill)


def strikes(
    players: Sequence[Sequence[Part]], frames: np.ndarray, tuning_cents: float, grid: Grid
) -> Strikes:
    """Of the segment of these frames. The sizes depend on the whole piece alone."""
    parts = [part for voices in players for part in voices]
    counts = [len(part.pitch) for part in parts]
    onset_s, offset_s, pitch = all_notes(parts)
    velocity = np.concatenate([part.mark("velocity") for part in parts])
    voice = np.repeat(np.arange(len(parts)), counts)
    player = np.repeat(np.arange(len(players)), list(map(len, players)))[voice]
    keys, string = np.unique(128 * player + pitch, return_inverse=True)
    last_frame = np.concatenate([last_frames(part, grid) for part in parts])

    current = _current_notes(parts, frames, grid)
    time_s = frames * grid.frame_s
    ringing = _ringing_notes(onset_s, offset_s, string, len(keys), time_s)

    ordered_s = np.sort(onset_s)
    busiest = np.searchsorted(ordered_s, ordered_s + SEGMENT_S + 2 * _LEAD_S) - np.arange(len(ordered_s))
    size = _padded(busiest.max(initial=0) + len(ringing) + 2 * len(current) + 1, 512)
    kept = np.setdiff1d(np.append(current, ringing), [-1])
    place = np.full(len(pitch) + 1, size - 1, np.int32)
    place[kept] = np.arange(len(kept))

    return Strikes(
        _column(keys % 128 + tuning_cents / 100, len(ringing), 60.0),
        _column(keys // 128, len(ringing), 0),
        _column(string[kept], size, 0),
        _column(voice[kept], size, 0),
        _column(onset_s[kept] - time_s[0], size, _NEVER_S),
        _column(offset_s[kept] - time_s[0], size, _NEVER_S),
        _column(last_frame[kept] - frames[0], size, 0),
        _column(velocity[kept], size, 0),
        place[ringing],
        place[current],
    )
