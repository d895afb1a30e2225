"""The time of a guided step's parts and of whole samplers, on made-up input of the real shape."""

import importlib.metadata
import os
import platform
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.grid import SEGMENT_S
from ddspmm_jax.core.score import Part
from ddspmm_jax.diffusion.schedule import Steps, even_steps
from ddspmm_jax.dsp import synth
from ddspmm_jax.dsp.loss import multiscale_loss, multiscale_magnitudes
from ddspmm_jax.io.models import load_model
from ddspmm_jax.methods.solve import solve
from ddspmm_jax.model.model import Model, untrained_model
from ddspmm_jax.model.preset import PRESETS
from ddspmm_jax.pipeline.driver import model_for
from ddspmm_jax.pipeline.segments import problem_of
from ddspmm_jax.pipeline.settings import Config, configure
from ddspmm_jax.runtime.compiling import compile_tuned
from ddspmm_jax.runtime.precision import full_precision, matmul_precision
from ddspmm_jax.scene.phase_free import phase_free_loss
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.timeline import lay_out

_BUDGET_S = 6.0  # repeats stop once a measurement has taken this long
_LOOP_S = 0.5
_PACKAGES = ("jax", "jaxlib", "flax", "numpy")

Prepare = Callable[[Model, Segment], Callable[[Any], Any]]


def model_of(preset: str, stored: bool = False) -> Model:
    """A stored model, or the shipped one for its own preset; else random weights, which cost the same."""
    if stored or preset == "small":
        return jax.device_put(load_model(preset if stored else None))
    return jax.jit(untrained_model, static_argnums=1)(jax.random.key(0), PRESETS[preset])


def example_segment(model: Model, sources: int, *others: Part) -> Segment:
    """Random notes of so many `sources` over noise, with any `others` after them."""
    rng = np.random.default_rng(0)
    onset_s = np.arange(24) / 2
    parts = [Part("", "any", onset_s, onset_s + 0.45, rng.integers(45, 80, 24)) for _ in range(sources)]
    audio = rng.normal(0, 0.1, SEGMENT_S * model.grid.rate_hz).astype(np.float32)
    return lay_out(model, audio, (*parts, *others), 0.0, 0).segment(0)


def _median_s(call: Callable[[], Any], repeats: int) -> float:
    times_s: list[float] = []
    while len(times_s) <= repeats and sum(times_s) < _BUDGET_S:
        start_s = time.perf_counter()
        jax.block_until_ready(call())
        times_s.append(time.perf_counter() - start_s)
    return float(np.median(times_s[1:] or times_s))  # the first run warms the caches


def _compile(
    function: Callable[..., Any], shared: Any, item: tuple, batch: int
) -> tuple[Callable[..., Any], dict]:
    """`function(*shared, *item)` over a batch of items: a call that takes `shared`, and its costs."""
    if batch > 1:
        function = jax.vmap(function, (*[None] * len(shared), *[0] * len(item)))
        item = jax.tree.map(lambda x: jnp.stack([x] * batch), item)
    item = jax.device_put(item)
    start_s = time.perf_counter()
    with full_precision():
        program = compile_tuned(jax.jit(function).lower(*shared, *item))
    compile_s = time.perf_counter() - start_s
    memory = program.memory_analysis()
    working_mb = memory.temp_size_in_bytes / 1e6 if memory else 0.0
    return lambda *shared: program(*shared, *item), {"compile_s": compile_s, "working_mb": working_mb}


def _measure(
    function: Callable[..., Any], shared: Any, item: tuple, batch: int, repeats: int
) -> dict[str, float]:
    """One call of `function(shared, *item)`. Times are medians, for one segment."""
    shared = jax.device_put(shared)
    call, costs = _compile(function, (shared,), item, batch)
    return costs | {"steady_s": _median_s(lambda: call(shared), repeats) / batch}


def _measure_part(prepare: Prepare, model: Model, item: tuple, batch: int, repeats: int) -> dict[str, float]:
    """A part as a sampler runs it: prepared once, then called in a loop where each turn needs the last.

    "steady_s" is what one more turn costs, and "setup_s" what else a call costs.
    """

    def run(model: Model, turns: int, segment: Segment, start: Any) -> Any:
        part = prepare(model, segment)
        return jax.lax.fori_loop(
            0, turns, lambda _, x: jax.tree.map(lambda a, b: a + 1e-20 * b, x, part(x)), start
        )

    call, costs = _compile(run, (model, 1), item, batch)
    once_s = _median_s(lambda: call(model, 1), repeats)
    turns = int(np.clip(_LOOP_S / once_s, 6, 64))
    steady_s = (_median_s(lambda: call(model, 1 + turns), repeats) - once_s) / turns
    return costs | {"steady_s": steady_s / batch, "setup_s": max(once_s - steady_s, 0.0) / batch}


