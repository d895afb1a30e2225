"""The choice between paths through a score: the one found, the written one, or the score's own times."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import jumps, pitches, warp
from ddspmm_jax.alignment.placement import (
    FAIR_SHARE,
    GOOD_SHARE,
    SURE_SHARE,
    WINDOW_S,
    Placement,
    as_timed,
    read,
    retimed,
    transposed,
)
from ddspmm_jax.alignment.routes import fold
from ddspmm_jax.alignment.sections import (
    WRITTEN_S,
    Section,
    Span,
    edges_s,
    find_sections,
    marked,
    stretches,
    written_out,
)
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Score

SHORTEST_S = 3.0  # of a recording in which a path is sought, or a score refused

_LATE_S = 0.09  # slow attacks in a hall put warped onsets nearly this far behind true ones
_LEAST_GAIN = 0.05  # in similarity, for another timing to be believed
# With freedom to jump, a wrong score gets this share of its notes heard, and each jump wins it a few more.
_CHANCE_SHARE = 0.78
_NOTES_PER_JUMP = 2.0
_CHANCE_EXPLAINED = 0.94  # of the sound; a wrong score whose notes are heard still leaves more over
_SURE_SECTION_S = 30.0  # no other piece is like the score for so long
_MOST_PLAYERS = 0.7  # the share of the sound that a score explains if it has them

_CHANCE_DEFICIT = 0.15  # a section that detects this much less than the best one is other music
_COVERED_SHARE = 0.6  # of the sound, which short sections must cover together
_SECOND_LOOK_SLACK = 0.03  # a second path may detect this much less, and still be taken
_STRAIGHT_LEAD = 0.02  # the written order must detect this much more than a credible path
_WARPED_DEFICIT = 0.05  # warping that detects this much less than good timing is wrong
_WARPED_LEAD = 0.1  # warping replaces poor timing if it is this far above good


class Following(NamedTuple):
    """A score laid over a recording."""

    written: Score  # in the order played; `placement` has its parts, note for note
    sections: Sequence[Section]  # none if the score keeps its own times
    placement: Placement
    false_starts_s: Sequence[Span] = ()

    @property
    def jump_points(self) -> int:
        """How often the path enters or leaves the score in the middle of a movement."""
        return sum(sum(section.jump_points) for section in self.sections)


def _along(bands: np.ndarray, score: Score, sections: Sequence[Section], key: int | None) -> Following:
    written = written_out(score, sections)
    searched = stretches(sections, len(bands))
    return Following(written, sections, retimed(bands, written.parts, searched, key))


def _along_among_others(
    bands: np.ndarray, score: Score, sections: Sequence[Section], shifts: np.ndarray
) -> Following:
    written = written_out(score, sections)
    searched = stretches(sections, len(bands))
    parts = warp.warp(bands, transposed(written.parts, shifts), searched, among_others=True)
    return Following(written, sections, read(bands, parts, shifts, warped=True))


def _detected_by_section(found: Following) -> tuple[np.ndarray, np.ndarray]:
    """The number of notes in each section, and of those that are heard."""
    pairs = zip(found.written.parts, found.placement.detected, strict=True)
    onset_s = np.concatenate([part.onset_s[: len(detected)] for part, detected in pairs])
    section = edges_s(found.sections)[1:, 0].searchsorted(onset_s + 1e-6)
    count = len(found.sections)
    return np.bincount(section, None, count), np.bincount(
        section, np.concatenate(found.placement.detected), count
    )


def _found(
    bands: np.ndarray, sounds: np.ndarray, score: Score, shifts: np.ndarray, among_others: bool = False
) -> Following | None:
    """Along the best path, which is sought with the parts moved by `shifts`."""
    routes = fold(score)
    parts = transposed(score.parts, shifts)
    path = jumps.find_path(bands, parts, routes, among_others)
    sections, false_starts_s = find_sections(path, routes, parts, sounds)
    if not sections:
        return None

    def along(sections: Sequence[Section]) -> Following:
        if among_others:
            return _along_among_others(bands, score, sections, shifts)
        return _along(bands, score, sections, None if shifts.any() else path.key)

    found = along(sections)
    # A few seconds of other music may be like some place in the score, but less so than the piece is.
    notes, detected = _detected_by_section(found)
    share = (detected + 1) / (notes + 1)
    long = np.array([section.end_s - section.start_s >= _SURE_SECTION_S for section in sections])
    chance = (share < np.max(detected / (notes + 10)) - _CHANCE_DEFICIT) & ~(long & (share >= _CHANCE_SHARE))
    if chance.any():
        found = along([sections[k] for k in np.flatnonzero(~chance)])
    return found._replace(false_starts_s=false_starts_s)


def _explained_share(bands: np.ndarray, found: Following) -> float:
    frames = np.r_[*(frames for frames, _ in stretches(found.sections, len(bands)))]
    return pitches.explained_share(bands, found.placement.parts, frames)


def _credible(found: Following, bands: np.ndarray, sounds: np.ndarray) -> bool:
    """Whether a path explains more than its freedom would let another piece's score explain."""
    jump_points = found.jump_points
    placement = found.placement
    chance = FAIR_SHARE if _explained_share(bands, found) >= _CHANCE_EXPLAINED else _CHANCE_SHARE
    if jump_points and placement.notes * (placement.share - chance) < _NOTES_PER_JUMP * jump_points:
        return False
    length_s = [section.end_s - section.start_s for section in found.sections]
    whole = not jump_points and placement.share >= SURE_SHARE
    covers = sum(length_s) >= _COVERED_SHARE * sounds.sum() * FRAME_S
    return whole or max(length_s) >= _SURE_SECTION_S or covers


