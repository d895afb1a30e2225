"""Tempos and time signatures under which a MIDI file's bar lines fall where a score's were played."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import mido
import numpy as np

from ddspmm_jax.core.score import GRACE, Bar, Score
from ddspmm_jax.io.scores.clock import DEFAULT_QUARTER_S, Clock

_RESOLUTIONS = (7680, 3840, 1920, 960, 480, 240, 96, 48)  # ticks per quarter
_MAX_TICKS = 9_000_000  # pretty_midi gives up at ten million
_LONGEST_QUARTER_S = 16.0  # a tempo has 24 bits of microseconds
_SHORTEST_BAR_S = 0.02
_GRAIN_QUARTERS = 1 / 8  # of a bar's length


class _Measure(NamedTuple):
    start_s: float
    quarters: float
    unit: int  # the signature's lower number
    beats: bool = False  # it is a whole bar of the score, so its notes tell where its beats are


class TempoMap:
    """Each bar of the score is a bar of the file, with a tempo per beat. Time between bars gets its own."""

    def __init__(self, score: Score) -> None:
        measures, end_s = _measures(score.bars)
        onset_s, beat = _onsets(score)
        self._signatures: dict[float, tuple[int, int]] = {0.0: (4, 4)}
        knots = []
        now = 0.0
        for measure, next_s in zip(measures, [*(m.start_s for m in measures[1:]), end_s], strict=False):
            shortest = math.ceil((next_s - measure.start_s) / _LONGEST_QUARTER_S / _GRAIN_QUARTERS)
            signature = _signature(max(measure.quarters, shortest * _GRAIN_QUARTERS), measure.unit)
            if signature != next(reversed(self._signatures.values())):
                self._signatures[now] = signature
            quarters = 4 * signature[0] / signature[1]
            knots.append((now, measure.start_s))
            if measure.beats and signature[1] == measure.unit:
                inside = slice(*np.searchsorted(onset_s, [measure.start_s, next_s]))
                beats = _beats(onset_s[inside], beat[inside], signature, measure.start_s, next_s)
                knots += [(now + at, time_s) for at, time_s in beats]
            now += quarters
        # Each tempo is rounded to a microsecond, and the next makes up for it.
        self._tempos_us = {0.0: round(1e6 * DEFAULT_QUARTER_S)}
        now_s = 0.0
        for (start, _), (stop, stop_s) in itertools.pairwise([*knots, (now, end_s)]):
            tempo_us = min(max(round(1e6 * (stop_s - now_s) / (stop - start)), 1), 2**24 - 1)
            if tempo_us != next(reversed(self._tempos_us.values())):
                self._tempos_us[start] = tempo_us
            now_s += tempo_us / 1e6 * (stop - start)
        self._clock = Clock({start: tempo_us / 1e6 for start, tempo_us in self._tempos_us.items()})
        total = max(now, float(self._clock.quarters(np.array(score.end_s))))
        self.ticks_per_quarter = next((r for r in _RESOLUTIONS if r * total < _MAX_TICKS), _RESOLUTIONS[-1])

    def ticks(self, time_s: Any) -> np.ndarray:
        """Not rounded."""
        return self._clock.quarters(np.asarray(time_s, float)) * self.ticks_per_quarter

    def new_file(self) -> mido.MidiFile:
        """With the map as its first track."""
        file = mido.MidiFile(type=1, ticks_per_beat=self.ticks_per_quarter, charset="utf-8")
        events = [
            (at, mido.MetaMessage("time_signature", numerator=count, denominator=unit))
            for at, (count, unit) in self._signatures.items()
        ]
        events += [(at, mido.MetaMessage("set_tempo", tempo=us)) for at, us in self._tempos_us.items()]
        track = file.add_track()
        now = 0
        for at, message in sorted(events, key=lambda event: event[0]):
            message.time = round(at * self.ticks_per_quarter) - now
            track.append(message)
            now += message.time
        return file


def _measures(bars: tuple[Bar, ...]) -> tuple[list[_Measure], float]:
    """They follow one another from time 0 on. Also when the last ends."""
    measures: list[_Measure] = []
    now_s = 0.0
    for bar, next_s in zip(bars, [*(bar.start_s for bar in bars[1:]), math.inf], strict=False):
        start_s = max(bar.start_s, now_s)
        end_s = min(bar.end_s, max(next_s, now_s))
        if end_s - start_s < _SHORTEST_BAR_S or bar.quarters <= 0:
            continue
        quarter_s = (bar.end_s - bar.start_s) / bar.quarters
        if start_s - now_s < _SHORTEST_BAR_S:
            start_s = now_s
        else:
            measures += _filler(now_s, start_s, quarter_s, bar.signature)
        cut = abs(start_s - bar.start_s) + abs(end_s - bar.end_s) > 2 * _SHORTEST_BAR_S
        quarters = (end_s - start_s) / quarter_s if cut else bar.quarters
        whole = not cut and quarters == 4 * bar.signature[0] / bar.signature[1]
        measures.append(_Measure(start_s, quarters, bar.signature[1], whole))
        now_s = end_s
    return measures, now_s


def _filler(start_s: float, end_s: float, quarter_s: float, signature: tuple[int, int]) -> list[_Measure]:
    """Bars of rest at about the tempo of the music that follows, or a few beats where there is less time."""
    count, unit = signature
    beats = (end_s - start_s) / min(max(quarter_s, 0.2), 2.0) * unit / 4
    if beats < count / 2:
        return [_Measure(start_s, 4 * (round(beats) or beats) / unit, unit)]
    edges_s = np.linspace(start_s, end_s, max(1, round(beats / count)), endpoint=False).tolist()
    return [_Measure(edge_s, 4 * count / unit, unit) for edge_s in edges_s]


def _signature(quarters: float, unit: int) -> tuple[int, int]:
    """The plainest of that length. MIDI's units are powers of two, and its counts are one byte."""
    grains = max(1, round(quarters / _GRAIN_QUARTERS))
    units = [u for u in (1, 2, 4, 8, 16, 32) if u >= min(unit, 32) and not grains * u % 32]
    if grains * units[0] // 32 <= 255:
        return grains * units[0] // 32, units[0]
    return min(255, math.ceil(quarters / 4)), 1


