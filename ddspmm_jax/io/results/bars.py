"""bars.csv: a row per bar as played, which makes the tempo curve."""

from pathlib import Path

import numpy as np

from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.delimited import figure

_SQUEEZED_S = 2.0
_SQUEEZED_RATIO = 1.3


def tempos_bpm(estimate: Estimate) -> np.ndarray:
    """Each bar's. It is NaN where the recording breaks off, and the notes that were left are crowded in."""
    bars = estimate.score.bars
    length_s = estimate.audio.shape[1] / estimate.grid.rate_hz
    tempos = np.array([60 * bar.quarters / max(bar.end_s - bar.start_s, 0.001) for bar in bars])
    last = np.array([bar.end_s > length_s - _SQUEEZED_S for bar in bars], bool)
    if (~last).sum() >= 2:
        tempos[last & (tempos > _SQUEEZED_RATIO * np.median(tempos[~last][-8:]))] = np.nan
    return tempos


def write_bars(estimate: Estimate, path: Path) -> None:
    """bars.csv: each bar as it was played, with its tempo."""
    lines = ["bar,time_s,tempo_bpm,duration_s,movement"]
    for bar, tempo in zip(estimate.score.bars, tempos_bpm(estimate), strict=True):
        lines.append(
            f"{bar.number},{bar.start_s + estimate.start_s:z.3f},{figure(tempo, 2)},"
            f"{max(bar.end_s - bar.start_s, 0.001):.3f},{bar.movement}"
        )
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