def _straight(bands: np.ndarray, score: Score, found: Following | None) -> Following:
    """From the first note to the last, of the movement that is most like the recording."""
    start_s, end_s = fold(score).edges_s[[0, -1]]
    if found and len({bar.movement for bar in score.bars}) > 1:
        movement = np.bincount([bar.movement for bar in found.written.bars]).argmax()
        bars = [bar for bar in score.bars if bar.movement == movement]
        start_s = bars[0].start_s
        end_s = bars[-1].end_s
    return _along(bands, score, [Section(0, len(bands) * FRAME_S, ((start_s, end_s),), (False, False))], None)


def spans_s(found: Following) -> list[Span]:
    """The passages of the score in the order played. A break alone does not part two."""
    passages: list[Span] = []
    for start_s, end_s in (span for section in found.sections for span in section.spans_s):
        if passages and abs(passages[-1][1] - start_s) < 1e-6:
            start_s = passages.pop()[0]
        passages.append((start_s, end_s))
    return passages or [tuple(fold(found.written).edges_s[[0, -1]])]


def is_written_path(found: Following, score: Score) -> bool:
    """Whether the recording plays all of the score, once through and in its order."""
    first, *others = spans_s(found)
    return not others and np.allclose(first, fold(score).edges_s[[0, -1]])


def _second_look(bands: np.ndarray, sounds: np.ndarray, score: Score, first: Following) -> Following:
    """Another path, if the first was blurred by players in other keys or by players whom the score lacks."""
    shifts = first.placement.shifts
    fits = first.placement.share >= GOOD_SHARE
    among_others = _explained_share(bands, first) < _MOST_PLAYERS
    if not among_others and len(set(shifts % 12)) == 1:
        return first
    if among_others and fits:
        first = first._replace(placement=_along_among_others(bands, score, first.sections, shifts).placement)
    again = _found(bands, sounds, score, shifts * (fits or not among_others), among_others)
    if not again or not _credible(again, bands, sounds):
        return first
    if not fits:
        return again if again.placement.share >= SURE_SHARE else first
    # An accompaniment that has the tune would pass for a repeat.
    freer = among_others and again.jump_points > first.jump_points
    as_good = again.placement.share >= first.placement.share - _SECOND_LOOK_SLACK
    return again if as_good and not freer else first


def _best_path(bands: np.ndarray, sounds: np.ndarray, score: Score) -> Following:
    shifts = np.zeros(len(score.parts), int)
    found = _found(bands, sounds, score, shifts) if len(bands) * FRAME_S >= SHORTEST_S else None
    paths = [found] if found and _credible(found, bands, sounds) else []
    if not paths or (paths[0].placement.share < SURE_SHARE and not is_written_path(paths[0], score)):
        straight = _straight(bands, score, found)
        if not paths or straight.placement.share > paths[0].placement.share + _STRAIGHT_LEAD:
            paths = [straight]
    return _second_look(bands, sounds, score, paths[0]) if found else paths[0]


def _mistimed(bands: np.ndarray, given: Placement, warped: Placement) -> bool:
    """Whether, in some passage, warping both moves the notes and fits the recording better."""
    gain = warp.similarity(bands, warped.parts) - warp.similarity(bands, given.parts)
    if gain.mean() <= 0 or (given.share >= GOOD_SHARE and warped.share < given.share - _WARPED_DEFICIT):
        return False
    onset_s = np.concatenate([part.onset_s for part in warped.parts])
    moved = np.abs(onset_s - np.concatenate([part.marks[WRITTEN_S] for part in warped.parts])) > _LATE_S
    for start_s in np.arange(0, max(len(bands) * FRAME_S - WINDOW_S / 2, FRAME_S), WINDOW_S / 2):
        inside = (onset_s >= start_s) & (onset_s < start_s + WINDOW_S)
        frames = slice(round(start_s / FRAME_S), round((start_s + WINDOW_S) / FRAME_S))
        if inside.any() and moved[inside].mean() > 0.5 and gain[frames].mean() > _LEAST_GAIN:
            return True
    return False


def follow(bands: np.ndarray, sounds: np.ndarray, score: Score, align: str) -> Following:
    """The score at sounding pitch, in the order and at the times that `align` or the recording calls for."""
    score = dataclasses.replace(score, parts=tuple(map(marked, score.parts)))
    if align == "never":
        return Following(score, (), as_timed(bands, score.parts))
    best = _best_path(bands, sounds, score)
    if align == "always":
        return best
    warped = best.placement
    if warped.share >= GOOD_SHARE:
        given = read(bands, transposed(score.parts, warped.shifts), warped.shifts, warped=False)
    else:
        given = as_timed(bands, score.parts)
    better = given.share < GOOD_SHARE <= warped.share - _WARPED_LEAD
    return best if better or _mistimed(bands, given, warped) else Following(score, (), given)