def _there_and_back(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def pulled_back(x: Any) -> Any:
        output, backward = jax.vjp(function, x)
        return backward(output)[0]

    return pulled_back


def _parts(model: Model, segment: Segment, bfloat16: bool, direct: bool) -> dict[str, tuple]:
    """Name: (what prepares the part, its first input)."""
    key = jax.random.key(0)
    score = segment.score
    clean = 0.5 * jax.random.normal(key, (*score.pitch.shape, len(model.stats.residual_mean)))
    params = model.from_residual(clean, score)
    controls = jax.jit(Model.decode)(model, params)
    step = Steps(*(x[1] for x in even_steps(model.alpha_bar, 4)))

    def whole(**settings: Any) -> tuple:
        config = configure(settings)
        return lambda m, s: jax.grad(problem_of(config, m, s).parameter_loss(key)), params

    def synthesizers(model: Model, segment: Segment) -> Callable[[Any], Any]:
        white = jax.random.normal(key, segment.audio.shape)
        return _there_and_back(
            lambda c: synth.reverberate(synth.synthesize_together(c, white, grid=model.grid), model.reverb)
        )

    def spectral(_: Model, segment: Segment) -> Callable[[Any], Any]:
        target = multiscale_magnitudes(segment.audio)
        return jax.grad(lambda x: multiscale_loss(target, x, segment.mask))

    parts = {
        "unet": (lambda m, s: lambda x: m.denoise(x, step, s.score, s.labels, bfloat16), clean),
        "decoder": (lambda m, _: _there_and_back(m.frozen_decoder()), params),
        "synthesizers": (synthesizers, controls),
        "multiscale_loss": (spectral, segment.audio[::-1]),
        "phase_free_loss": (lambda _, s: jax.grad(phase_free_loss(s)), controls),
        "gradient_step": whole(method="authors"),
        "phase_free_step": whole(method="fast"),
    }
    return parts | ({"direct_step": whole(method="authors", oscillator="direct")} if direct else {})


def _peak_memory_mb() -> float | None:
    """The accelerator's peak; on a CPU, the whole process's so far."""
    if peak := (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use"):
        return peak / 1e6
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def benchmark(
    model: Model,
    sources: int,
    batch: int,
    configs: list[tuple[str, Config]],
    repeats: int,
    direct: bool,
    settings: dict[str, Any],
) -> dict[str, Any]:
    """One point of a sweep. `configs` are the whole samplers, by name."""
    base = configure(
        {name: settings[name] for name in ("bfloat16", "prior", "prior_network") if name in settings}
    )
    model, segment, runs = model_for(base, model) or model, example_segment(model, sources), []
    parts = {
        name: _measure_part(part, model, (segment, x), batch, repeats)
        for name, (part, x) in _parts(model, segment, base.prior.bfloat16, direct).items()
    }
    for name, config in configs:
        shared = (problem_of(config, model_for(config, model)), config.method)
        steps = config.method.steps
        timing = _measure(solve, shared, ((segment, np.zeros(2, np.int32)),), batch, repeats)
        rates = {
            "steps_per_s": steps / timing["steady_s"],
            "real_time_factor": timing["steady_s"] / SEGMENT_S,
        }
        runs.append({"sampler": name, "steps": steps} | timing | rates)
    return {
        "sources": sources,
        "batch": batch,
        "bfloat16": base.prior.bfloat16,
        "gradient_step_s": parts["gradient_step"]["steady_s"],
        "parts": parts,
        "samplers": runs,
        "peak_memory_mb": _peak_memory_mb(),
    }


def describe_machine() -> dict[str, Any]:
    """The device, the versions, and the rates of matrix products and FFTs that bound any step."""
    matrix = jnp.ones((2048, 2048))
    rows = jnp.ones((4096, 1024))
    return {
        "device": jax.devices()[0].device_kind,
        "matmul_precision": matmul_precision() or "highest",
        "devices": jax.device_count(),
        "cpu_cores": os.cpu_count(),
        "platform": platform.platform(),
        "versions": {"ddspmm-jax": VERSION, "python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in _PACKAGES},
        "matmul_gflop_per_s": 2 * 2048**3 / 1e9 / _measure(jnp.matmul, matrix, (matrix,), 1, 5)["steady_s"],
        "fft_msamples_per_s": rows.size / 1e6 / _measure(jnp.fft.rfft, rows, (), 1, 5)["steady_s"],
    }
