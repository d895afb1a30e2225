"""The paper's picture of trajectories: F0, loudness and MFCCs against the truth."""

from pathlib import Path

import numpy as np

from ddspmm_jax.core.grid import FRAME_S


def draw_trajectories(
    title: str, truth: dict[str, list], methods: dict[str, dict[str, list]], path: Path
) -> None:
    """Each argument holds `rows.curves` of one source. There is a column for each method."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * (len(methods) + 1), 7), layout="constrained")
    axes = figure.subplots(3, len(methods) + 1, sharex=True, sharey="row", squeeze=False)
    voiced = np.array(truth["f0_hz"]) > 0
    time_s, limit = np.arange(len(voiced)) * FRAME_S, np.percentile(np.abs(truth["mfccs"]), 98)
    for (name, curves), (pitch, level, timbre) in zip(
        ({"truth": truth} | methods).items(), axes.T, strict=True
    ):
        for shown, colour in ((truth, "0.6"), (curves, "C0")):
            pitch.plot(time_s, np.where(voiced, shown["f0_hz"], np.nan), colour, linewidth=1)
            level.plot(time_s, shown["level_db"], colour, linewidth=1)
        extent = (0, time_s[-1] + FRAME_S, 0.5, 12.5)
        timbre.imshow(
            np.transpose(curves["mfccs"]),
            "RdBu_r",
            aspect="auto",
            vmin=-limit,
            vmax=limit,
            origin="lower",
            extent=extent,
        )
        pitch.set_title(name)
        timbre.set_xlabel("time, s")
    for axis, label in zip(axes[:, 0], ("F0, Hz", "loudness, dB", "MFCC"), strict=True):
        axis.set_ylabel(label)
    axes[1, 0].set_ylim(max(truth["level_db"]) - 50, max(truth["level_db"]) + 5)
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=90)
