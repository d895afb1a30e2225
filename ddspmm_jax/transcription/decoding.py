"""The most likely notes of one voice: their edges, their pitches, and whether they were played."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.score import Part
from ddspmm_jax.transcription.hearing import Heard
from ddspmm_jax.transcription.network import EDGE_S, Activations
from ddspmm_jax.transcription.rolls import STRUCK, instrument_of, last_pitches, note_instruments
from ddspmm_jax.transcription.spectra import STEP_S

DEPARTURES = np.array([0, -1, 1, -2, 2, -12, 12])  # semitones from the written pitch

_LEAST_S = 0.002  # of a note for which there is no room
_NEAR_STEPS = 3
_SHORTEST_REST_S = 0.04
_SHORTEST_STRUCK_S = 0.06
# A note's attack and its release each take this share of it, or at most so long.
_EDGE_SHARE = 0.15
_LONGEST_EDGE_S = 0.06
_LEAST_SOUNDED = 6.0  # the sum of its steps' log-odds
# Shares of the notes that are wrong or unplayed. The usual one counts as much as so many notes.
_LEARNED_FAULTS = 0.15
_USUAL_FAULTS = 0.003
_USUAL_NOTES = 100
_ROUNDS = 12
_TEMPERING = 2


@dataclasses.dataclass(frozen=True)
class Decoder:
    """The weights of a voice's path, in log-odds."""

    reach_steps: int = 36  # an edge is sought so far either side of the warped one
    sound_weight: float = 0.25  # of each step; neighbours say much the same
    onset_weight: float = 1.5
    end_weight: float = 0.5
    surest: float = 6.0  # no step says more, for or against
    rest_odds: float = -1.0  # a note goes on where its odds are above these
    spread_s: float = 0.1  # of an onset about the warped one
    spread_cost: float = 0.5
    hurry_cost: float = 2.0  # of a note that takes less of its time than warping gave it
    shortest_steps: int = 7  # of a played note, unless warping gave it under twice as many
    departure_cost: float = 3.0
    unplayed_cost: float = 4.0
    unheard_odds: float = -6.0  # of an edge, where nothing was recorded


class Evidence(NamedTuple):
    """What the note model says around one note. The arrays are [DEPARTURES, steps]."""

    first_step: int
    odds: Activations


def _rivals(part: Part, others: Sequence[Part]) -> list[Part]:
    """The voices that share its roll."""
    return [x for x in others if instrument_of(x) == instrument_of(part) and x.mark("played").any()]


def evidence_of(heard: Heard, part: Part, others: Sequence[Part], reach_steps: int) -> list[Evidence]:
    """For each note of a part."""
    rivals = _rivals(part, others)
    instruments = note_instruments(part)
    other_pitch = part.mark("other_pitch")
    slides_to = last_pitches(part)
    edges = np.rint(np.array([part.onset_s, part.offset_s]) / STEP_S).astype(int)
    found = []
    for note, pitch in enumerate(part.pitch):
        steps = np.arange(edges[0, note] - reach_steps, edges[1, note] + reach_steps + 1)
        odds = np.array(heard.at(steps, pitch + DEPARTURES, instruments[note]))
        for rival in rivals:  # a pitch that another of its kind should play is no sign of a departure
            taken = rival.pitch_at(steps * STEP_S) == pitch + DEPARTURES[1:, None]
            odds[0, 1:] = np.where(taken, np.minimum(odds[0, 1:], 0), odds[0, 1:])
        # A microtone lies between two keys, a trill takes turns with another, and a slide passes many.
        keys = np.arange(np.floor(min(pitch, slides_to[note])), np.ceil(max(pitch, slides_to[note])) + 1)
        keys = np.append(keys, other_pitch[note]) if other_pitch[note] >= 0 else keys
        if len(keys) > 1:
            any_key = np.max(heard.at(steps, keys, instruments[note])[:3], axis=1)
            kinds = [0, 2] if part.mark("slides")[note] else [0, 1, 2]
            odds[kinds, 0] = any_key[kinds]
        found.append(Evidence(int(steps[0]), Activations(*odds)))
    return found


