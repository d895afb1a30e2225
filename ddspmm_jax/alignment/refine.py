"""Each voice's own onsets and offsets, from the harmonics that it does not share with the others."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment.sections import WRITTEN_S
from ddspmm_jax.alignment.spectra import BANDS, FINE_FRAME_S, LOWEST_PITCH
from ddspmm_jax.alignment.templates import comb, dies_away, others, sounding
from ddspmm_jax.core.score import GRACE, Part, Score
from ddspmm_jax.core.signals import midi_to_hz

_REACH_FRAMES = 30  # an onset is sought this far either side of the warped one
_STEP_FRAMES = 10  # levels are compared within this long before and after a candidate
_SPREAD_S = (0.12, 0.07)  # of an onset about the warped one, then about its chord's mean
_SPREAD_COST = 0.15
# The costs of a note that is shorter, and of one that is longer, than its neighbours' tempo has it.
_HURRY_COST = 0.5
_LINGER_COST = 0.35
_TEMPO_STROKES = 6  # on each side
_SPEAKING_S = 0.01  # a bowed or blown note begins this long before the middle of its rise
_BLOCK_NOTES = 32
_RELEASE_RATIO = 0.28  # a note ends where its level stays under this share of its held level
_SHORTEST_GAP_S = 0.04
_LONGEST_OVERHANG_S = 0.3
_SHORTEST_STRUCK_S = 0.06

# How much a partial in one band shows in another, through the short window and vibrato.
_BAND_HZ = midi_to_hz(LOWEST_PITCH + np.arange(BANDS))
_LEAKAGE = np.exp(-(((_BAND_HZ[:, None] - _BAND_HZ) / (20 + 0.025 * _BAND_HZ)) ** 2)).astype(np.float32)

_BESIDE_S = 0.1  # notes this near an onset mask it, or lead into it
_INSIDE_S = 0.05  # other notes that overlap by less do not mask a note
_BAND_FLOOR = 0.2  # of a band's own peak
_NOTE_FLOOR = 0.003  # of the strongest band's
_FALL_WEIGHT = 0.9  # of the old note's fall, against the new note's rise
_DIP_WEIGHT = 0.3  # of a dip between the two
_TELLING_DIP = 0.12  # in log level; a steady note's dips are scaled up to it
_HELD_QUANTILE = 0.85  # of a note's levels, which is taken for its held level
_SLACK_S = 0.03  # lengths are known no closer than this
_RHYTHM_SPREAD = 0.2  # of the log of a length, about what the tempo has
_KEPT_SHARE = 0.4  # of its warped length, which a note keeps
_KEPT_S = 0.1  # or this, if that is less


def own_bands(pitch: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """[notes, BANDS]: weights on each note's harmonics. They sum to less where few are its own."""
    own = comb(pitch)
    weight = own**0.7 * (own / (own + rivals @ _LEAKAGE + 1e-9)) ** 2
    return weight / (weight.sum(axis=1, keepdims=True) + 0.3)


def _moved(level: np.ndarray, frames: int) -> np.ndarray:
    """The level `frames` after each candidate onset."""
    return level[:, _STEP_FRAMES + frames : level.shape[1] - _STEP_FRAMES + frames]


def _step(level: np.ndarray) -> np.ndarray:
    """How much higher the level is after each candidate than before it."""
    return np.mean([_moved(level, lag) - _moved(level, -lag) for lag in range(1, _STEP_FRAMES)], axis=0)


def _dip(level: np.ndarray) -> np.ndarray:
    """How much lower the level is just before each candidate than on both sides."""
    return (_moved(level, -10) + _moved(level, 6)) / 2 - _moved(level, -2)


