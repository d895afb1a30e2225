"""Which digital silences are dropouts. A noise gate or a sampler leaves others, between short notes.

A dropout is 10 ms or more of digital silence, with an abrupt edge, where the aligned score has notes. These
silences are not dropouts:

- one that hides no onset, if the sound fades into it, or if it ends as the next note rises;
- those that end at the next onset, if most of the recording's silences do, and too regularly for chance;
- those that begin at the lowest level that the recording has, if most of its silences do, as at a gate's
  threshold.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ddspmm_jax.core.degradation import Spans
from ddspmm_jax.core.runs import runs_of
from ddspmm_jax.core.score import Score, all_notes
from ddspmm_jax.io.audio.damage import Silence

_NEAR_S = 0.06  # of an edge to an onset or an offset
_OPENING_S = 0.1  # a gate opens this late on a slow attack
_EXACT_S = 0.015  # a sampler begins a note this near its written time
_LONGEST_STACCATO_S = 1.0
_LONGEST_BEAT_S = 1.5
_MOST_USUAL_SILENCES = 3.0  # a dropout among staccato notes shows by its length
_CHANCE = 0.01
_GATED_SHARE = 0.7  # of the silences, which begin at the gate's threshold
_UNDER_THRESHOLD = 0.15  # of the sound; a gate lets little through that is softer than where it closes
_FEWEST_IN_A_ROW = 3
_STACCATO_SHARE = 0.7  # of the silences, which end as the next note begins or have faded
_SOUNDING_SHARE = 0.3  # of a dropout's time, in which notes are written


class _Places(NamedTuple):
    """Where each silence lies among the notes."""

    hides_an_onset: np.ndarray
    between_notes: np.ndarray  # it hides none, and ends at one
    staccato: bool  # whether that is the rule in this recording


def _has_a_row(follows: np.ndarray) -> bool:
    """`follows` says of each silence but the first whether it belongs with the one before it."""
    return any(stop - first + 1 >= _FEWEST_IN_A_ROW for first, stop in runs_of(follows))


def _beyond_chance(end_s: np.ndarray, onset_s: np.ndarray, early_s: float, late_s: float) -> bool:
    """Whether more silences end near an onset than dropouts would. The onset may be so early or so late."""
    near = onset_s.searchsorted(end_s + late_s) > onset_s.searchsorted(end_s - early_s)
    if not near.any():
        return False
    gaps_s = np.append(np.diff(onset_s), early_s + late_s)
    chance = np.minimum(gaps_s, early_s + late_s).sum() / gaps_s.sum()
    return bool(bdtrc(near.sum() - 1, len(near), chance) < _CHANCE)


def _at_gate(silences: Sequence[Silence]) -> np.ndarray:
    """[silences, 2]: whether each edge lies at a noise gate's threshold. A dropout cuts at any level."""
    lowest = np.reshape([silence.softer for silence in silences], (-1, 2)) < _UNDER_THRESHOLD
    closings = lowest[:, 0].sum()
    return lowest & (closings >= max(_FEWEST_IN_A_ROW, _GATED_SHARE * len(silences)))


def _places(silences: Sequence[Silence], score: Score) -> _Places:
    onset_s = np.sort(all_notes(score.parts)[0])
    start_s, end_s = np.reshape([silence.span_s for silence in silences], (-1, 2)).T

    def has_onset(from_s: np.ndarray, to_s: np.ndarray) -> np.ndarray:
        return onset_s.searchsorted(to_s) > onset_s.searchsorted(from_s)

    hides_an_onset = has_onset(start_s, end_s - _OPENING_S)
    between_notes = has_onset(end_s - _OPENING_S, end_s + _NEAR_S) & ~hides_an_onset
    # One dropout may end at an onset by chance, but not one after each of several notes.
    one_note_apart = ~has_onset(end_s[:-1] + _NEAR_S, start_s[1:] - _NEAR_S)
    in_a_row = _has_a_row(between_notes[:-1] & between_notes[1:] & one_note_apart)
    faded = np.array([silence.faded for silence in silences], bool)
    timed = _beyond_chance(end_s, onset_s, _OPENING_S, _NEAR_S) or _beyond_chance(
        end_s, onset_s, _EXACT_S, _EXACT_S
    )
    staccato = (in_a_row or timed) and np.mean(between_notes | faded) >= _STACCATO_SHARE
    return _Places(hides_an_onset, between_notes, bool(staccato))


def _cuts_s(silences: Sequence[Silence]) -> Spans:
    pairs = zip(silences, _at_gate(silences).all(axis=1), strict=True)
    return tuple(x.span_s for x, gated in pairs if all(x.abrupt) and not (x.faded or gated))


def likely_s(silences: Sequence[Silence], score: Score | None = None) -> Spans:
    """Those that alignment should pass over: they cut into the sound at both edges, and are no staccato.

    Without a score that has been aligned once, those between a row of short sounds are taken for staccato.
    """
    if score:
        return unexplained_s(silences, score) if _places(silences, score).staccato else _cuts_s(silences)
    start_s, end_s = np.reshape([silence.span_s for silence in silences], (-1, 2)).T
    if not _has_a_row(start_s[1:] - end_s[:-1] < _LONGEST_STACCATO_S):
        return _cuts_s(silences)
    longest_s = max(_LONGEST_BEAT_S, _MOST_USUAL_SILENCES * np.median(end_s - start_s))
    return tuple((first_s, last_s) for first_s, last_s in _cuts_s(silences) if last_s - first_s > longest_s)


def unexplained_s(silences: Sequence[Silence], score: Score) -> Spans:
    """Those that are neither rests of the aligned score, nor what is left of its notes when played short."""
    onset_s, offset_s, _ = all_notes(score.parts)
    places = _places(silences, score)
    at_gate = _at_gate(silences)

    def cuts_a_note(time_s: float, edges_s: np.ndarray) -> bool:
        """An attack or a release may be abrupt too, so none may be near."""
        across = (onset_s < time_s - _NEAR_S) & (offset_s > time_s + _NEAR_S)
        return bool(across.any() and np.abs(edges_s - time_s).min() > _NEAR_S)

    def is_dropout(index: int, silence: Silence) -> bool:
        cut_off, cut_in = silence.abrupt
        if at_gate[index].all():
            return False
        if (silence.faded or at_gate[index, 0]) and not places.hides_an_onset[index]:
            return False
        if places.between_notes[index] and (places.staccato or not (cut_off and cut_in)):
            return False
        middle_s = np.linspace(*silence.span_s, 9)[1:-1, None]
        sounding = ((onset_s < middle_s) & (middle_s < offset_s)).any(axis=1).mean()
        return bool(
            (cut_off and cut_in and sounding > _SOUNDING_SHARE)
            or (cut_off and cuts_a_note(silence.start_s, offset_s))
            or (cut_in and cuts_a_note(silence.end_s, onset_s))
        )

    return tuple(silence.span_s for index, silence in enumerate(silences) if is_dropout(index, silence))
