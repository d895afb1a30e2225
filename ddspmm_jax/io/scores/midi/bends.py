"""Microtones, which MIDI holds as a pitch bend that stays the same through a note."""

from collections.abc import Sequence

import numpy as np

from ddspmm_jax.io.scores.midi import events as smf
from ddspmm_jax.io.scores.midi.events import Setting

FULL_BEND = 8192
_USUAL_RANGE_SEMITONES = 2
_SLACK_SEMITONES = 0.02
_EDGE_SHARE = 0.1  # of a note: programs send its bend a little late, or the next one's a little early


def bend_value(semitones: float) -> int:
    """The pitch wheel's distance from its centre, under the usual range."""
    return round(FULL_BEND * semitones / _USUAL_RANGE_SEMITONES)


def held_bends(settings: Sequence[Setting], spans: np.ndarray) -> np.ndarray:
    """Semitones for each of a channel's notes, from their first and last ticks. 0 where the bend moves."""
    ticks, semitones = _bends(settings).T
    edge = _EDGE_SHARE * (spans[:, 1] - spans[:, 0])
    first = np.searchsorted(ticks, spans[:, 0] + edge, side="right") - 1
    last = np.searchsorted(ticks, spans[:, 1] - edge, side="right") - 1
    moves = np.cumsum(np.diff(semitones, prepend=0) != 0)
    return semitones[first] * (moves[first] == moves[last])


def quarter_tones(semitones: np.ndarray) -> np.ndarray:
    """The bends that are written quarter tones. Any other is taken for expression or tuning, and is 0."""
    halves = np.floor(semitones) + 0.5
    return halves * (np.abs(semitones - halves) < _SLACK_SEMITONES)


def _bends(settings: Sequence[Setting]) -> np.ndarray:
    """[changes, 2]: tick and semitones. Registered parameter 0 is the bend's range."""
    changes = [(-np.inf, 0.0)]
    parameter: dict[int, int] = {}
    range_semitones = _USUAL_RANGE_SEMITONES
    for tick, controller, _, value in settings:
        if controller == smf.BEND:
            changes.append((tick, range_semitones * (value - FULL_BEND) / FULL_BEND))
        elif controller in smf.REGISTERED:
            parameter[controller] = value
        elif controller in smf.UNREGISTERED:
            parameter.clear()
        elif controller == smf.DATA and parameter == dict.fromkeys(smf.REGISTERED, 0):
            range_semitones = value
    return np.array(changes)
