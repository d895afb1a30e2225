"""Times a guided step's parts and whole samplers on 12 s segments. Lists are swept."""

import contextlib
import itertools
import shlex
from typing import Any

from absl import flags

from ddspmm_jax.cli.estimate import print_warnings
from ddspmm_jax.core.config import assignments
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import save_json, user_path
from ddspmm_jax.core.score import MAX_SOURCES
from ddspmm_jax.sources.ddsp.preset import PRESETS


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_list("preset", "small", f"Model sizes: {', '.join(PRESETS)}.", values)
    flags.DEFINE_string("model", None, "A model folder or a shipped name, in place of --preset.", values)
    flags.DEFINE_multi_string("set", [], "Changes a setting of every sampler.", values)
    flags.DEFINE_list("sources", "4", "Numbers of sources.", values)
    flags.DEFINE_list("batch", "1", "Numbers of segments at once.", values)
    flags.DEFINE_list(
        "samplers",
        "fast,authors",
        "Whole methods to time, as `evaluate --methods` takes them, or none.",
        values,
    )
    flags.DEFINE_list("steps", "20", "Numbers of steps for each sampler.", values)
    flags.DEFINE_integer("repeats", 9, "Most runs of each measurement.", 1, None, values)
    flags.DEFINE_bool("direct", True, "Also time the baseline: a sine per harmonic and sample.", values)
    flags.DEFINE_bool("bfloat16", False, "Run the prior's network in bfloat16.", values)
    flags.DEFINE_string(
        "command", None, "Instead, times `ddspmm estimate` with these flags, by stage.", values
    )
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


def _time_command(values: flags.FlagValues) -> None:
    from ddspmm_jax.evaluation.whole_command import time_command

    runs = time_command(shlex.split(values.command))
    print(f"{'':14}{'first, s':>10}{'second, s':>11}")
    for name, first_s in runs["first"].items():
        print(f"{name:14}{first_s:10.2f}{runs['second'][name]:11.2f}")
    if values.json:
        save_json(user_path(values.json), runs)


def run(values: flags.FlagValues) -> None:
    if values.command:
        return _time_command(values)
    samplers = [name for name in values.samplers if name != "none"]
    if not values.preset or set(values.preset) - set(PRESETS):
        raise InputError(
            f"--preset cannot be {','.join(values.preset)!r}. Choose from: {', '.join(PRESETS)}."
        )
    sweep = itertools.product(
        [values.model] if values.model else values.preset,
        _counts(values, "sources", MAX_SOURCES),
        _counts(values, "batch", 1024),
    )
    steps = _counts(values, "steps", 100_000)
    json_path, plot_path, trace = (
        x and user_path(x) for x in (values.json, values.plot or values.json, values.trace)
    )
    for path in filter(None, (json_path, plot_path)):
        path.parent.mkdir(parents=True, exist_ok=True)

    import jax

    from ddspmm_jax.evaluation import benchmark
    from ddspmm_jax.pipeline.settings import configure, variant

    settings = {"bfloat16": values.bfloat16} | assignments(values.set)
    configs = [
        (name, configure(settings | {"steps": count} | variant(name))) for name in samplers for count in steps
    ]
    print_warnings(tuple(dict.fromkeys(text for _, config in configs for text in config.warnings)))
    machine, points = benchmark.describe_machine(), []
    print(
        f"{machine['device']}, JAX {jax.__version__}: "
        f"{machine['matmul_gflop_per_s']:.0f} GFLOP/s in matrix products"
    )
    with jax.profiler.trace(trace) if trace else contextlib.nullcontext():
        for preset, sources, batch in sweep:
            model = benchmark.model_of(preset, stored=bool(values.model))
            point = benchmark.benchmark(
                model, sources, batch, configs, values.repeats, values.direct, settings
            )
            points.append({"preset": preset} | point)
            _print(points[-1])
    if values.json:
        # The first point's figures stand at the top, for scripts that time one.
        save_json(json_path, points[0] | {"machine": machine, "sweep": points})
    if plot_path:
        benchmark.plot(points, plot_path.with_suffix(".png"))
