"""Pictures of a table: trajectories against the truth, errors against costs, losses by step, and ranks."""

import itertools
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.core.files import atomic_file
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.evaluation.sheets import Table
from ddspmm_jax.evaluation.tables import COLUMNS, COSTS

_ERRORS = ("f0_cents", "loudness_sounding_db", "si_sdr_db", "crps_cents", "crps_db")


def _save(figure: Any, path: Path) -> None:
    with atomic_file(path) as file:
        figure.savefig(file, format="png", dpi=90)


def _legend(figure: Any, lines: dict[str, Any]) -> None:
    for text in figure.legend(lines.values(), lines, loc="outside right upper").get_texts():
        text.set_parse_math(False)


def draw_trajectories(
    title: str, truth: dict[str, list], methods: dict[str, dict[str, list]], path: Path
) -> None:
    """Each argument holds `measuring.curves` of one source. There is a column for each method."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * (len(methods) + 1), 7), layout="constrained")
    axes = figure.subplots(3, len(methods) + 1, sharex=True, sharey="row", squeeze=False)
    voiced = np.array(truth["f0_hz"]) > 0
    time_s = np.arange(len(voiced)) * FRAME_S
    limit = np.percentile(np.abs(truth["mfccs"]), 98)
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
        pitch.set_title(textwrap.fill(name, 36), parse_math=False)
        timbre.set_xlabel("time, s")
    for axis, label in zip(axes[:, 0], ("F0, Hz", "loudness, dB", "MFCC"), strict=True):
        axis.set_ylabel(label)
    axes[1, 0].set_ylim(max(truth["level_db"]) - 50, max(truth["level_db"]) + 5)
    figure.suptitle(title, parse_math=False)
    _save(figure, path)


def draw_frontier(table: Table, path: Path) -> None:
    """A line for each method through its settings. One that has none of a cost is a level in that panel."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    header, lines = table
    shown = {}
    found = {name for line in lines for name, x in zip(header, line, strict=True) if x == x}  # not NaN
    errors = [x for x in _ERRORS if x in found and ("crps" not in x or "coverage_db" in found)] or _ERRORS[:1]
    figure = Figure(figsize=(12, 2.5 * len(errors)), layout="constrained")
    axes = figure.subplots(len(errors), len(COSTS), sharex="col", sharey="row", squeeze=False)
    for number, (method, own) in enumerate(itertools.groupby(lines, lambda line: line[0])):
        columns = dict(zip(header, map(np.array, zip(*own, strict=True)), strict=True))
        colour = f"C{number}"
        marker = "osD^vP*X<>h"[number % 11]
        for axis, (error, cost) in zip(axes.flat, itertools.product(errors, COSTS), strict=True):
            if (columns[cost] > 0).all():
                (shown[method],) = axis.plot(columns[cost], columns[error], color=colour, marker=marker)
            elif np.isfinite(level := columns[error].mean()):
                axis.axhline(level, color=colour, linestyle=":")
    for axis, label in zip(axes[-1], COSTS.values(), strict=True):
        axis.set_xlabel(label)
        if axis.dataLim.intervalx.max() > 0:
            axis.set_xscale("log")
            axis.xaxis.set_major_formatter("{x:g}")
            axis.xaxis.set_minor_formatter("")
            if np.divide(*axis.get_xlim()) > 0.01:  # too few powers of ten to read it by
                axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis, error in zip(axes[:, 0], errors, strict=True):
        axis.set_ylabel(COLUMNS[error])
        axis.update_datalim([(0, 0)], updatex=False)
        axis.autoscale_view()
    _legend(figure, shown)
    _save(figure, path)


def draw_losses(table: Table, path: Path) -> None:
    """Each row's loss against the step, as a PNG file."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.5), layout="constrained")
    shown = {}
    axis = figure.subplots()
    for name, own in itertools.groupby(table[1], lambda line: f"{line[0]} {line[1]}"):
        (shown[name],) = axis.loglog(*np.transpose([line[2:4] for line in own]))
    axis.set(xlabel="step", ylabel="loss")
    _legend(figure, shown)
    _save(figure, path)


def draw_ranks(table: Table, path: Path) -> None:
    """A calibrated sampler lies on the dotted line. High ends mean that its samples agree too well."""
    from matplotlib.figure import Figure

    tasks = list(dict.fromkeys(line[-1] for line in table[1]))
    shown = dict[str, Any]()
    figure = Figure(figsize=(3.5 + 1.9 * len(tasks), 4.5), layout="constrained")
    axes = figure.subplots(2, len(tasks), sharex=True, sharey=True, squeeze=False)
    for (name, unit, task), own in itertools.groupby(table[1], lambda x: (f"{x[0]} {x[1]}", x[2], x[-1])):
        shares = np.array([line[4] for line in own])
        axis = axes[int(unit == "db"), tasks.index(task)]
        colour = f"C{[*shown, name].index(name)}"
        shown[name] = axis.stairs(
            shares * len(shares), np.linspace(0, 1, len(shares) + 1), color=colour, baseline=None
        )
        axis.axhline(1, color="0.5", linestyle=":", linewidth=1)
    for (top, bottom), task in zip(axes.T, tasks, strict=True):
        top.set_title(task, parse_math=False)
        bottom.set(xlabel="the truth's rank", ylim=(0, None))
    for axis, label in zip(axes[:, 0], ("F0", "loudness"), strict=True):
        axis.set_ylabel(f"{label}: density")
    _legend(figure, shown)
    _save(figure, path)
