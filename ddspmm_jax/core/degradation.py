"""What a recording has lost, apart from what its room does."""

import numpy as np

from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.signals import Tensor

Spans = tuple[tuple[float, float], ...]  # starts and ends, in seconds
BAND_EDGE_HZ = 100.0  # the width of a band limit's slope
_WINDOW_REACH_S = 0.04  # a frame so near a missing span hears its edge


def band_gain(frequency_hz: Tensor, band_hz: Tensor) -> Tensor:
    """From 1 within the band to 0 at its limit."""
    inside = ((band_hz - frequency_hz) / BAND_EDGE_HZ).clip(0, 1)
    return inside**2 * (3 - 2 * inside)


def within(time_s: np.ndarray, spans_s: Spans, margin_s: float = 0.0) -> np.ndarray:
    """Whether each time lies in one of the spans."""
    starts_s, ends_s = np.sort(np.reshape(spans_s, (-1, 2)), axis=0).T
    return (starts_s - margin_s).searchsorted(time_s, "right") > (ends_s + margin_s).searchsorted(
        time_s, "right"
    )


def observed_frames(frames: int, missing_s: Spans, grid: Grid = GRID) -> np.ndarray:
    """[frames]: whether each frame's window lies clear of the missing spans."""
    return ~within(grid.time_s(frames), missing_s, _WINDOW_REACH_S)