def _gains(evidence: Evidence, may_depart: bool, decoder: Decoder) -> np.ndarray:
    """[onsets, steps]: the gain of the note from each of its candidate onsets up to each step."""
    rows = slice(None if may_depart else 1)
    sounds, begins, ends = (x[rows] for x in evidence.odds[:3])
    sounds = np.nan_to_num(sounds - decoder.rest_odds, nan=0.1).clip(-decoder.surest, decoder.surest)
    begins, ends = (
        np.nan_to_num(x, nan=decoder.unheard_odds).clip(decoder.unheard_odds) - decoder.unheard_odds
        for x in (begins, ends)
    )
    before = decoder.sound_weight * (sounds.cumsum(1) - sounds / 2)
    costs = decoder.departure_cost * (DEPARTURES[rows, None] != 0)
    candidates = 2 * decoder.reach_steps + 1
    opening = (decoder.onset_weight * begins - before - costs)[:, :candidates]
    gains = (opening[:, :, None] + (before + decoder.end_weight * ends)[:, None]).max(0)
    warped_steps = gains.shape[1] - candidates
    shortest = max(min(decoder.shortest_steps, warped_steps // 2), 1)
    return np.where(np.arange(gains.shape[1]) >= np.arange(candidates)[:, None] + shortest, gains, -np.inf)


def edges_s(
    part: Part, evidence: Sequence[Evidence], may_depart: np.ndarray, decoder: Decoder
) -> tuple[np.ndarray, np.ndarray]:
    """The onsets and the ends, by Viterbi's search."""
    candidates = np.arange(2 * decoder.reach_steps + 1)
    steps = np.array([x.first_step for x in evidence])[:, None] + candidates
    priors = -decoder.spread_cost * np.log1p(
        ((steps * STEP_S - part.onset_s[:, None]) / decoder.spread_s) ** 2
    )
    priors[steps < 0] = -np.inf
    following = np.vstack([steps[1:], steps[-1:] + evidence[-1].odds.sounds.shape[1]])
    warped_steps = np.append(np.diff(part.onset_s) / STEP_S, 0)
    total = np.zeros(len(candidates))
    back = np.zeros(steps.shape, np.int16)
    for note, own in enumerate(evidence):
        best = np.maximum.accumulate(_gains(own, may_depart[note], decoder), axis=1)
        room = following[note] - steps[note][:, None]
        gains = best[:, (following[note] - own.first_step).clip(0, best.shape[1] - 1)]
        gains = np.where(room >= 0, np.maximum(gains, -decoder.unplayed_cost), -np.inf)
        hurry = np.log((warped_steps[note] + 2) / (room.clip(0) + 2)).clip(0)
        options = (total + priors[note])[:, None] + gains - decoder.hurry_cost * hurry**2
        back[note] = options.argmax(0)
        total = options.max(0)
    onset, end = np.empty((2, len(evidence)))
    choice = int(total.argmax())
    for note in reversed(range(len(evidence))):
        latest = following[note, choice]
        choice = back[note, choice]
        onset[note] = steps[note, choice]
        gains = _gains(evidence[note], may_depart[note], decoder)[
            choice, : max(latest - steps[note, 0], 0) + 1
        ]
        written_end = min(onset[note] + (part.offset_s[note] - part.onset_s[note]) / STEP_S, latest)
        end[note] = steps[note, 0] + gains.argmax() if gains.max() > -decoder.unplayed_cost else written_end
    return onset * STEP_S, end * STEP_S


def with_edges(part: Part, onset_s: np.ndarray, offset_s: np.ndarray) -> Part:
    """With a length for each note, and no very short rest. Struck notes and slides end as written."""
    ramp_s = _LEAST_S * np.arange(len(onset_s))
    onset_s = np.maximum.accumulate(onset_s - ramp_s) + ramp_s
    next_s = np.append(onset_s, np.inf)[1:]
    legato = part.offset_s > np.append(part.onset_s, np.inf)[1:] - _LEAST_S
    written_s = np.where(legato, next_s, np.maximum(part.offset_s, onset_s + _SHORTEST_STRUCK_S))
    offset_s = np.where((note_instruments(part) == STRUCK) | part.mark("slides"), written_s, offset_s)
    offset_s = np.maximum(offset_s, onset_s + _LEAST_S)
    offset_s = np.where(next_s - offset_s < _SHORTEST_REST_S, next_s, offset_s)
    return dataclasses.replace(part, onset_s=onset_s, offset_s=offset_s)


def probabilities(part: Part, evidence: Sequence[Evidence]) -> np.ndarray:
    """[notes, DEPARTURES and silence]: what was played between each note's edges, or NaN if unrecorded.

    A note that is played shorter than it is written is judged only while something sounds.
    """
    odds = np.zeros((len(evidence), len(DEPARTURES) + 1))
    edge_s = np.minimum(_EDGE_SHARE * (part.offset_s - part.onset_s), _LONGEST_EDGE_S)
    middle = np.rint(np.c_[part.onset_s + edge_s, part.offset_s - edge_s] / STEP_S).astype(int)
    for note, own in enumerate(evidence):
        first, last = (middle[note] - own.first_step).clip(0, own.odds.sounds.shape[1] - 1)
        sums = own.odds.sounds[:, first : last + 1].cumsum(1)
        best = sums.max(0)
        stop = best.argmax() if best.max() > _LEAST_SOUNDED else len(best) - 1
        odds[note, :-1] = sums[:, stop] / (stop + 1)
    odds = np.exp(odds - odds.max(1, keepdims=True))
    return odds / odds.sum(1, keepdims=True)


def onset_probabilities(heard: Heard, part: Part) -> np.ndarray:
    """That each note begins within _NEAR_STEPS of its onset, or -1 where nothing was recorded."""
    near = np.rint(part.onset_s / STEP_S).astype(int)[:, None] + np.arange(-_NEAR_STEPS, _NEAR_STEPS + 1)
    notes = zip(near, part.pitch[:, None], note_instruments(part), strict=True)
    odds = np.reshape([heard.at(*note).begins for note in notes], near.shape)
    total = (1 / (1 + np.exp(-odds))).sum(1)
    return np.nan_to_num(np.minimum(total * STEP_S / EDGE_S, 1), nan=-1).round(2)


def tempered(likely: np.ndarray) -> np.ndarray:
    """One player's `probabilities`, which say less if the note model is unsure of many of their notes.

    It is then hearing something unlike its training data, such as an operatic voice, and errs more often.
    """
    sureness = likely.max(1).mean() if len(likely) else 1
    learned = np.append(1 - _LEARNED_FAULTS, np.full(len(DEPARTURES), _LEARNED_FAULTS / len(DEPARTURES)))
    found = learned * (likely / learned) ** (sureness**_TEMPERING)
    return found / found.sum(1, keepdims=True)


def calibrated(likely: np.ndarray) -> np.ndarray:
    """The `probabilities` of a performance's notes, under its own share of faults.

    The note model learned from scores with many faults. A professional has almost none, and a beginner
    several, so their share is estimated too, by expectation and maximization.
    """
    share = _USUAL_FAULTS
    for _ in range(_ROUNDS):
        ratio = share / (1 - share) / (_LEARNED_FAULTS / (1 - _LEARNED_FAULTS))
        found = likely * np.append(1, np.full(len(DEPARTURES), ratio))
        found /= found.sum(1, keepdims=True)
        share = (found[:, 1:].sum() + _USUAL_FAULTS * _USUAL_NOTES) / (len(found) + _USUAL_NOTES)
    return found
