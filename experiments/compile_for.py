"""Counts what a GPU or a TPU would do, by compiling for one that is not there. Nothing is run.

python experiments/compile_for.py --device=h100 --methods=fast,posterior,dps,authors --batch=16
"""

import importlib.util
import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from absl import app, flags
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from launches import count_launches

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import Part
from ddspmm_jax.methods.accompaniment import fit_accompaniment
from ddspmm_jax.methods.solve import fit_acoustics, solve
from ddspmm_jax.pipeline.driver import model_for
from ddspmm_jax.pipeline.segments import problem_of, rough_problem
from ddspmm_jax.pipeline.settings import configure, variant
from ddspmm_jax.runtime.precision import matmul_precision
from ddspmm_jax.timing.benchmark import example_segment, model_of

flags.DEFINE_enum("device", "h100", ["h100", "tpu-v5e"], "What to compile for.")
flags.DEFINE_string("preset", "small", "The model's size.")
flags.DEFINE_list("methods", "fast", "As `evaluate --methods` takes them.")
flags.DEFINE_integer("sources", 4, "In a segment.")
flags.DEFINE_integer("batch", 16, "Segments at once.")
FLAGS = flags.FLAGS

# NVIDIA's H100 with 80 GB, in XLA's terms.
_H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 85_049_802_752,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "threads_per_block_limit": 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{major: 9}",
}
_H100_TEXT = (
    f"gpu_device_info {{{' '.join(f'{name}: {value}' for name, value in _H100.items())}}} "
    'platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3" '
    "runtime_version {major: 13} dnn_version_info {major: 9 minor: 22}"
)
# These keep the plugins from looking for a driver, or for a cloud's metadata server.
_ENVIRONMENT = {
    "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
}


def absent_device(target: str) -> Any:
    """ "h100" or "tpu-v5e". Call it before JAX computes anything, which from then on it does on the CPU."""
    modules, extra = (
        (["jax_cuda13_plugin", "jax_cuda12_plugin"], "cuda13") if target == "h100" else (["libtpu"], "tpu")
    )
    if not any(map(importlib.util.find_spec, modules)):
        raise InputError(
            f'The compiler for {target} is missing. Run `pip install ".[{extra}]"` in the project.'
        )
    os.environ.update(_ENVIRONMENT | dict(os.environ))
    jax.config.update("jax_platforms", "cpu")
    if target == "h100":
        return topologies.get_topology_desc(
            "h100", "cuda", target_config=_H100_TEXT, topology="1x1x1"
        ).devices[0]
    return topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]


def _costs(function: Callable[[Any, Any], Any], shared: Any, item: Any, batch: int, device: Any) -> dict:
    sharding = NamedSharding(Mesh(np.array([device]), ("segments",)), PartitionSpec())

    def described(tree: Any, *axes: int) -> Any:
        types = jax.tree.map(jax.typeof, tree)
        return jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((*axes, *x.shape), x.dtype, sharding=sharding), types
        )

    began_s, is_tpu = time.perf_counter(), device.platform == "tpu"
    with jax.default_matmul_precision(matmul_precision() or "highest"):
        traced = jax.jit(jax.vmap(function, (None, 0))).trace(described(shared), described(item, batch))
        lowered = traced.lower(lowering_platforms=("tpu" if is_tpu else "cuda",))
    try:  # only a real card can time the candidates for a product
        program = lowered.compile({} if is_tpu else {"xla_gpu_autotune_level": 0})
    except jax.errors.JaxRuntimeError as error:
        raise InputError(f"The compiler failed: {error}") from None
    compile_s, memory = time.perf_counter() - began_s, program.memory_analysis()
    assert memory
    held_bytes = memory.argument_size_in_bytes + memory.temp_size_in_bytes + memory.output_size_in_bytes
    return count_launches(program.as_text() or "") | {"memory_bytes": held_bytes, "compile_s": compile_s}


def _piano() -> list[Part]:
    rng = np.random.default_rng(0)
    onset_s = np.arange(24) / 2
    pitches = [rng.integers(72, 84, 24) - 12 * voice for voice in range(4)]
    return [Part("", "piano", onset_s, onset_s + 0.45, x, k, {}, "piano") for k, x in enumerate(pitches)]


def main(_: list[str]) -> None:
    device = absent_device(FLAGS.device)
    model = model_of(FLAGS.preset)
    segment = example_segment(model, FLAGS.sources)
    programs = {}
    for name in FLAGS.methods:
        config = configure(variant(name))
        shared = problem_of(config, model_for(config, model)), config.method
        programs[name] = solve, shared, (segment, np.zeros(2, np.int32))
    rough = rough_problem(configure({}), model)
    programs["the room's fit"] = fit_acoustics, rough, segment
    programs["a piano's fit"] = fit_accompaniment, rough, example_segment(model, FLAGS.sources, *_piano())

    print(f"Compiled for {FLAGS.device} by JAX {jax.__version__}, and not timed.")
    print(f"{'':22}{'compile, s':>11}{'kernels':>12}{'written, GB':>13}{'memory, GB':>12}  repeated scatters")
    for name, program in programs.items():
        row = _costs(*program, FLAGS.batch, device)
        sizes = f"{row['bytes_written'] / 1e9:13.1f}{row['memory_bytes'] / 1e9:12.2f}"
        print(f"{name:22}{row['compile_s']:11.1f}{row['kernels']:12,}{sizes}{row['repeated_scatters']:19,}")


if __name__ == "__main__":
    app.run(main)
