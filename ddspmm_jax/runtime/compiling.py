"""Ahead-of-time compilation, so that its time can be told from the work's, and the cache on disk."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import platformdirs

_compile_s = 0.0


def compile_seconds() -> float:
    """All the time that `compiled` functions have spent in tracing and compiling."""
    return _compile_s


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jax.jit`, for calls from the host. Keyword arguments are static."""
    programs: dict[Any, Any] = {}

    def call(*args: Any, **static: Any) -> Any:
        global _compile_s
        leaves, structure = jax.tree.flatten(args)
        signature = (structure, tuple((x.shape, x.dtype) for x in leaves), tuple(static.items()))
        if signature not in programs:
            start_s = time.perf_counter()
            programs[signature] = (
                jax.jit(function, static_argnames=tuple(static)).lower(*args, **static).compile()
            )
            _compile_s += time.perf_counter() - start_s
        return programs[signature](*args)

    return call


def cache_folder() -> Path:
    return Path(os.environ.get("DDSPMM_CACHE") or platformdirs.user_cache_dir("ddspmm-jax"))


def use_compilation_cache() -> None:
    """Keeps compiled programs between runs, unless the user has already told JAX where."""
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
