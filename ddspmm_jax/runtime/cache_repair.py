"""JAX warns of a damaged entry in its compilation cache at every run, and never writes over it."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache


@functools.cache
def replace_damaged_entries() -> None:
    """From now on, an entry that cannot be read is removed, so that it is compiled and stored again."""
    if read := getattr(compilation_cache, "get_executable_and_time", None):  # JAX has no public hook
        compilation_cache.get_executable_and_time = functools.partial(_read_or_remove, read)


def _read_or_remove(read: Callable[..., Any], key: str, *arguments: Any, **options: Any) -> Any:
    try:
        return read(key, *arguments, **options)
    except Exception:
        with contextlib.suppress(OSError):
            (Path(jax.config.values["jax_compilation_cache_dir"]) / f"{key}-cache").unlink()
            return None, None
        raise
