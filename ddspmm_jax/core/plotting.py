"""Curves, and the steps that led to them, with Matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ddspmm_jax.core.signals import SynthParams, Tensor

_SHOWN_STEPS = 6
_RANGE_DB = 45.0  # under a player's loudest frame; a softer one's F0 means nothing, and is not drawn
_MARGIN_RATIO = 1.12  # of the F0 axis beyond the result's range, which early steps may leave far behind


def _draw_player(
    axes: Any, time_s: np.ndarray, curves: Sequence[tuple[np.ndarray, np.ndarray, dict]]
) -> None:
    """Each of `curves` is F0, loudness and a style. The last one is the result."""
    f0_hz, loudness_db, _ = curves[-1]
    sounding = loudness_db >= loudness_db.max() - _RANGE_DB
    for step_hz, step_db, style in curves:
        axes[0].plot(time_s, np.where(sounding, step_hz, np.nan), **style)
        axes[1].plot(time_s, step_db, **style)
    axes[0].set(ylim=(f0_hz[sounding].min() / _MARGIN_RATIO, f0_hz[sounding].max() * _MARGIN_RATIO))
    axes[1].set(ylim=(loudness_db.max() - _RANGE_DB, loudness_db.max() + 6), ylabel="loudness, dB")
    axes[0].set(ylabel="F0, Hz")


def plot_curves(
    time_s: np.ndarray,
    names: Sequence[str],
    params: SynthParams,
    trajectory: SynthParams | None = None,
    losses: Tensor = None,
) -> Any:
    """A figure with a row for each player of `params`, [players, frames], and one for any `losses`, [steps].

    Some steps of a `trajectory`, [steps, players, frames], lie under the result.
    """
    from matplotlib import colormaps, pyplot

    rows = len(names) + (losses is not None)
    figure = pyplot.figure(figsize=(11, 2.1 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, 2)
    count = len(trajectory.f0_hz) if trajectory else 0
    shown = np.unique(np.linspace(0, count - 1, min(count, _SHOWN_STEPS), endpoint=False).astype(int))
    for player, name in enumerate(names):
        curves = []
        for step in shown if trajectory else ():
            style = {
                "color": colormaps["viridis_r"](step / count),
                "linewidth": 0.7,
                "label": f"step {step + 1}",
            }
            curves.append((*(np.asarray(x[step, player]) for x in (trajectory or ())[:2]), style))
        style = {"color": "black", "linewidth": 1.0, "label": "result"}
        curves.append((*(np.asarray(x[player]) for x in params[:2]), style))
        axes = [figure.add_subplot(grid[player, column], xlabel="time, s") for column in range(2)]
        _draw_player(axes, time_s, curves)  # type: ignore[arg-type]
        axes[0].set_title(name, loc="left", parse_math=False)
    if count:
        figure.legend(*axes[1].get_legend_handles_labels(), loc="outside right upper")
    if losses is not None:
        figure.add_subplot(grid[-1, :], xlabel="step", ylabel="loss").plot(np.arange(len(losses)) + 1, losses)
    return figure
