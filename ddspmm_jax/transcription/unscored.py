"""Players whom the score lacks, from the log-odds that an unscored note sounds, [frames, PITCHES]."""

import numpy as np

from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import ANY_INSTRUMENT, REST, Part
from ddspmm_jax.dsp.pitch import cheapest_path, notes_from_pitches
from ddspmm_jax.transcription.spectra import PITCHES

# Chosen on Bach10's 03 and 05 and URMP's 20 and 24, dry and in rooms, whole and with each part left out.
_LIKELY_ODDS = -1.0  # the note model expects a complete score
_LEAST_SHARE = 0.12  # of the time
_LEAST_S = 1.0
_REST_ODDS = -4.0  # a player who is known to be there is followed where they are covered too
_CHANGE_COST = 4.0  # of a new note or a rest, in log-odds
_LEAP_COST = 0.3  # of each semitone to it
_BUSIEST_FRAMES = 63


def has_players(odds: np.ndarray, count: int) -> bool:
    """Whether so many unscored notes often sound at once."""
    frames = np.count_nonzero((odds > _LIKELY_ODDS).sum(1) >= count)
    return bool(frames >= max(_LEAST_SHARE * len(odds), _LEAST_S / FRAME_S))


def strongest_line(odds: np.ndarray) -> Part:
    """The most likely notes of one player."""
    states = np.append(PITCHES, REST)
    leaps = np.pad(np.abs(PITCHES[:, None] - PITCHES), (0, 1))
    moves = (_CHANGE_COST + _LEAP_COST * leaps) * (states[:, None] != states)
    costs = -np.pad(np.nan_to_num(odds, nan=_REST_ODDS), ((0, 0), (0, 1)), constant_values=_REST_ODDS)
    return notes_from_pitches(states[cheapest_path(costs, moves)], ANY_INSTRUMENT)


def missing_player_warning(odds: np.ndarray, start_s: float, has_stem: bool) -> tuple[str, ...]:
    """The warning, if there is cause, for an excerpt that begins `start_s` into the recording."""
    if not has_players(odds, 1):
        return ()
    sounding = (odds > _LIKELY_ODDS).any(1)
    busiest = np.convolve(sounding, np.hanning(_BUSIEST_FRAMES), "same").argmax()
    minutes, seconds = divmod(round(start_s + busiest * FRAME_S), 60)
    remedy = (
        "It is in stems/rest.wav." if has_stem else "Add the part, or give it a stem of its own with --rest."
    )
    return (
        f"A player seems to be missing from the score: for {sounding.mean():.0%} of the time, as at "
        f"{minutes}:{seconds:02}, notes sound that no part has. {remedy}",
    )
