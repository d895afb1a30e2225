"""No accelerator is needed: devices are simulated on the CPU, and other platforms are only lowered."""

import functools
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

from ddspmm_jax.core.score import Part
from ddspmm_jax.dsp import synth
from ddspmm_jax.io.models import load_model
from ddspmm_jax.methods.accompaniment import fit_accompaniment
from ddspmm_jax.methods.solve import fit_acoustics, solve
from ddspmm_jax.model.model import untrained_model
from ddspmm_jax.model.preset import PRESETS
from ddspmm_jax.pipeline.segments import problem_of, rough_problem
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.timing.benchmark import example_segment

SCRIPT = """
import sys, jax, numpy as np
from ddspmm_jax.core.score import Part
from ddspmm_jax.io.models import load_model
from ddspmm_jax.runtime.batching import map_segments
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.timeline import lay_out
from ddspmm_jax.evaluation.example import example_stems
from ddspmm_jax.methods.solve import solve
from ddspmm_jax.pipeline.settings import configure

model, stems = load_model(), example_stems()
piece = lay_out(model, stems[0].audio + stems[1].audio, tuple(stem.part for stem in stems), 0.0, 0)
items = [(piece.segment(start), np.array([0, start], np.int32)) for start in (0, 40, 80)]
found = map_segments(solve, (Problem(model, None), configure({"steps": 4}).method), items, int(sys.argv[2]))
np.savez(sys.argv[1], devices=jax.device_count(), params=[x.params[:2] for x in found])
"""


def test_a_segment_is_the_same_alone_batched_and_sharded(tmp_path):
    results = []
    for devices, per_device in ((1, 1), (1, 2), (4, 1)):
        env = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
        subprocess.run(
            [sys.executable, "-c", SCRIPT, tmp_path / "out.npz", str(per_device)], env=env, check=True
        )
        with np.load(tmp_path / "out.npz") as saved:
            assert saved["devices"] == devices
            results.append(saved["params"])
    assert np.abs(results[0][0] - results[0][1]).mean() > 1
    for other in results[1:]:
        np.testing.assert_allclose(other, results[0], atol=0.05)  # Hz and dB


@pytest.mark.parametrize(
    ("preset", "settings"),
    [("small", {"bfloat16": True}), ("paper", {"method": "authors"})],
    ids=["fast", "authors"],
)
def test_the_sampler_lowers_for_accelerators_as_a_loop_without_callbacks(preset, settings):
    model = jax.eval_shape(lambda: untrained_model(jax.random.key(0), PRESETS[preset]))
    config = configure(settings)
    exported = jax.export.export(jax.jit(solve), platforms=["cuda", "tpu"])(
        (problem_of(config, model), config.method),
        (example_segment(load_model(), 2), np.zeros(2, np.int32)),
    )
    assert "stablehlo.while" in exported.mlir_module()
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())


@pytest.mark.parametrize("room", [False, True], ids=["sampler", "room"])
def test_the_default_lowers_for_accelerators_with_no_scatter_and_no_callback(room):
    problem = problem_of(configure({}), load_model())
    segment, method = example_segment(problem.model, 2), configure({}).method
    if room:
        traced = jax.jit(fit_acoustics).trace(problem, segment)
    else:
        traced = jax.jit(solve).trace((problem, method), (segment, np.zeros(2, np.int32)))
    for platform in ("cuda", "tpu"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        # The room's start sets one whole array, before the loop. That has no indices, and becomes a copy.
        banned = re.findall("scatter_dims_to_operand_dims|callback" if room else "scatter|callback", text)
        assert "stablehlo.while" in text and not banned


PIANO = Part("", "piano", np.array([0.0]), np.array([1.0]), np.array([60]), source_model="piano")


@pytest.mark.parametrize("program", ["piano", "paper", "separate"])
def test_no_other_loop_scatters_off_the_cpu(program):
    model = load_model("shipped_paper" if program == "paper" else None)
    if program == "piano":
        problem = rough_problem(configure({}), model)
        traced = jax.jit(fit_accompaniment).trace(problem, example_segment(model, 1, PIANO))
    else:
        config, item = configure({"method": program}), (example_segment(model, 2), np.zeros(2, np.int32))
        traced = jax.jit(solve).trace((problem_of(config, model), config.method), item)

    def repeated(platform):
        lines = traced.lower(lowering_platforms=(platform,)).as_text().splitlines()
        return sum('"stablehlo.scatter"' in line and "unique_indices = false" in line for line in lines)

    assert repeated("cpu") and not repeated("cuda") and not repeated("tpu")


@pytest.mark.parametrize("oscillator", synth.OSCILLATORS)
def test_the_synthesizers_products_ask_for_full_precision(oscillator):
    controls = synth.Controls(np.ones(4), np.ones((4, 64)), np.ones((4, 65)))
    text = (
        jax.jit(functools.partial(synth.synthesize, oscillator=oscillator))
        .lower(controls, np.ones(2048))
        .as_text()
    )
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
