"""When each beat fell, and how early or late each note was."""

import collections
import statistics
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core.score import GRACE, Bar, Part, Score

_TOGETHER_S = 0.12  # without bars, notes that begin this close are taken to be written together
_WIDE_GAP_S = 0.15
_DOUBTFUL_CONFIDENCE = 0.5
_EARLY_S = 0.1  # a note may begin this long before its bar
_FIRST_BEAT = 0.999  # beats count from 1, and are rounded to thousandths


class Pulse(NamedTuple):
    """The ensemble's timing."""

    bars: list[dict[str, Any]]  # as played, each with the times of its beats
    bar_index: list[np.ndarray]  # for each part, each note's place in `bars`, or -1
    late_s: list[np.ndarray]  # for each part, each note's lag behind the other players, or NaN


def _lateness_s(score: Score, moments: Iterable[list[tuple[float, int, int, int]]]) -> list[np.ndarray]:
    """For each note of each part, how long after the other players it begins."""
    late_s = [np.full(len(part.pitch), np.nan) for part in score.parts]
    sure = list(map(has_sure_onset, score.parts))
    for entries in moments:
        # A broken chord begins with its first note.
        starts = {
            player: (onset_s, sure[k][note]) for onset_s, player, k, note in sorted(entries, reverse=True)
        }
        for _, player, k, note in entries:
            others_s = [onset_s for other, (onset_s, known) in starts.items() if other != player and known]
            lag_s = (
                starts[player][0] - statistics.median(others_s) if others_s and starts[player][1] else np.nan
            )
            # A strike's time is plain, so a wide gap to one other player is that player's.
            if not (score.parts[k].source_model and len(others_s) == 1 and abs(lag_s) > _WIDE_GAP_S):
                late_s[k][note] = lag_s
    return late_s


def find_pulse(score: Score) -> Pulse:
    """The beats of each bar, and how late each note is, from an aligned score."""
    bar_index = [_bar_index(part, score.bars) for part in score.parts]
    # For each moment of the score, who begins a note then: (onset, player, part, note).
    moments: dict[Hashable, list[tuple[float, int, int, int]]] = collections.defaultdict(list)
    beats: list[dict[float, list[float]]] = [collections.defaultdict(list) for _ in score.bars]
    unplaced = []
    for player, voices in enumerate(score.players):
        for k in voices:
            part = score.parts[k]
            # A grace note may take its time from the next note, and an onset of 0 may be an excerpt's edge.
            grace = part.mark("ornament") == GRACE
            timed = part.mark("played") & ~part.mark("extra") & ~grace & ~np.append(False, grace)[:-1]
            note_beats = part.mark("beat").round(3).tolist()
            for note in np.flatnonzero(timed & (part.onset_s > 0)).tolist():
                entry = (float(part.onset_s[note]), player, k, note)
                bar = int(bar_index[k][note])
                if bar >= 0 and note_beats[note]:
                    moments[bar, note_beats[note]].append(entry)
                    beats[bar][note_beats[note]].append(entry[0])
                else:
                    unplaced.append(entry)
    first_s = -np.inf
    for entry in sorted(unplaced):
        # A player's next note begins the next moment, however soon it comes.
        if entry[0] > first_s + _TOGETHER_S or any(entry[2] == other[2] for other in moments[first_s]):
            first_s = entry[0]
        moments[first_s].append(entry)

    late_s = _lateness_s(score, moments.values())
    return Pulse([_described(*pair) for pair in zip(score.bars, beats, strict=True)], bar_index, late_s)


def has_sure_onset(part: Part) -> np.ndarray:
    """For each note, whether it can be timed, and others against it."""
    heard = part.mark("onset_probability")
    likely = np.where(heard < 0, abs(part.mark("confidence")), heard) >= _DOUBTFUL_CONFIDENCE
    return likely | bool(part.source_model)


def _bar_index(part: Part, bars: tuple[Bar, ...]) -> np.ndarray:
    """The pass of its written bar that each note is in. An early note may begin before that pass does."""
    if not bars:
        return np.full(len(part.pitch), -1)
    number, start_s = np.array([(bar.number, bar.start_s) for bar in bars]).T
    time_s = np.minimum(part.onset_s + _EARLY_S, (part.onset_s + part.offset_s) / 2)
    around = np.searchsorted(start_s, time_s, side="right") - 1 + np.array([[0], [1], [-1]])
    around = around.clip(0, len(bars) - 1)
    return np.choose((number[around] == part.mark("bar")).argmax(axis=0), around)


def _described(bar: Bar, onsets_s: dict[float, list[float]]) -> dict[str, Any]:
    count, unit = bar.signature
    length = bar.quarters * unit / 4
    # A pickup holds the last beats of its bar.
    missing = max(count - length, 0.0)
    first = 1 + missing if onsets_s and min(onsets_s) > missing + _FIRST_BEAT else 1.0
    knots = [(first, bar.start_s)]
    for beat in sorted(onsets_s):
        time_s = statistics.median(onsets_s[beat])
        if knots[-1][0] + 1e-3 < beat < first + length and knots[-1][1] < time_s < bar.end_s:
            knots.append((beat, time_s))
    knots.append((first + length, bar.end_s))
    beats = [first, *np.arange(np.floor(first + 1e-3) + 1, first + length - 1e-3)]
    return bar._asdict() | {
        "beats": np.round(beats, 3),
        "beats_s": np.interp(beats, *np.transpose(knots)),
    }
