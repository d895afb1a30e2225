"""Bars and beats from a MIDI file's time signatures."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ddspmm_jax.core.score import Bar
from ddspmm_jax.io.scores.clock import Clock
from ddspmm_jax.io.scores.limits import check_size
from ddspmm_jax.io.scores.tracks import Track

_SLACK_QUARTERS = 1e-4
_FEWEST_ONSETS = 8
_LEAST_GATHERING = 0.4  # it is 1 if all are on the grid, and 0 by chance
_OVERHANG_QUARTERS = 0.1  # a last note may ring this far over the bar line


def _bar_lines(
    label: object, signatures: Mapping[float, tuple[int, int]], end: float
) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """The lines, in quarters, of the bars up to `end`, and each bar's time signature."""
    starts: list[float] = []
    metres: list[tuple[int, int]] = []
    changes = sorted({0.0: (4, 4), **signatures}.items())  # each starts a bar
    for (start, metre), (stop, _) in itertools.pairwise([*changes, (math.inf, (4, 4))]):
        count = math.ceil((min(stop, end) - start - _SLACK_QUARTERS) / _quarters(metre))
        check_size(label, bars=len(starts) + count)
        if count > 0:
            starts += [start + k * _quarters(metre) for k in range(count)]
            metres += [metre] * count
            close = min(stop, starts[-1] + _quarters(metre))
    return np.array([*starts, close]), metres


def with_bars(
    label: object, tracks: Sequence[Track], signatures: Mapping[float, tuple[int, int]], clock: Clock
) -> tuple[list[Track], tuple[Bar, ...]]:
    """The tracks with their notes' ids, bars and beats; and the bars. `signatures` are by quarters.

    A performance that was recorded without a click has no bars, whatever its file says.
    """
    end_s = max((track.notes[:, 1].max(initial=0) for track in tracks), default=0)
    check_size(label, end_s=end_s)
    tracks = [track.take(np.lexsort((-track.notes[:, 2], track.notes[:, 0]))) for track in tracks]
    first_ids = np.cumsum([0, *(len(track.notes) for track in tracks)])
    tracks = [x.marked(note_id=k + np.arange(len(x.notes))) for x, k in zip(tracks, first_ids, strict=False)]
    # A last note that rings a little over the line makes no further bar.
    last = clock.quarters(np.vstack([np.zeros((1, 3)), *(track.notes for track in tracks)])[:, :2])
    end = max(last[:, 0].max() + 2 * _SLACK_QUARTERS, last[:, 1].max() - _OVERHANG_QUARTERS)
    edges, metres = _bar_lines(label, signatures, end)
    # MIDI has no pickup: programs give it a short signature of its own, or restate the signature after it.
    has_pickup = len(metres) > 1 and edges[1] < _quarters(metres[1]) and len(set(metres[1:3])) == 1
    first_number = int(not has_pickup)
    missing = _quarters(metres[1]) - edges[1] if has_pickup else 0.0
    if has_pickup:
        metres[0] = metres[1]
    edge_s = clock.seconds(edges).tolist()
    bars = tuple(
        Bar(k + first_number, k, edge_s[k], edge_s[k + 1], float(edges[k + 1] - edges[k]), metre)
        for k, metre in enumerate(metres)
    )
    units = np.array(metres)[:, 1] / 4
    if not _on_grid(last[1:, 0] - edges[np.searchsorted(edges[1:-1], last[1:, 0], side="right")]):
        return tracks, ()
    marked = []
    for track in tracks:
        at = clock.quarters(track.notes[:, 0])
        place = np.searchsorted(edges[1:-1], at + _SLACK_QUARTERS, side="right")
        beat = 1 + np.maximum(0, at - edges[place] + missing * (place == 0)) * units[place]
        marked.append(track.marked(bar=place + first_number, beat=beat.round(4)))
    return marked, bars


def _on_grid(quarters: np.ndarray) -> bool:
    """Whether onsets, counted from their bar lines, gather at some division of the beat."""
    phase = 2 * np.pi * quarters[:, None] * np.array([1, 2, 3, 4, 5, 6, 8, 12])
    return len(quarters) < _FEWEST_ONSETS or bool(np.cos(phase).mean(axis=0).max() > _LEAST_GATHERING)


def _quarters(metre: tuple[int, int]) -> float:
    return 4 * metre[0] / metre[1]
