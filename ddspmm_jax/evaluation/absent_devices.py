"""Programs compiled by the real compilers for a GPU or a TPU that is not there. Nothing is run."""

import importlib.util
import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.evaluation.benchmark import example_segment
from ddspmm_jax.evaluation.launches import count_launches
from ddspmm_jax.methods.accompaniment import fit_accompaniment
from ddspmm_jax.methods.solve import fit_acoustics, solve
from ddspmm_jax.pipeline.run import model_for
from ddspmm_jax.pipeline.settings import Config, configure
from ddspmm_jax.pipeline.solving import problem_of, rough_problem
from ddspmm_jax.runtime.precision import matmul_precision
from ddspmm_jax.sources.ddsp.model import Model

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


def compiled_costs(
    device: Any, model: Model, sources: int, batch: int, configs: list[tuple[str, Config]]
) -> dict[str, Any]:
    """One point of a sweep: each sampler's costs for a batch, and those of the fits that come before it."""
    segment, samplers, rough = example_segment(model, sources), [], rough_problem(configure({}), model)
    for name, config in configs:
        shared = problem_of(config, model_for(config, model)), config.method
        costs = _costs(solve, shared, (segment, np.zeros(2, np.int32)), batch, device)
        samplers.append({"sampler": name, "steps": config.method.steps} | costs)
    fits = {
        "room": _costs(fit_acoustics, rough, segment, batch, device),
        "piano": _costs(fit_accompaniment, rough, example_segment(model, sources, piano=True), batch, device),
    }
    return {"sources": sources, "batch": batch, "samplers": samplers, "fits": fits}
