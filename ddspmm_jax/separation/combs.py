"""Where the players' partials lie above the band that is synthesized, for the stems' masks."""

import numpy as np

from ddspmm_jax.estimates.estimate import Estimate

_ERROR = 0.006  # of an estimated pitch: 10 cents
_FLOOR = 0.05  # of the power lies between the partials


def combs(estimate: Estimate, time_s: np.ndarray, window_s: float, bins_hz: np.ndarray) -> np.ndarray:
    """[players, times, bins], about one on average: how each player's power is spread under these windows."""
    offsets_s = np.linspace(-0.5, 0.5, 9)[1:-1] * window_s
    frames = np.rint((time_s[:, None] + offsets_s) / estimate.grid.frame_s).astype(int)
    frames = frames.clip(0, len(estimate.frame_time_s) - 1)
    f0_hz, level_db = (x[:, frames].astype(float) for x in estimate.voices[:2])
    power = 10 ** (np.maximum(level_db, -200) / 10) * np.cos(np.pi * offsets_s / window_s) ** 4
    mean_hz = np.average(f0_hz, axis=-1, weights=power, keepdims=True)
    variance = np.average((f0_hz / mean_hz - 1) ** 2, axis=-1, weights=power, keepdims=True) + _ERROR**2
    partial = np.float32(bins_hz) / np.float32(mean_hz)
    # A wrapped Cauchy distribution: it turns flat where vibrato or a change of note blurs the partials.
    sharpness = np.exp(-2 * np.pi**2 * np.float32(variance) * partial**2)
    inharmonic = [bool(part.source_model) for part in estimate.score.parts]
    sharpness[inharmonic] = 0
    comb = (1 - sharpness**2) / (1 + sharpness**2 - 2 * sharpness * np.cos(2 * np.pi * partial))
    weight = np.float32(power.sum(axis=-1, keepdims=True))
    firsts = [voices[0] for voices in estimate.score.players]
    return _FLOOR + (1 - _FLOOR) * np.add.reduceat(weight * comb, firsts) / np.add.reduceat(weight, firsts)
