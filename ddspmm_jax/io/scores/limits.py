"""How large a score may be. Each reader checks as soon as it can count, so that a refusal is quick."""

import numpy as np

from ddspmm_jax.core.errors import InputError, rounded_up
from ddspmm_jax.core.score import MAX_SOURCES

MAX_NOTES = 200_000
MAX_BARS = 50_000
MAX_VOICES = 4 * MAX_SOURCES  # each costs as much as a player, except on a keyboard
MAX_SCORE_S = 4 * 3600  # twice a recording's: an unaligned score may be slower than the players


def check_size(label: object, players: int = 0, notes: int = 0, bars: int = 0, end_s: float = 0.0) -> None:
    """Refuses a score with too many players, notes or bars, or too long. `label` names it."""
    if players > MAX_SOURCES:
        raise InputError(f"{label} has {players} parts; the limit is {MAX_SOURCES}. Remove some.")
    if notes > MAX_NOTES:
        raise InputError(f"{label} has more notes than the limit of {MAX_NOTES}. Split it by movement.")
    if end_s > MAX_SCORE_S:
        raise InputError(
            f"{label} lasts {rounded_up(end_s / 3600)} hours; the limit is {MAX_SCORE_S // 3600}. "
            "Check its tempo and that its times are in seconds, or split it by movement."
        )
    if bars > MAX_BARS:
        raise InputError(f"{label} has more bars than the limit of {MAX_BARS}. Split it by movement.")


def check_notes(label: object, notes: np.ndarray) -> None:
    """Refuses `notes` [count, 3] with an impossible time or pitch."""
    if not np.isfinite(notes).all() or (notes < 0).any() or (notes[:, 2] > 127).any():
        raise InputError(f"{label} has a note with an impossible time or pitch. Correct or remove it.")
