"""The time spent in compiling, so that it can be told from the work's, and the cache on disk."""

import os
from pathlib import Path
from typing import Any

import jax
import platformdirs

from ddspmm_jax.core.files import user_path
from ddspmm_jax.runtime.cache_repair import replace_damaged_entries

_spans_s: list[tuple[float, float]] = []


def _record(event: str, start_s: float, end_s: float, **_: Any) -> None:
    if event.startswith("/jax/core/compile/"):
        while _spans_s and _spans_s[-1][0] >= start_s:  # an inner function is traced within its caller
            _spans_s.pop()
        _spans_s.append((start_s, end_s))


jax.monitoring.register_event_time_span_listener(_record)  # type: ignore[arg-type]


def compile_seconds() -> float:
    """All the time that JAX has spent in tracing and compiling."""
    return sum(end_s - start_s for start_s, end_s in _spans_s)


def cache_folder() -> Path:
    return user_path(os.environ.get("DDSPMM_CACHE") or platformdirs.user_cache_dir("ddspmm-jax"))


def use_compilation_cache() -> None:
    """Keeps compiled programs between runs, unless the user has already told JAX where."""
    replace_damaged_entries()
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