def _onsets(score: Score) -> tuple[np.ndarray, np.ndarray]:
    """The times and beats of the written notes that start on a beat other than the first, in order."""
    rows = [np.zeros((0, 2))]
    for part in score.parts:
        beat = part.mark("beat")
        on_beat = (beat > 1) & (beat == np.round(beat)) & part.mark("played") & ~part.mark("extra")
        rows.append(np.column_stack([part.onset_s, beat])[on_beat & (part.mark("ornament") != GRACE)])
    table = np.vstack(rows)
    onset_s, beat = table[np.argsort(table[:, 0])].T
    return onset_s, beat


def _beats(
    onset_s: np.ndarray, beat: np.ndarray, signature: tuple[int, int], start_s: float, end_s: float
) -> Iterator[tuple[float, float]]:
    """Quarters into a bar and their times, where the notes put them within reason."""
    quarters = 4 * signature[0] / signature[1]
    quarter_s = (end_s - start_s) / quarters
    low_s = quarter_s / 4
    high_s = min(4 * quarter_s, _LONGEST_QUARTER_S)
    last = 0.0
    last_s = start_s
    for number in sorted(set(beat[beat <= signature[0]].tolist())):
        times_s = onset_s[beat == number]
        at = (number - 1) * 4 / signature[1]
        time_s = float(times_s[len(times_s) // 2])
        if all(
            low_s < rate < high_s
            for rate in ((time_s - last_s) / (at - last), (end_s - time_s) / (quarters - at))
        ):
            yield at, time_s
            last = at
            last_s = time_s
