"""A score on the frame grid, and the cutting of a piece into segments of one fixed shape."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.core.signals import Tensor

_LEAD_S = 0.064  # a rest takes the next note's pitch this early, while it is still silent
_FAR_S = 10.0


@brief
class ScoreFrames(NamedTuple):
    """What the score says at each frame: [..., frames] each."""

    pitch: Tensor  # MIDI number with the tuning added; defined in rests too
    active: Tensor  # 1 in notes, 0 in rests
    since_s: Tensor  # from the start of this note or rest
    until_s: Tensor  # to its end
    event: Tensor  # counts up at every note and rest


def score_frames(
    part: Part, count: int, tuning_cents: float, rest_pitch: str, grid: Grid = GRID
) -> ScoreFrames:
    """Rests take the part's "mean" pitch, as in the paper, or that of their "neighbour"."""
    time_s = grid.time_s(count)
    note = part.note_at(time_s)
    active = note != REST
    pitch = np.full(count, 60.0)
    if len(part.pitch):
        nearby = np.maximum(np.searchsorted(part.onset_s, time_s + _LEAD_S, side="right") - 1, 0)
        pitch = part.pitch[np.where(active, note, nearby)].astype(float)
    if rest_pitch == "mean" and active.any():
        pitch[~active] = pitch[active].mean()
    edges_s = np.unique(
        np.concatenate([part.onset_s, part.offset_s, [-_FAR_S, count * grid.frame_s + _FAR_S]])
    )
    event = np.searchsorted(edges_s, time_s, side="right")
    return ScoreFrames(
        pitch=(pitch + tuning_cents / 100).astype(np.float32),
        active=active.astype(np.float32),
        since_s=(time_s - edges_s[event - 1]).astype(np.float32),
        until_s=(edges_s[event] - time_s).astype(np.float32),
        event=event.astype(np.int32),
    )


def segment_starts(total: int, length: int, overlap: int) -> list[int]:
    """Where segments of `length` begin, to cover `total` while sharing `overlap` with the next."""
    return list(range(0, max(total - overlap, 1), length - overlap))


def cut(values: np.ndarray, start: int, length: int, axis: int = 0, hold: bool = False) -> np.ndarray:
    """`length` entries from `start`. Outside the array they are zero, or `hold` the nearest value."""
    if axis == 0 and 0 <= start <= len(values) - length:
        return values[start : start + length]
    index = np.arange(start, start + length)
    taken = np.take(values, index, axis=axis, mode="clip")
    if not hold:
        np.moveaxis(taken, axis, 0)[(index < 0) | (index >= values.shape[axis])] = 0
    return taken


def interpolated(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The rows of `values` at fractional indices, linearly. Beyond either end, the nearest row holds."""
    position = position.clip(0, len(values) - 1)
    low = position.astype(int)
    fraction = (position % 1).astype(np.result_type(values, np.float32))
    fraction = fraction.reshape(-1, *[1] * (values.ndim - 1))
    return values[low] * (1 - fraction) + values.take(low + 1, axis=0, mode="clip") * fraction


def _fade_in(length: int, overlap: int) -> np.ndarray:
    """A segment is least sure of its very edges, so the fade takes only the middle half of the overlap."""
    return np.sin(np.clip(2 * (np.arange(length) + 0.5) / overlap - 0.5, 0, 1) * np.pi / 2) ** 2


def crossfaded(segments: Iterable[np.ndarray], overlap: int) -> Iterator[np.ndarray]:
    """Consecutive blocks of what `blend_into` would make of segments that overlap along their first axis."""
    tail = None
    for segment in segments:
        if tail is not None:
            weight = _fade_in(overlap, overlap).astype(segment.dtype)
            faded = ((1 - weight) * tail.T + weight * segment[:overlap].T).T
            segment = np.concatenate([faded, segment[overlap:]])
        yield segment[:-overlap]
        tail = segment[-overlap:]
    yield segment[-overlap:]


def blend_into(whole: np.ndarray, segment: np.ndarray, start: int, overlap: int, axis: int = 0) -> None:
    """Writes the next segment into `whole`, fading from the previous one across their overlap."""
    target = np.moveaxis(whole, axis, -1)[..., start : start + segment.shape[axis]]
    length = target.shape[-1]
    weight = np.ones(length, whole.dtype)
    if start and overlap:
        weight[:] = _fade_in(length, overlap)
    target[...] = (1 - weight) * target + weight * np.moveaxis(segment, axis, -1)[..., :length]
