"""Frame levels of long signals, for bringing them to a model's level."""

import numpy as np

from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES, frame_count
from ddspmm_jax.core.score import REST, Part

LEVEL_DB = -26.0  # of one player, where no model has its own


def frame_power(audio: np.ndarray) -> np.ndarray:
    """The mean square of the hop around each frame."""
    count = frame_count(len(audio))
    hops = np.pad(audio.astype(np.float32, copy=False), HOP_SAMPLES)[HOP_SAMPLES // 2 :]
    hops = hops[: count * HOP_SAMPLES].reshape(count, HOP_SAMPLES)
    return np.einsum("tn,tn->t", hops, hops) / HOP_SAMPLES


def player_level_db(audio: np.ndarray, parts: tuple[Part, ...]) -> float:
    """The median level of one player while the score sounds, with the power shared equally."""
    power = frame_power(audio).astype(float)
    time_s = np.arange(len(power)) * FRAME_S
    players = np.sum([part.note_at(time_s) != REST for part in parts], axis=0)
    heard = (players > 0) & (power > 1e-6 * power.max())
    typical = np.median(power[heard] / players[heard]) if heard.any() else power.mean()
    return float(10 * np.log10(typical + 1e-30))
