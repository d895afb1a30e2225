"""Times a guided step's parts and whole samplers on 12 s segments. Lists are swept."""

import contextlib
import itertools
import json
from pathlib import Path
from typing import Any

from absl import flags

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import MAX_SOURCES
from ddspmm_jax.pipeline.settings import FAST_LEVELS
from ddspmm_jax.sources.ddsp.preset import PRESETS


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_list("preset", "small", f"Model sizes: {', '.join(PRESETS)}.", values)
    flags.DEFINE_list("sources", "4", "Numbers of sources.", values)
    flags.DEFINE_list("batch", "1", "Numbers of segments at once.", values)
    flags.DEFINE_list(
        "samplers", "fast,authors", "Whole samplers to time: fast, paper, authors, or none.", values
    )
    flags.DEFINE_list("steps", str(FAST_LEVELS), "Numbers of steps for each sampler.", values)
    flags.DEFINE_integer("repeats", 9, "Most runs of each measurement.", 1, None, values)
    flags.DEFINE_bool("direct", True, "Also time the baseline: a sine per harmonic and sample.", values)
    flags.DEFINE_bool("bfloat16", False, "Run the prior's network in bfloat16.", values)
    flags.DEFINE_string("json", None, "File for all the figures.", values)
    flags.DEFINE_string("plot", None, "PNG file for the plot. By default it goes beside --json.", values)
    flags.DEFINE_string("trace", None, "Folder for a jax.profiler trace.", values)


def _counts(values: flags.FlagValues, name: str, most: int) -> list[int]:
    texts = getattr(values, name)
    if not texts or not all(text.isdecimal() and 1 <= int(text) <= most for text in texts):
        raise InputError(f"--{name} cannot be {','.join(texts)!r}. Give whole numbers from 1 to {most}.")
    return [int(text) for text in texts]


def _print(point: dict[str, Any]) -> None:
    print(f"\n{point['preset']} preset, {point['sources']} sources, batch {point['batch']}")
    print(f"{'':22}{'compile, s':>11}{'steady, ms':>12}{'memory, MB':>12}")
    rows = point["parts"] | {f"{run['sampler']}, {run['steps']} steps": run for run in point["samplers"]}
    for name, row in rows.items():
        rates = (
            f"  {row['steps_per_s']:.1f} steps/s, {row['real_time_factor']:.3f} of real time"
            if "steps" in row
            else ""
        )
        print(
            f"{name:22}{row['compile_s']:11.1f}{1e3 * row['steady_s']:12.1f}{row['working_mb']:12.0f}{rates}",
            flush=True,
        )


def run(values: flags.FlagValues) -> None:
    samplers = [name for name in values.samplers if name != "none"]
    if not values.preset or set(values.preset) - set(PRESETS):
        raise InputError(
            f"--preset cannot be {','.join(values.preset)!r}. Choose from: {', '.join(PRESETS)}."
        )
    if set(samplers) - {"fast", "paper", "authors"}:
        raise InputError(
            f"--samplers cannot be {','.join(samplers)!r}. Choose from: fast, paper, authors, none."
        )
    sweep = itertools.product(
        values.preset, _counts(values, "sources", MAX_SOURCES), _counts(values, "batch", 1024)
    )
    steps = _counts(values, "steps", 100_000)
    plot_path = Path(values.plot or values.json).with_suffix(".png") if values.plot or values.json else None
    for path in filter(None, (values.json, plot_path)):
        Path(path).parent.mkdir(parents=True, exist_ok=True)

    import jax

    from ddspmm_jax.evaluation import benchmark

    machine, points = benchmark.describe_machine(), []
    print(
        f"{machine['device']}, JAX {jax.__version__}: "
        f"{machine['matmul_gflop_per_s']:.0f} GFLOP/s in matrix products"
    )
    with jax.profiler.trace(values.trace) if values.trace else contextlib.nullcontext():
        for preset, sources, batch in sweep:
            points.append(
                benchmark.benchmark(
                    preset, sources, batch, samplers, steps, values.repeats, values.direct, values.bfloat16
                )
            )
            _print(points[-1])
    if values.json:
        # The first point's figures stand at the top, for scripts that time one.
        Path(values.json).write_text(
            json.dumps(points[0] | {"machine": machine, "sweep": points}, indent=2) + "\n"
        )
    if plot_path:
        benchmark.plot(points, plot_path)
