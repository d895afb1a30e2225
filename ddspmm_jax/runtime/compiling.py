"""The time spent in compiling, so that it can be told from the work's, and the cache on disk."""

import os
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import platformdirs

from ddspmm_jax.core.files import user_path
from ddspmm_jax.runtime.threads import core_count

_FUSION = "xla_cpu_experimental_ynn_fusion_type"
# With these, the default sampler takes a fifth less time on a CPU, and the paper's no more.
_CPU_OPTIONS: dict[str, Any] = {
    _FUSION: "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
    # These save a third of the time of compiling, and the programs are about as quick.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}
_BATCHED_LAPACK = re.compile(r'custom_call @lapack_.*num_batch_dims = "[1-9]')
_LAPACK_BLOCKS_POOL = jax.__version_info__ < (0, 12)
_lapack_turn = threading.Lock()
_spans_s: list[tuple[float, float]] = []


def _record(event: str, start_s: float, end_s: float, **_: Any) -> None:
    if event.startswith("/jax/core/compile/"):
        _spans_s.append((start_s, end_s))


jax.monitoring.register_event_time_span_listener(_record)  # type: ignore[arg-type]


def timing_since(began_s: float) -> dict[str, float]:
    """The seconds since this `time.time()` in which JAX was tracing or compiling, and the others."""
    total_s = 0.0
    reached_s = began_s
    for start_s, end_s in sorted(_spans_s):  # they nest, and those of threads overlap
        total_s += max(0.0, end_s - max(start_s, reached_s))
        reached_s = max(reached_s, end_s)
    return {"compile_s": total_s, "run_s": time.time() - began_s - total_s}


def compile_tuned(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """With our options for a CPU, but for those that `XLA_FLAGS` sets."""
    if jax.default_backend() != "cpu":
        return lowered.compile()
    # On a single core, any such fusion makes a GRU's loop keep 50 MB a step, until the process is killed.
    options = _CPU_OPTIONS | ({_FUSION: ""} if core_count() == 1 else {})
    flags = os.environ.get("XLA_FLAGS", "")
    try:
        return lowered.compile({name: value for name, value in options.items() if name not in flags})
    except jax.errors.JaxRuntimeError:  # XLA's options come and go between its versions
        return lowered.compile()


def compile_for_threads(lowered: jax.stages.Lowered) -> Callable[..., Any]:
    """`compile_tuned`, for a program that several threads call at once.

    In an older JAX, a batched LAPACK call blocks a thread of XLA's pool until the others have done its parts.
    One such call on each core would wait for ever, so programs that have any, as a user's may, take turns.
    """
    program = compile_tuned(lowered)
    if not (_LAPACK_BLOCKS_POOL and _BATCHED_LAPACK.search(lowered.as_text())):
        return program

    def in_turn(*args: Any) -> Any:
        with _lapack_turn:
            return jax.block_until_ready(program(*args))

    return in_turn


def cache_folder() -> Path:
    """DDSPMM_CACHE, or else the user's own cache folder for this package."""
    return user_path(os.environ.get("DDSPMM_CACHE") or platformdirs.user_cache_dir("ddspmm-jax"))


def use_compilation_cache() -> None:
    """Keeps compiled programs between runs, unless the user has already told JAX where."""
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
