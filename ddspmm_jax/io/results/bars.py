"""bars.csv: a row per bar as played, which makes the tempo curve."""

from pathlib import Path

from ddspmm_jax.core.estimate import BaseEstimate


def write_bars(estimate: BaseEstimate, path: Path) -> None:
    lines = ["bar,time_s,tempo_bpm,duration_s,movement"]
    for bar in estimate.score.bars:
        duration_s = max(bar.end_s - bar.start_s, 0.001)
        lines.append(
            f"{bar.number},{bar.start_s + estimate.start_s:z.3f},{60 * bar.quarters / duration_s:.2f},"
            f"{duration_s:.3f},{bar.movement}"
        )
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
