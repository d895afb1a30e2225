"""Where a score's partials lie too close for the spectra: among many players, and in very low notes."""

from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment.templates import VERY_LOW_PITCH, dies_away
from ddspmm_jax.core.score import Part, Score

_MANY_PLAYERS = 7  # at once
_RING_S = 0.4
_DENSE_SHARE = 0.25  # of the notes


def in_tutti(parts: Sequence[Part]) -> list[np.ndarray]:
    """For each note of each part, whether so many play that a partial's presence or absence says little."""
    players = Score(tuple(parts)).players
    if len(players) < _MANY_PLAYERS:
        return [np.zeros(len(part.pitch), bool) for part in parts]

    def playing(start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
        sounds = np.array([x.onset_s.searchsorted(end_s) > x.offset_s.searchsorted(start_s) for x in parts])
        return np.sum([sounds[voices].any(axis=0) for voices in players], axis=0)

    return [playing(part.onset_s - _RING_S, part.offset_s) >= _MANY_PLAYERS for part in parts]


def is_large_ensemble(parts: Sequence[Part]) -> bool:
    """Whether much of the music is played by so many at once."""
    tutti = np.concatenate(in_tutti(parts))
    return bool(tutti.sum() > _DENSE_SHARE * len(tutti))


def is_dense(parts: Sequence[Part]) -> bool:
    """Whether the spectrum between the partials holds their skirts, and so overstates the noise."""
    very_low = ((part.pitch < VERY_LOW_PITCH) & ~dies_away(part) for part in parts)
    return is_large_ensemble(parts) or any(low.sum() > _DENSE_SHARE * len(low) for low in very_low)