def _candidates(bands: np.ndarray, part: Part, other_parts: Sequence[Part]) -> tuple[np.ndarray, np.ndarray]:
    """Two arrays [notes, candidates]: times, and how much each looks like the note's onset.

    The new note's harmonics rise as the old note's fall. A repeated note follows a dip.
    """
    rivals = sounding(other_parts, part.onset_s - _BESIDE_S, part.onset_s + _BESIDE_S)
    previous = np.roll(part.pitch, 1)
    joined = (part.onset_s - np.append(-np.inf, part.offset_s[:-1]) < _BESIDE_S)[:, None]
    repeated = joined & (previous == part.pitch)[:, None]
    changed = joined & ~repeated
    other = part.mark("other_pitch")  # on which a trill may begin
    new_bands, other_bands = (
        own_bands(pitch, rivals + changed * comb(previous)) for pitch in (part.pitch, other)
    )
    new_bands[other >= 0] = (new_bands + other_bands)[other >= 0] / 2
    old_bands = changed * own_bands(previous, rivals + comb(part.pitch))

    reach = _REACH_FRAMES + _STEP_FRAMES
    frames = np.round(part.onset_s / FINE_FRAME_S).astype(int)[:, None] + np.arange(-reach, reach + 1)
    new, old = np.empty((2, *frames.shape))
    for notes in np.array_split(np.arange(len(frames)), -(-len(frames) // _BLOCK_NOTES)):
        local = bands.take(frames[notes], axis=0, mode="clip")
        local[frames[notes] < 0] = 0
        # Each band is floored 14 dB under its own peak, so that weak harmonics count and noise does not.
        peak = local.max(axis=1, keepdims=True)
        level = np.log(local + (_BAND_FLOOR * peak + _NOTE_FLOOR * peak.max(axis=2, keepdims=True) + 1e-9))
        new[notes], old[notes] = (
            (level @ weights[notes, :, None])[..., 0] for weights in (new_bands, old_bands)
        )

    change = _step(new) - _FALL_WEIGHT * _step(old) + _DIP_WEIGHT * _dip(new + old)
    again = _dip(new) + 0.5 * _step(new)
    # A slight dip is telling in a note that is otherwise steady.
    again *= np.maximum(_TELLING_DIP / (np.median(np.abs(again), axis=1, keepdims=True) + 0.02), 1)
    evidence = np.where(repeated, again, change)
    frames = _moved(frames, 0)
    lead_s = 0 if dies_away(part).all() else _SPEAKING_S
    return frames * FINE_FRAME_S - lead_s, evidence - 100 * ((frames < 0) | (frames >= len(bands)))


def _best_onsets_s(time_s: np.ndarray, gain: np.ndarray, rhythm: np.ndarray) -> np.ndarray:
    """The candidates with the most gain in all, their own and that of the steps between them."""
    steps = np.lib.stride_tricks.sliding_window_view(rhythm, gain.shape[1], axis=1)[..., ::-1]
    total = gain[0]
    every = np.arange(gain.shape[1])
    back = np.zeros(gain.shape, np.int8)
    for note in range(1, len(gain)):
        options = total + steps[note - 1]
        back[note] = before = options.argmax(axis=1)
        total = options[every, before] + gain[note]
    choice = int(total.argmax())
    onset_s = np.empty(len(gain))
    for note in reversed(range(len(gain))):
        onset_s[note] = time_s[note, choice]
        choice = back[note, choice]
    ramp_s = 1e-3 * np.arange(len(onset_s))  # keeps the order even of notes that have no room
    return np.maximum.accumulate(np.maximum(onset_s, 0) - ramp_s) + ramp_s


def _offsets_s(bands: np.ndarray, part: Part, other_parts: Sequence[Part], onset_s: np.ndarray) -> np.ndarray:
    """Each note lasts until its own harmonics fade, or else until the next note."""
    next_s = np.append(onset_s[1:], max(len(bands) * FINE_FRAME_S, onset_s[-1] + FINE_FRAME_S))
    offset_s = np.clip(part.offset_s + _LONGEST_OVERHANG_S, onset_s + FINE_FRAME_S, next_s)
    rivals = sounding(other_parts, part.onset_s + _INSIDE_S, part.offset_s - _INSIDE_S)
    other = part.mark("other_pitch")
    weights = own_bands(part.pitch, rivals) + (other >= 0)[:, None] * own_bands(other, rivals)
    spans = np.round(np.stack([onset_s, offset_s], axis=1) / FINE_FRAME_S).astype(int)
    # A struck note fades while it is held, so only the score can say where it ends.
    struck = dies_away(part)
    written_s = np.where(part.offset_s < np.append(part.onset_s[1:], np.inf) - 1e-3, part.offset_s, next_s)
    offset_s[struck] = np.clip(written_s, onset_s + _SHORTEST_STRUCK_S, next_s)[struck]
    for note in np.flatnonzero(~struck):
        first, last = spans[note]
        # A mean of roots follows the many harmonics that stop, not the one that a neighbour holds.
        level = (bands[first:last] ** (1 / 3) @ weights[note]) ** 3 + 1e-20
        if len(level) < 8:
            continue
        body = level[:-3]  # the last frames already hear the next note
        held_level = np.sort(body)[round(_HELD_QUANTILE * (len(body) - 1))]
        held = np.cumsum(np.log(level / (_RELEASE_RATIO * held_level)).clip(-1, 1))
        peak = int(body.argmax())
        found_s = onset_s[note] + (peak + held[peak:].argmax() + 1) * FINE_FRAME_S
        if found_s < offset_s[note] - _SHORTEST_GAP_S:
            offset_s[note] = found_s
    return offset_s


class _Strokes(NamedTuple):
    """A player's attacks. The notes of a chord share one, even if the bow reaches the upper strings later."""

    warped_s: np.ndarray
    time_s: np.ndarray  # [strokes, candidates]
    evidence: np.ndarray
    rhythm: np.ndarray
    of_notes: dict[int, np.ndarray]  # for each voice


def _rhythm(
    time_s: np.ndarray, warped_s: np.ndarray, written_s: np.ndarray, shortest_s: np.ndarray
) -> np.ndarray:
    """[strokes - 1, lengths]: the gain of each length from one stroke's candidates to the next one's.

    A note keeps some of its length, and is seldom much shorter than the tempo around it would have it.
    """
    length_s = np.diff(time_s[:, :1], axis=0) + FINE_FRAME_S * np.arange(
        -2 * _REACH_FRAMES, 2 * _REACH_FRAMES + 1
    )
    steps_s = np.nan_to_num(np.diff(written_s))
    timed = steps_s > 0
    usual_s = np.zeros(len(steps_s))
    if timed.any():
        pace = np.pad(np.diff(warped_s)[timed] / steps_s[timed], _TEMPO_STROKES, "symmetric")
        around = np.lib.stride_tricks.sliding_window_view(pace, 2 * _TEMPO_STROKES + 1)
        usual_s[timed] = steps_s[timed] * np.median(around, axis=1)
    ratio = np.log((np.maximum(length_s, 0) + _SLACK_S) / (usual_s[:, None] + _SLACK_S))
    cost = np.where(ratio < 0, _HURRY_COST, _LINGER_COST) * np.log1p((ratio / _RHYTHM_SPREAD) ** 2)
    return -cost * timed[:, None] - 100 * np.maximum(shortest_s[:, None] - length_s, 0)


def _strokes(bands: np.ndarray, parts: Sequence[Part], voices: Sequence[int]) -> _Strokes:
    warped_s = np.unique(np.concatenate([parts[k].onset_s for k in voices]))
    of_notes = {k: warped_s.searchsorted(parts[k].onset_s) for k in voices}
    time_s, evidence = np.zeros((2, len(warped_s), 2 * _REACH_FRAMES + 1))
    count = np.zeros(len(warped_s))
    shortest_s = np.minimum(_KEPT_SHARE * np.diff(warped_s), _KEPT_S)
    written_s = warped_s.copy()
    for k, stroke in of_notes.items():
        time_s[stroke], own = _candidates(bands, parts[k], others(parts, k))
        evidence[stroke] += own
        count[stroke] += 1
        # The score does not say when a grace note comes, nor the note after it.
        grace = parts[k].mark("ornament") == GRACE
        written_s[stroke] = np.where(grace | np.roll(grace, 1), np.nan, parts[k].marks[WRITTEN_S])
        direct = stroke[:-1][np.diff(stroke) == 1]
        shortest_s[direct] = np.maximum(shortest_s[direct], _SLACK_S)
    evidence /= np.sqrt(count)[:, None]
    return _Strokes(warped_s, time_s, evidence, _rhythm(time_s, warped_s, written_s, shortest_s), of_notes)


def refine(bands: np.ndarray, parts: Sequence[Part]) -> list[Part]:
    """Warped parts, each player's with their own timing. `bands` are the recording's `fine_bands`."""
    playing = [[k for k in voices if len(parts[k].pitch)] for voices in Score(tuple(parts)).players]
    players = [_strokes(bands, parts, voices) for voices in playing if voices]
    expected_s = [player.warped_s for player in players]
    _, chord = np.unique(np.round(np.concatenate(expected_s), 3), return_inverse=True)
    ends = np.cumsum([len(near_s) for near_s in expected_s])[:-1]
    for spread_s in _SPREAD_S:
        # A heavy-tailed prior: a clear onset wins wherever it is, and a hidden one follows its chord.
        onsets_s = [
            _best_onsets_s(
                player.time_s,
                player.evidence
                - _SPREAD_COST * np.log1p(((player.time_s - near_s[:, None]) / spread_s) ** 2),
                player.rhythm,
            )
            for player, near_s in zip(players, expected_s, strict=True)
        ]
        chord_s = np.bincount(chord, np.concatenate(onsets_s)) / np.bincount(chord)
        expected_s = np.split(chord_s[chord], ends)
    refined = list(parts)
    for player, stroke_s in zip(players, onsets_s, strict=True):
        for k, stroke in player.of_notes.items():
            offset_s = _offsets_s(bands, parts[k], others(parts, k), stroke_s[stroke])
            refined[k] = dataclasses.replace(parts[k], onset_s=stroke_s[stroke], offset_s=offset_s)
    return refined
