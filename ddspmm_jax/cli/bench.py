"""Times a guided step's parts and whole samplers on 12 s segments. Lists are swept."""

import contextlib
import itertools
from typing import Any

from absl import flags

from ddspmm_jax.cli.estimate import print_warnings
from ddspmm_jax.core.config import assignments
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import save_json, user_path
from ddspmm_jax.core.score import MAX_SOURCES
from ddspmm_jax.model.preset import PRESETS

_MOST_STEPS = 20


def define(values: flags.FlagValues) -> None:
    """Adds this command's flags to `values`."""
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
    flags.DEFINE_list("steps", None, "Numbers of steps. By default each sampler's own, up to 20.", values)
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


def _print_times(point: dict[str, Any]) -> None:
    print(f"\n{point['preset']} preset, {point['sources']} sources, batch {point['batch']}")
    print(f"{'':22}{'compile, s':>11}{'steady, ms':>12}{'memory, MB':>12}")
    samplers = {f"{run['sampler']}, {run['steps']} steps": run for run in point["samplers"]}
    for name, row in (point["parts"] | samplers).items():
        line = f"{name:22}{row['compile_s']:11.1f}{1e3 * row['steady_s']:12.1f}{row['working_mb']:12.0f}"
        if name in samplers:
            line += f"  {row['steps_per_s']:.1f} steps/s, {row['real_time_factor']:.3f} of real time"
        print(line, flush=True)


def _sweep(values: flags.FlagValues) -> list[tuple[str, int, int]]:
    if not values.preset or set(values.preset) - set(PRESETS):
        raise InputError(
            f"--preset cannot be {','.join(values.preset)!r}. Choose from: {', '.join(PRESETS)}."
        )
    models = [values.model] if values.model else values.preset
    sizes = _counts(values, "sources", MAX_SOURCES), _counts(values, "batch", 1024)
    return list(itertools.product(models, *sizes))


def _configs(samplers: list[str], steps: list[int], settings: dict[str, Any]) -> list[tuple[str, Any]]:
    from ddspmm_jax.pipeline.settings import configure, variant

    configs = []
    for name in (name for name in samplers if name != "none"):
        own = configure(settings | variant(name)).method.steps
        for count in steps or [min(own, _MOST_STEPS)]:
            configs.append((name, configure(settings | {"steps": count} | variant(name))))
    print_warnings(tuple(dict.fromkeys(text for _, config in configs for text in config.warnings)))
    return configs


def run(values: flags.FlagValues) -> None:
    """Times each point of the sweep."""
    sweep = _sweep(values)
    steps = [] if values.steps is None else _counts(values, "steps", 100_000)
    json_path, plot_path, trace = (
        x and user_path(x) for x in (values.json, values.plot or values.json, values.trace)
    )
    if plot_path:
        plot_path.parent.mkdir(parents=True, exist_ok=True)

    import jax

    from ddspmm_jax.timing import benchmark, figure

    settings = {"bfloat16": values.bfloat16} | assignments(values.set)
    configs = _configs(values.samplers, steps, settings)
    machine = benchmark.describe_machine()
    rate = f"{machine['matmul_gflop_per_s']:.0f} GFLOP/s in matrix products"
    print(f"{machine['device']}, JAX {jax.__version__}: {rate}")
    points = []
    with jax.profiler.trace(trace) if trace else contextlib.nullcontext():
        for preset, sources, batch in sweep:
            model = benchmark.model_of(preset, stored=bool(values.model))
            point = benchmark.benchmark(
                model, sources, batch, configs, values.repeats, values.direct, settings
            )
            points.append({"preset": preset} | point)
            _print_times(points[-1])
    if json_path:
        # The first point's figures stand at the top, for scripts that time one.
        save_json(json_path, points[0] | {"machine": machine, "sweep": points})
    if plot_path:
        figure.plot(points, plot_path.with_suffix(".png"))
