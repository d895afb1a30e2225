"""Frame levels of long signals, for bringing them to a model's level."""

import numpy as np

from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.core.segments import cut

LEVEL_DB = -26.0  # of one player, where no model has its own
_BLOCK_FRAMES = 1024


def frame_power(audio: np.ndarray, grid: Grid = GRID) -> np.ndarray:
    """The mean square of the hop around each frame."""
    count = grid.frame_count(len(audio))
    hop = grid.hop_samples
    starts = range(-(hop // 2), count * hop - hop // 2, _BLOCK_FRAMES * hop)
    blocks = (cut(audio, start, _BLOCK_FRAMES * hop).astype(np.float32).reshape(-1, hop) for start in starts)
    return np.concatenate([np.einsum("tn,tn->t", hops, hops) for hops in blocks])[:count] / hop


def sounding_players(parts: tuple[Part, ...], frames: int, grid: Grid = GRID) -> np.ndarray:
    """[frames]: how many of the parts have a note."""
    return np.sum([part.note_at(grid.time_s(frames)) != REST for part in parts], axis=0)


def player_level_db(audio: np.ndarray, parts: tuple[Part, ...], grid: Grid = GRID) -> float:
    """The median level of one player while the score sounds, with the power shared equally."""
    power = frame_power(audio, grid).astype(float)
    players = sounding_players(parts, len(power), grid)
    audible = (players > 0) & (power > 1e-6 * power.max())
    typical = np.median(power[audible] / players[audible]) if audible.any() else power.mean()
    return float(10 * np.log10(typical + 1e-30))
