"""A score as the note model is given it: a piano roll for each instrument."""

from collections.abc import Sequence

import numpy as np

from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.instruments import KEYBOARDS, SINGERS, URMP_CODES
from ddspmm_jax.core.microtones import nearest_key
from ddspmm_jax.core.score import ANY_INSTRUMENT, REST, Part
from ddspmm_jax.transcription.spectra import PITCHES, STEP_S

UNSCORED = "unscored"  # whoever plays besides the instruments that are named
INSTRUMENTS = (*URMP_CODES.values(), "voice", "piano", ANY_INSTRUMENT, UNSCORED)
STRUCK = INSTRUMENTS.index("piano")

_ONSET_S = 0.1  # half the width of an onset in a roll


def instrument_of(part: Part) -> int:
    """Its place in INSTRUMENTS. All singers share one, and so does all that is struck or plucked."""
    name = "voice" if part.instrument in SINGERS else part.instrument
    name = "piano" if name in (*KEYBOARDS, "guitar") else name
    return INSTRUMENTS.index(name if name in INSTRUMENTS else ANY_INSTRUMENT)


def pitch_index(pitch: np.ndarray) -> np.ndarray:
    """The place in PITCHES that is nearest to each."""
    return (nearest_key(pitch) - PITCHES[0]).clip(0, len(PITCHES) - 1)


def pulses(edges_s: np.ndarray, pitch: np.ndarray, time_s: np.ndarray, half_width_s: float) -> np.ndarray:
    """[times, PITCHES]: a triangle around each edge, at its pitch."""
    roll = np.zeros((len(PITCHES), len(time_s)), np.float32)
    np.maximum.at(roll, pitch_index(pitch), 1 - np.abs(time_s - edges_s[:, None]) / half_width_s)
    return roll.T


def held(part: Part, time_s: np.ndarray) -> np.ndarray:
    """[times, PITCHES]: 1 where the part has a note."""
    pitch = part.pitch_at(time_s)
    return (pitch_index(pitch)[:, None] == np.arange(len(PITCHES))) & (pitch != REST)[:, None]


def note_instruments(part: Part) -> np.ndarray:
    """`instrument_of` for each note, since a bowed instrument may pluck some."""
    return np.where(part.mark("plucked"), STRUCK, instrument_of(part))


def last_pitches(part: Part) -> np.ndarray:
    """The pitch at which each note ends: the next note's if it slides, and otherwise its own."""
    return np.where(part.mark("slides"), np.append(part.pitch[1:], part.pitch[-1:]), part.pitch)


def written_rolls(parts: Sequence[Part], instruments: Sequence[int], frames: range) -> np.ndarray:
    """[frames, PITCHES, instruments, 2]: where each has a note, and where one begins."""
    time_s = np.array(frames) * FRAME_S + STEP_S / 2
    rolls = np.zeros((len(frames), len(PITCHES), len(instruments), 2), np.float32)
    for part in parts:
        near = (part.offset_s > time_s[0] - _ONSET_S) & (part.onset_s < time_s[-1] + _ONSET_S)
        for instrument in np.unique(note_instruments(part)[near]):
            notes = part.take(near & (note_instruments(part) == instrument))
            roll = np.stack([held(notes, time_s), pulses(notes.onset_s, notes.pitch, time_s, _ONSET_S)], -1)
            own = rolls[:, :, list(instruments).index(instrument)]
            np.maximum(own, roll, out=own)
    return rolls
