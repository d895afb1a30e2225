"""A picture of a benchmark."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def plot(points: list[dict[str, Any]], path: Path) -> Any:
    """The parts of a step beside the whole samplers, with a colour for each point of the sweep.

    Bars begin at zero on a linear scale, so that their lengths compare, and each has its figure.
    """
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    parts_axis, samplers_axis = figure.subplots(1, 2)
    for number, point in enumerate(points):
        label = f"{point['preset']}, {point['sources']} sources, batch {point['batch']}"
        part_ms = {name: 1e3 * part["steady_s"] for name, part in point["parts"].items()}
        factors = {
            f"{run['sampler']}, {run['steps']} steps": run["real_time_factor"] for run in point["samplers"]
        }
        for axis, values in ((parts_axis, part_ms), (samplers_axis, factors)):
            height = 0.8 / len(points)
            bars = axis.barh(
                np.arange(len(values)) + height * number,
                list(values.values()),
                height,
                label=label,
            )
            axis.bar_label(bars, fmt="%.3g", padding=2, fontsize="small")
            axis.margins(x=0.12)
            axis.set_yticks(np.arange(len(values)) + 0.4 - height / 2, list(values))
    parts_axis.set_xlabel("ms for a 12 s segment")
    samplers_axis.set_xlabel("run time over the music's length")
    parts_axis.legend()
    figure.savefig(path, dpi=100)
    return figure
