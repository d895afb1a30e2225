"""The notes of a warped score as the note model hears them: who plays, when, and at which pitch."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment.density import in_tutti
from ddspmm_jax.alignment.placement import transposed
from ddspmm_jax.alignment.templates import dies_away, others
from ddspmm_jax.core.degradation import Spans
from ddspmm_jax.core.instruments import KEYBOARDS
from ddspmm_jax.core.microtones import microtone
from ddspmm_jax.core.score import Part, Score, all_notes
from ddspmm_jax.dsp.pitch import cheapest_path
from ddspmm_jax.transcription.decoding import (
    DEPARTURES,
    Decoder,
    calibrated,
    edges_s,
    evidence_of,
    probabilities,
    tempered,
    with_edges,
)
from ddspmm_jax.transcription.hearing import Heard, hear

DECODER = Decoder()
SHORTEST_JUDGED_S = 0.1

# The share of a player's time in which they must be silent. A piano's doubled notes are heard even then.
_ABSENT = 0.8
_ABSENT_DOUBLING = 0.25
# In log-odds: of each note that is left out, and of stopping or starting again.
_RESTING_COST = 0.5
_STOPPING_COST = 2.5
_SUREST = 1e-3  # no note is surer than so
_MISTIMED_S = 0.12
_LEAST_PLAYER_S = 1.0  # of notes, to judge a whole player by
_OCTAVE_MOVES = 2
_OUTCOMES = np.append(DEPARTURES, 0)  # the last one is silence
_OCTAVES = _OUTCOMES % 12 == 0


class Listened(NamedTuple):
    """Parts in their players' octaves, and what the note model hears given those."""

    parts: list[Part]
    octaves: np.ndarray  # semitones by which each was moved
    heard: Heard


def _probabilities(heard: Heard, parts: Sequence[Part], voice: int) -> np.ndarray:
    return probabilities(parts[voice], evidence_of(heard, parts[voice], others(parts, voice), 0))


def _shares(heard: Heard, parts: Sequence[Part], voices: range) -> np.ndarray:
    """The share of a player's time for each outcome. It is all 0 if there is too little to tell."""
    found = np.concatenate([_probabilities(heard, parts, k) for k in voices])
    length_s = np.concatenate([parts[k].offset_s - parts[k].onset_s for k in voices])
    tutti = np.concatenate(in_tutti(parts)[voices.start : voices.stop])
    length_s = length_s * (np.isfinite(found[:, 0]) & ~tutti)
    return (
        length_s @ np.nan_to_num(found) / length_s.sum()
        if length_s.sum() >= _LEAST_PLAYER_S
        else 0 * _OUTCOMES
    )


def _absent(parts: Sequence[Part], voices: range) -> float:
    """The silent share beyond which this player is not there. A rehearsal piano only doubles the others."""
    onset_s, offset_s, pitch = all_notes(parts[k] for k in voices)
    if parts[voices[0]].instrument not in KEYBOARDS or not len(pitch):
        return _ABSENT
    middle_s = (onset_s + offset_s) / 2
    doubled = [x.pitch_at(middle_s) == pitch for k, x in enumerate(parts) if k not in voices]
    return float(np.interp(np.any(doubled, axis=0).mean(), [0, 1], [_ABSENT, _ABSENT_DOUBLING]))


def listened(mono: np.ndarray, parts: Sequence[Part], tuning_cents: np.ndarray, missing_s: Spans) -> Listened:
    """A player who is heard an octave away is moved, and one who is not heard is marked as not playing."""
    parts = list(parts)
    players = Score(tuple(parts)).players
    octaves = np.zeros(len(parts), int)
    for moves_left in reversed(range(_OCTAVE_MOVES + 1)):
        heard = hear(mono, parts, tuning_cents, missing_s)
        shares = [_shares(heard, parts, voices) for voices in players]
        shifts = np.array([_OUTCOMES[np.argmax(x * _OCTAVES)] for x in shares])
        # What a piano's pedal holds would pass for a lower octave.
        shifts *= [parts[voices[0]].instrument not in KEYBOARDS for voices in players]
        if not (shifts.any() and moves_left):
            break
        octaves += (shifts := shifts.repeat(list(map(len, players))))
        parts = transposed(parts, shifts)
    absent = [
        voices for voices, share in zip(players, shares, strict=True) if share[-1] > _absent(parts, voices)
    ]
    for voice in (k for voices in absent for k in voices) if len(absent) < len(players) else ():
        parts[voice] = parts[voice].marked(played=np.zeros(len(parts[voice].pitch), bool))
    return Listened(parts, octaves, heard)


