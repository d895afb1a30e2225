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

_MOST_STEPS = 20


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
    flags.DEFINE_list(
        "steps", None, "Numbers of steps. By default each sampler's own, and at most 20 if timed.", values
    )
    flags.DEFINE_enum(
        "compile_for", None, ["h100", "tpu-v5e"], "Instead, counts what an absent device would do.", values
    )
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


def _sampler_rows(point: dict[str, Any]) -> dict[str, Any]:
    return {f"{run['sampler']}, {run['steps']} steps": run for run in point["samplers"]}


def _print_counts(point: dict[str, Any]) -> None:
    print(f"{'':22}{'compile, s':>11}{'kernels':>12}{'written, GB':>13}{'memory, GB':>12}  repeated scatters")
    for name, row in (_sampler_rows(point) | point["fits"]).items():
        sizes = f"{row['bytes_written'] / 1e9:13.1f}{row['memory_bytes'] / 1e9:12.2f}"
        print(
            f"{name:22}{row['compile_s']:11.1f}{row['kernels']:12,}{sizes}{row['repeated_scatters']:19,}",
            flush=True,
        )


def _print_times(point: dict[str, Any]) -> None:
    print(f"{'':22}{'compile, s':>11}{'steady, ms':>12}{'memory, MB':>12}")
    for name, row in (point["parts"] | _sampler_rows(point)).items():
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
    if values.compile_for and (values.command or values.plot or values.trace):
        raise InputError("--compile_for runs nothing, so it does not go with --command, --plot or --trace.")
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
    steps = [] if values.steps is None else _counts(values, "steps", 100_000)
    json_path, plot_path, trace = (
        x and user_path(x) for x in (values.json, values.plot or values.json, values.trace)
    )
    for path in filter(None, (json_path, plot_path)):
        path.parent.mkdir(parents=True, exist_ok=True)

    import jax

    from ddspmm_jax.evaluation import benchmark
    from ddspmm_jax.pipeline.settings import configure, variant

    device = None
    if values.compile_for:
        from ddspmm_jax.evaluation import absent_devices

        device = absent_devices.absent_device(values.compile_for)
    settings, configs = {"bfloat16": values.bfloat16} | assignments(values.set), []
    for name in samplers:
        own = configure(settings | variant(name)).method.steps
        for count in steps or [own if device else min(own, _MOST_STEPS)]:
            configs.append((name, configure(settings | {"steps": count} | variant(name))))
    print_warnings(tuple(dict.fromkeys(text for _, config in configs for text in config.warnings)))
    points = []
    if device:
        machine = {"compiled_for": values.compile_for, "timed": False, "versions": {"jax": jax.__version__}}
        print(f"Compiled for {values.compile_for} by JAX {jax.__version__}, and not timed.")
    else:
        machine = benchmark.describe_machine()
        rate = f"{machine['matmul_gflop_per_s']:.0f} GFLOP/s in matrix products"
        print(f"{machine['device']}, JAX {jax.__version__}: {rate}")
    with jax.profiler.trace(trace) if trace else contextlib.nullcontext():
        for preset, sources, batch in sweep:
            model = benchmark.model_of(preset, stored=bool(values.model))
            if device:
                point = absent_devices.compiled_costs(device, model, sources, batch, configs)
            else:
                point = benchmark.benchmark(
                    model, sources, batch, configs, values.repeats, values.direct, settings
                )
            points.append({"preset": preset} | point)
            print(f"\n{preset} preset, {sources} sources, batch {batch}")
            (_print_counts if device else _print_times)(point)
    if values.json:
        # The first point's figures stand at the top, for scripts that time one.
        save_json(json_path, points[0] | {"machine": machine, "sweep": points})
    if plot_path and not device:
        benchmark.plot(points, plot_path.with_suffix(".png"))
