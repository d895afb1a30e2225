"""The path that a recording takes through a score, and the score written out along it."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import jumps
from ddspmm_jax.alignment.routes import Routes
from ddspmm_jax.alignment.warp import Stretch
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Bar, Part, Score, all_notes

# Marks that notes have while they are aligned: their onset and length on the score's own clock.
WRITTEN_S = "written_s"
LENGTH_S = "length_s"

_STEP_S = jumps.POOL * FRAME_S
_SHORTEST_JUMP_S = 1.5  # a shorter one is left to the warping
_SHORTEST_BREAK_S = 2.0  # of other sound, in the middle of the music
_FEWEST_CHORDS = 3
_SAME_CHORDS = 0.97
_SLOWEST = 0.3  # of the usual pace; a held tuning note is like one chord of the score for seconds
_LONGEST_FALSE_START_S = 30.0
_RESTART_S = 0.6  # players who stop need at least this long to begin again
_MARGINS_S = (0.4, 1.2)  # of the recording before and after a section, in which its notes are sought too
_SNAP_S = 0.25
_FADE_S = 0.8
_APART_S = 1.0  # between sections, on the clock of the score written out

Span = tuple[float, float]
_LEAST_PROGRESS = 0.4  # of a long gap, which the score must fill at the usual pace
_FURTHER = 1.2  # a restart gets this much further than a false start
_SLIVER_S = 0.2  # less of a note than this, and than its half, belongs to the next passage
_BAR_SLIVER = 0.02  # less of a bar than this was not played


class Section(NamedTuple):
    """A stretch of the recording that is played without leaving the score's routes."""

    start_s: float
    end_s: float
    spans_s: tuple[Span, ...]  # on the score's clock, in the order played
    jump_points: tuple[bool, bool]  # whether it begins, and whether it ends, in the middle of a movement

    @property
    def length_s(self) -> float:
        """On the score's clock."""
        return sum(end_s - start_s for start_s, end_s in self.spans_s)


@dataclasses.dataclass
class _Run:
    """A section before its blocks are given passes. Shares are of the first and the last block."""

    start_s: float
    end_s: float
    blocks: list[int]
    first_share: float
    last_share: float


def _runs(path: jumps.Path) -> list[_Run]:
    runs = []
    for first, stop in itertools.pairwise([*np.flatnonzero(path.entered).tolist(), len(path.block)]):
        stop = first + int(np.count_nonzero(path.block[first:stop] != jumps.OUTSIDE))
        block = path.block[first:stop]
        share = path.share[first:stop]
        new = (np.diff(block, prepend=-1) != 0) | (np.diff(share[:, 0], prepend=0) < 0)
        runs.append(_Run(first * _STEP_S, stop * _STEP_S, block[new].tolist(), share[0, 0], share[-1, 1]))
    return runs


def _length_s(run: _Run, routes: Routes) -> float:
    length_s = np.diff(routes.spans_s)[run.blocks, 0]
    return float(length_s.sum() - run.first_share * length_s[0] - (1 - run.last_share) * length_s[-1])


def _chords(parts: Sequence[Part]) -> tuple[np.ndarray, np.ndarray]:
    """Each time at which notes begin, and a number that stands for their pitches."""
    onsets_s, chord = np.unique(np.concatenate([part.onset_s for part in parts]), return_inverse=True)
    return onsets_s, np.bincount(chord, np.concatenate([part.pitch for part in parts]) ** 3.0)


def _in_written_order(runs: list[_Run], routes: Routes, onsets_s: np.ndarray, chords: np.ndarray) -> None:
    """Moves each run to where the one before it ended, if the score has the same notes there.

    Which copy of a repeat that is written out fits best is chance, and no sign of a jump.
    """
    for before, run in zip([None, *runs], runs, strict=False):
        block = run.blocks[0]
        if len(run.blocks) > 1 or (before and before.blocks[-1] != block):
            continue
        start_s, end_s = routes.spans_s[block]
        shares = np.array([run.first_share, run.last_share, before.last_share if before else 0])
        times_s = start_s + shares * (end_s - start_s)
        first, stop, here = onsets_s.searchsorted(times_s)
        for there in here + np.array([0, -1, 1, -2, 2, -3, 3]):
            last = there + stop - first - 1
            if stop - first < _FEWEST_CHORDS or there < 0 or last >= onsets_s.searchsorted(end_s):
                continue
            if np.mean(chords[there : last + 1] == chords[first:stop]) >= _SAME_CHORDS:
                moved_s = times_s[:2] + onsets_s[[there, last]] - onsets_s[[first, stop - 1]]
                run.first_share, run.last_share = np.clip((moved_s - start_s) / (end_s - start_s), 0, 1)
                break