def _plain(parts: Sequence[Part], voice: int) -> np.ndarray:
    """Whether each note is one held pitch that can be heard for itself.

    A chord's lower notes are broken off early, and a struck note has faded by its middle.
    """
    part = parts[voice]
    held = ~dies_away(part) & (part.mark("ornament") == 0) & ~part.mark("slides") & (part.voice == 0)
    return held & part.mark("played") & ~in_tutti(parts)[voice]


def _medians(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Of each group, numbered from 0."""
    counts = np.bincount(group)
    first = counts.cumsum() - counts
    ordered = values[np.lexsort((values, group))]
    return (ordered[first + (counts - 1) // 2] + ordered[first + counts // 2]) / 2


def retimed(heard: Heard, parts: Sequence[Part], decoder: Decoder = DECODER) -> list[Part]:
    """Each voice with its own edges. A chord's notes share an onset, though a bow reaches some later."""
    found = list(parts)
    for voice, part in enumerate(parts):
        if part.mark("played").any():
            evidence = evidence_of(heard, part, others(parts, voice), decoder.reach_steps)
            onset_s, offset_s = edges_s(part, evidence, _plain(parts, voice), decoder)
            found[voice] = dataclasses.replace(part, onset_s=onset_s, offset_s=offset_s)
    for voices in Score(tuple(parts)).players:
        _, chord = np.unique(np.concatenate([parts[k].onset_s for k in voices]), return_inverse=True)
        chords_s = _medians(np.concatenate([found[k].onset_s for k in voices]), chord)
        own_s = np.split(chords_s[chord], np.cumsum([len(parts[k].pitch) for k in voices])[:-1])
        for voice, onset_s in zip(voices, own_s, strict=True):
            found[voice] = with_edges(parts[voice], onset_s, found[voice].offset_s)
    return found


def is_mistimed(heard: Heard, parts: Sequence[Part]) -> bool:
    """Whether most notes are heard to begin clearly apart from where the parts have them."""
    moved_s = all_notes(retimed(heard, parts))[0] - all_notes(parts)[0]
    return bool(np.median(np.abs(moved_s)) > _MISTIMED_S)


def _resting(silent: np.ndarray) -> np.ndarray:
    """Which notes lie in a passage that the player sits out, from the probability that each is `silent`."""
    costs = -np.log(np.c_[1 - silent, silent] + _SUREST) + np.array([0, _RESTING_COST])
    # The piece is played before and after, so that a first or a last note is no easier to doubt.
    costs = np.vstack([[0, np.inf], costs, [0, np.inf]])
    return cheapest_path(costs, _STOPPING_COST * (1 - np.eye(2)))[1:-1] > 0


def _judged(parts: Sequence[Part], voice: int, unsure_s: Spans, above: float) -> np.ndarray:
    part = parts[voice]
    judged = _plain(parts, voice) & (part.offset_s - part.onset_s >= SHORTEST_JUDGED_S)
    for start_s, end_s in unsure_s:
        judged &= (part.offset_s < start_s) | (part.onset_s > end_s)
    return judged & (microtone(part.pitch) == above)


def as_played(
    heard: Heard, parts: Sequence[Part], warped: Sequence[Part], unsure_s: Spans, above: float = 0.0
) -> list[Part]:
    """At the pitches that were heard, with the marks `departure`, `played` and `confidence`.

    A note that touches a span of `unsure_s` is taken as written. The note model knows only notes near its
    tuning. So if that was raised `above` the keys by one of the score's microtones, only those are judged.

    An unplayed note is drawn to any sound near it, so passages of those are sought at their `warped` times.
    """
    on_keys = [part.shifted(-above) for part in parts]
    warped_on_keys = [part.shifted(-above) for part in warped]
    raw = [_probabilities(heard, on_keys, voice) for voice in range(len(parts))]
    judged = [_judged(parts, voice, unsure_s, above) & np.isfinite(x[:, 0]) for voice, x in enumerate(raw)]
    raw = [tempered(x[kept]) for x, kept in zip(raw, judged, strict=True)]
    by_voice = np.split(calibrated(np.concatenate(raw)), np.cumsum(list(map(len, raw)))[:-1])
    found = []
    for voice, (part, kept, likely) in enumerate(zip(parts, judged, by_voice, strict=True)):
        at_warped = np.nan_to_num(_probabilities(heard, warped_on_keys, voice)[kept])
        resting = _resting(at_warped[:, -1])
        likely[resting] = at_warped[resting]
        outcome = np.zeros(len(kept), int)
        outcome[kept] = np.where(resting, len(DEPARTURES), likely.argmax(1))
        confidence = part.mark("confidence").astype(float)
        confidence[kept] = likely[np.arange(len(likely)), outcome[kept]]
        played = part.mark("played") & (outcome < len(DEPARTURES))
        departure = part.mark("departure") + _OUTCOMES[outcome]
        found.append(
            part.shifted(_OUTCOMES[outcome]).marked(departure=departure, played=played, confidence=confidence)
        )
    return found
