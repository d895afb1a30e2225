"""JAX warns of a damaged entry in its compilation cache at every run, and never writes over it."""

import contextlib
import glob
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")


def replace_damaged_entries() -> None:
    """From now on, that warning removes the program's entries, so that it is compiled and stored again."""
    if not isinstance(warnings.showwarning, _Repairing):
        warnings.showwarning = _Repairing(warnings.showwarning)


class _Repairing:
    def __init__(self, show: Callable[..., None]) -> None:
        self._show = show

    def __call__(self, message: Warning | str, *place: Any, **options: Any) -> None:
        if damaged := _DAMAGED.match(str(message)):
            folder = Path(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]
            with contextlib.suppress(OSError):
                if entries := list(folder.glob(f"{glob.escape(damaged[1])}-*-cache")):
                    for entry in entries:
                        entry.unlink(missing_ok=True)
                    return
        self._show(message, *place, **options)