def _joined(runs: list[_Run], routes: Routes, sounds: np.ndarray, pace: float) -> list[_Run]:
    """Runs are one where the score went on between them for about as long as the sound did."""
    joined = runs[:1]
    for run in runs[1:]:
        last = joined[-1]
        gap_s = sounds[round(last.end_s / FRAME_S) : round(run.start_s / FRAME_S)].sum() * FRAME_S
        a = last.blocks[-1]
        b = run.blocks[0]
        for bridge in [[a]] * (a == b) + [[a, b]] * ((a, b) in routes.links):
            skipped_s = _length_s(_Run(0, 0, bridge, last.last_share, run.first_share), routes) / pace
            least_s = -_SHORTEST_JUMP_S if gap_s < _SHORTEST_BREAK_S else _LEAST_PROGRESS * gap_s
            if least_s <= skipped_s <= _SHORTEST_JUMP_S + 2 * gap_s:
                last.end_s = run.end_s
                last.last_share = run.last_share
                last.blocks += run.blocks[2 - len(bridge) :]
                break
        else:
            joined.append(run)
    return joined


def _section(run: _Run, routes: Routes, onsets_s: np.ndarray, pace: float, after: list[Section]) -> Section:
    before_s = after[-1].spans_s[-1][1] if after else routes.edges_s[0]
    passes = routes.passes(run.blocks, int(routes.edges_s.searchsorted(before_s, "right")) - 1)
    edges_s = routes.edges_s[np.add.outer(passes, [0, 1])]
    ends = [(0, run.first_share, routes.opens), (-1, run.last_share, routes.closes)]
    found_s = []
    jump_points = []
    for side, share, outermost in ends:
        outer = run.blocks[side] in routes.block[outermost]
        time_s = np.interp(share, [0, 1], edges_s[side])
        edge_s = edges_s[side, side]
        chords_s = np.append(onsets_s[(onsets_s >= edges_s[side, 0]) & (onsets_s < edges_s[side, 1])], edge_s)
        nearest_s = chords_s[np.abs(chords_s - time_s).argmin()]
        if not side and after and abs(time_s - before_s) < _SHORTEST_JUMP_S * pace:  # it only broke off
            time_s = np.clip(before_s, *edges_s[0])
        elif abs(nearest_s - time_s) < _SNAP_S * pace:
            time_s = nearest_s
        # What lies beyond may be no more than a rest, or the last notes, fading.
        beyond_s = chords_s[:-1][chords_s[:-1] >= time_s if side else chords_s[:-1] < time_s]
        whole = (np.abs(beyond_s - time_s) < _FADE_S * pace * outer).all()
        found_s.append(edge_s if whole else time_s)
        jump_points.append(not (whole and outer))
    edges_s[0, 0], edges_s[-1, 1] = found_s
    apart = np.append(True, np.diff(passes) != 1)
    spans_s = zip(edges_s[apart, 0].tolist(), edges_s[np.roll(apart, -1), 1].tolist(), strict=True)
    return Section(
        run.start_s, run.end_s, tuple(x for x in spans_s if x[1] > x[0]), (jump_points[0], jump_points[1])
    )


def _is_false_start(run: _Run, later: _Run, routes: Routes) -> bool:
    length_s = np.diff(routes.spans_s)[run.blocks[0], 0]
    again = run.blocks[0] == later.blocks[0] and abs(run.first_share - later.first_share) * length_s < 2
    short = run.end_s - run.start_s < _LONGEST_FALSE_START_S
    gets_further = _length_s(later, routes) > _FURTHER * _length_s(run, routes)
    return again and short and gets_further and later.start_s - run.end_s >= _RESTART_S


def find_sections(
    path: jumps.Path, routes: Routes, parts: Sequence[Part], sounds: np.ndarray
) -> tuple[list[Section], list[Span]]:
    """The music in a path, and its false starts. `sounds` says of each frame whether anything is heard."""
    runs = _runs(path)
    if not runs:
        return [], []

    def pace_of(run: _Run) -> float:
        return max(_length_s(run, routes), 1e-3) / (run.end_s - run.start_s)

    pace = pace_of(max(runs, key=lambda run: _length_s(run, routes)))
    runs = [run for run in runs if pace_of(run) >= _SLOWEST * pace]
    onsets_s, chords = _chords(parts)
    _in_written_order(runs, routes, onsets_s, chords)
    runs = _joined(runs, routes, sounds, pace)
    kept: list[_Run] = []
    false_starts = []
    for run in runs:
        while kept and _is_false_start(kept[-1], run, routes):
            false_starts.append((kept[-1].start_s, kept.pop().end_s))
        kept.append(run)
    sections: list[Section] = []
    for run in kept:
        section = _section(run, routes, onsets_s, pace, sections)
        if (
            sum(onsets_s.searchsorted(b) - onsets_s.searchsorted(a) for a, b in section.spans_s)
            >= _FEWEST_CHORDS
        ):
            sections.append(section)
    return sections, false_starts


def stretches(sections: Sequence[Section], count: int) -> list[Stretch]:
    """For each section, those of `count` frames in which its notes are sought, and its `edges_s`."""
    start_s, end_s = np.array([(section.start_s, section.end_s) for section in sections]).T
    between_s = np.maximum(start_s[1:] - _MARGINS_S[0], (end_s[:-1] + start_s[1:]) / 2)
    start_s = np.maximum(start_s - _MARGINS_S[0], np.append(0, between_s))
    end_s = np.minimum(end_s + _MARGINS_S[1], np.append(between_s, count * FRAME_S))
    frames = [slice(round(a / FRAME_S), round(b / FRAME_S)) for a, b in zip(start_s, end_s, strict=True)]
    return list(zip(frames, edges_s(sections), strict=True))


