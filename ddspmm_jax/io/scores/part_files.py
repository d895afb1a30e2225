"""A score that has a file for each part. Often only the top part's has the tempo and the metre."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ddspmm_jax.io.scores.clock import DEFAULT_QUARTER_S, Clock
from ddspmm_jax.io.scores.limits import check_size
from ddspmm_jax.io.scores.midi.metre import with_bars
from ddspmm_jax.io.scores.tracks import Reading, TempoSource, Timing

_LAST_BAR_QUARTERS = 4  # by which the parts of one score may end apart
_DEFAULT_TEMPO = {0.0: DEFAULT_QUARTER_S}


def in_step(labels: Sequence[str], readings: Sequence[Reading]) -> list[Reading]:
    """Each under the fullest tempo marks and time signatures that any has, unless it keeps its own time."""
    timed = {k: reading.timing for k, reading in enumerate(readings) if reading.timing}
    if len(timed) < 2:
        return list(readings)
    leader = max(timed, key=lambda k: _fullness(timed[k]))
    signatures = max((timing.signatures or {} for timing in timed.values()), key=len)
    shared = list(readings)
    for k, timing in timed.items():
        clock = timing.clock
        if _follows(timing, timed[leader], readings[k], readings[leader]):
            clock = timed[leader].clock
            notices = [notice for notice in readings[k].notices if notice != timing.notice]
            notices.append(f"it takes the tempo of {Path(labels[leader]).name}.")
            shared[k] = _retimed(readings[k], timing.clock, clock)._replace(notices=notices)
            check_size(labels[k], end_s=float(_end_s(shared[k])))
        if signatures and timing.signatures == {}:
            tracks, bars = with_bars(labels[k], shared[k].tracks, signatures, clock)
            shared[k] = shared[k]._replace(tracks=tracks, bars=bars)
    return shared


def _fullness(timing: Timing) -> tuple[TempoSource, bool, int]:
    tempos = timing.clock.changes()
    return timing.source, tempos != _DEFAULT_TEMPO, len(tempos)


def _follows(timing: Timing, leading: Timing, part: Reading, leader: Reading) -> bool:
    """Performances are saved at any tempo, with their notes at the right seconds. Those do not follow."""
    tempos = timing.clock.changes()
    if tempos == leading.clock.changes():
        return False
    end_s = _end_s(part)
    leader_end_s = _end_s(leader)
    end = timing.clock.quarters(end_s)
    ends_nearer = bool(abs(leading.clock.seconds(end) - leader_end_s) < abs(end_s - leader_end_s))
    if timing.source < leading.source:
        return bool(part.bars) or ends_nearer
    if not (part.bars and leader.bars):
        return False
    if tempos != _DEFAULT_TEMPO and tempos.items() <= leading.clock.changes().items():
        return True
    return ends_nearer and bool(abs(end - leading.clock.quarters(leader_end_s)) <= _LAST_BAR_QUARTERS)


def _end_s(reading: Reading) -> np.ndarray:
    return np.array(max(track.notes[:, 1].max(initial=0) for track in reading.tracks))


def _retimed(reading: Reading, old: Clock, new: Clock) -> Reading:
    def moved(time_s: np.ndarray) -> np.ndarray:
        return new.seconds(old.quarters(time_s))

    tracks = [
        dataclasses.replace(track, notes=np.column_stack([moved(track.notes[:, :2]), track.notes[:, 2]]))
        for track in reading.tracks
    ]
    edges_s = moved(np.array([(bar.start_s, bar.end_s) for bar in reading.bars])).tolist()
    bars = (bar._replace(start_s=a, end_s=b) for bar, (a, b) in zip(reading.bars, edges_s, strict=True))
    return reading._replace(tracks=tracks, bars=tuple(bars))
