import importlib.util
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import launches
import numpy as np
import pytest
from launches import count_launches

HAS_CUDA = any(map(importlib.util.find_spec, ["jax_cuda12_plugin", "jax_cuda13_plugin"]))


def counted(function, *arguments):
    return count_launches(jax.jit(function).lower(*arguments).compile().as_text())


def test_a_loop_counts_as_its_body_times_its_turns():
    def loop(turns):
        def outer(x):
            def body(_, x):
                return jax.lax.fori_loop(0, 3, lambda _, x: jnp.sin(x), x)

            return jax.lax.fori_loop(0, turns, body, x)

        return counted(outer, np.ones(10_000, np.float32))

    few, more, most = loop(2), loop(12), loop(22)
    assert most["kernels"] - more["kernels"] == more["kernels"] - few["kernels"] >= 10 * 3
    assert 1 <= (more["bytes_written"] - few["bytes_written"]) / (10 * 3 * 40_000) < 1.7


@pytest.mark.parametrize("unique", [False, True])
def test_a_scatter_counts_unless_its_indices_are_unique(unique):
    def loop(x, index):
        return jax.lax.fori_loop(0, 7, lambda _, x: x.at[index].add(x[:5000], unique_indices=unique), x)

    assert counted(loop, np.ones(10_000, np.float32), np.arange(5000))["repeated_scatters"] == 7 * (
        not unique
    )


def compile_for(device):
    command = [sys.executable, Path(launches.__file__).with_name("compile_for.py"), f"--device={device}"]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.skipif(bool(importlib.util.find_spec("libtpu")), reason="the TPU's compiler is installed")
def test_a_missing_compiler_is_named():
    assert '".[tpu]"' in compile_for("tpu-v5e").stderr


@pytest.mark.skipif(not HAS_CUDA, reason="the GPU's compiler is not installed")
def test_the_default_compiles_for_an_h100_to_few_kernels_and_no_repeated_scatter():
    rows = [line[22:].replace(",", "").split() for line in compile_for("h100").stdout.splitlines()[2:]]
    assert 30 * 20 < int(rows[0][1]) < 3500
    assert [row[-1] for row in rows] == ["0"] * 3