def edges_s(sections: Sequence[Section]) -> np.ndarray:
    """[sections, 2]: their starts and ends on the clock of `written_out`."""
    length_s = np.array([section.length_s for section in sections])
    end_s = np.cumsum(length_s + _APART_S) - _APART_S
    return np.stack([end_s - length_s, end_s], axis=1)


def marked(part: Part) -> Part:
    """With each note's written onset and length, which warping would lose."""
    return part.marked(**{WRITTEN_S: part.onset_s, LENGTH_S: part.offset_s - part.onset_s})


def unmarked(part: Part) -> Part:
    """Without the marks of `marked`."""
    marks = {name: values for name, values in part.marks.items() if name not in (WRITTEN_S, LENGTH_S)}
    return dataclasses.replace(part, marks=marks)


def _cut(part: Part, start_s: float, end_s: float) -> Part:
    """As `Part.excerpt`, but without the slivers of notes that belong to the passage beside it."""
    inside_s = np.minimum(part.offset_s, end_s) - np.maximum(part.onset_s, start_s)
    whole_s = part.offset_s - part.onset_s
    return part.take(inside_s >= np.minimum(0.5 * whole_s, _SLIVER_S)).excerpt(start_s, end_s)


def _cut_bars(bars: Sequence[Bar], start_s: float, end_s: float) -> list[Bar]:
    """A bar that is played in part is shorter, as a pickup is."""
    cut = []
    for bar in bars:
        first_s = max(bar.start_s, start_s)
        last_s = min(bar.end_s, end_s)
        if last_s - first_s > _BAR_SLIVER * (bar.end_s - bar.start_s):
            quarters = round(bar.quarters * (last_s - first_s) / (bar.end_s - bar.start_s), 6)
            cut.append(bar._replace(start_s=first_s - start_s, end_s=last_s - start_s, quarters=quarters))
    return cut


def written_out(score: Score, sections: Sequence[Section]) -> Score:
    """The notes and bars in the order played, at their written tempo."""
    pieces = []
    for section, (time_s, _) in zip(sections, edges_s(sections).tolist(), strict=True):
        for span_s in section.spans_s:
            piece = Score(
                tuple(_cut(p, *span_s) for p in score.parts), bars=tuple(_cut_bars(score.bars, *span_s))
            )
            pieces.append(piece.retimed(lambda at_s, time_s=time_s: at_s + time_s))  # type: ignore[misc]
            time_s += span_s[1] - span_s[0]
    parts = [joined(same) for same in zip(*(piece.parts for piece in pieces), strict=True)]
    return dataclasses.replace(score, parts=tuple(parts), bars=sum((piece.bars for piece in pieces), ()))


def joined(parts: Sequence[Part]) -> Part:
    """Passages of one voice, one after another."""
    onset_s, offset_s, pitch = all_notes(parts)
    marks = {name: np.concatenate([part.marks[name] for part in parts]) for name in parts[0].marks}
    offset_s = np.minimum(offset_s, np.append(onset_s[1:], np.inf))  # which rounding may have passed
    return dataclasses.replace(parts[0], onset_s=onset_s, offset_s=offset_s, pitch=pitch, marks=marks)


def played_bars(written: Score, played: Sequence[Part], sections: Sequence[Section]) -> tuple[Bar, ...]:
    """The bars of a score written out, on the clock that its notes were given. Lines fall on the onsets."""
    old_s, old_end_s, _ = all_notes(written.parts)
    new_s, new_end_s, _ = all_notes(played)
    knots: list[np.ndarray] = []
    for start_s, end_s in edges_s(sections):
        inside = (old_s >= start_s - 1e-6) & (old_s < end_s)
        chords_s, chord = np.unique(old_s[inside].round(6), return_inverse=True)
        old = np.append(chords_s, old_end_s[inside].max())
        new = np.append(np.bincount(chord, new_s[inside]) / np.bincount(chord), new_end_s[inside].max())
        slope = (new[-1] - new[0]) / (old[-1] - old[0])
        first_s = new[0] - slope * (old[0] - start_s)
        if knots:  # rests at a section's ends take only the time that there is
            first_s = min(max(first_s, knots[-1][1, -2]), new[0])
            knots[-1][1] = np.minimum(knots[-1][1], first_s)
        last_s = new[-1] + slope * (end_s - old[-1])
        knots.append(np.array([[start_s - 1e-5, *old, end_s + 1e-5], [first_s, *new, last_s]]))
    old, new = np.concatenate(knots, axis=1)
    new = np.maximum.accumulate(new) + 1e-7 * np.arange(len(new))
    bar_s = np.interp([(bar.start_s, bar.end_s) for bar in written.bars], old, new).tolist()
    return tuple(bar._replace(start_s=a, end_s=b) for bar, (a, b) in zip(written.bars, bar_s, strict=True))
