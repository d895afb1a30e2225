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


def with_bars(
    label: object, tracks: Sequence[Track], signatures: Mapping[float, tuple[int, int]], clock: Clock
) -> tuple[list[Track], tuple[Bar, ...]]:
    """The tracks with their notes' ids, bars and beats; and the bars. `signatures` are by quarters."""
    end_s = max((track.notes[:, 1].max(initial=0) for track in tracks), default=0)
    check_size(label, end_s=end_s)
    # A last note that rings a little over the line makes no further bar.
    last = clock.quarters(np.vstack([np.zeros((1, 3)), *(track.notes for track in tracks)])[:, :2])
    end = max(last[:, 0].max() + 2 * _SLACK_QUARTERS, last[:, 1].max() - 0.1)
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
    edges = np.array([*starts, close])
    # MIDI has no pickup: programs give it a short signature of its own, or restate the signature after it.
    if len(starts) > 1 and edges[1] < _quarters(metres[1]) and (len(starts) == 2 or metres[1] == metres[2]):
        metres[0], first_number, missing = metres[1], 0, _quarters(metres[1]) - edges[1]
    else:
        first_number, missing = 1, 0.0
    edge_s = clock.seconds(edges).tolist()
    bars = tuple(
        Bar(k + first_number, k, edge_s[k], edge_s[k + 1], float(edges[k + 1] - edges[k]), metre)
        for k, metre in enumerate(metres)
    )
    units = np.array(metres)[:, 1] / 4
    marked, first_id = [], 0
    for track in tracks:
        track = track.take(np.lexsort((-track.notes[:, 2], track.notes[:, 0])))
        at = clock.quarters(track.notes[:, 0])
        place = np.searchsorted(edges[1:-1], at + _SLACK_QUARTERS, side="right")
        beat = 1 + np.maximum(0, at - edges[place] + missing * (place == 0)) * units[place]
        note_id, first_id = first_id + np.arange(len(at)), first_id + len(at)
        marked.append(track.marked(note_id=note_id, bar=place + first_number, beat=beat.round(4)))
    return marked, bars


def _quarters(metre: tuple[int, int]) -> float:
    return 4 * metre[0] / metre[1]
