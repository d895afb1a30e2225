"""Compiled programs in memory, and traced ones on disk: JAX's own cache saves compiling, but not tracing."""

import contextlib
import functools
import gc
import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

from ddspmm_jax.core.files import atomic_file
from ddspmm_jax.runtime.compiling import compile_for_threads
from ddspmm_jax.runtime.precision import full_precision, matmul_precision
from ddspmm_jax.runtime.provenance import number_settings, provenance

_MAPPINGS = Path("/proc/self/maps")
_MAPPING_LIMIT = Path("/proc/sys/vm/max_map_count")
_CROWDED_SHARE = 2 / 3  # of that limit. What is left is for the programs that are being compiled
_folders: list[Path] = []
_finding = threading.Lock()
_tracing = threading.Lock()  # in turn, one program is compiled while the next is traced


@contextlib.contextmanager
def keeping_programs(folder: Path | None) -> Iterator[None]:
    """Only for the package's own code, since nothing else is in a program's key."""
    _folders.extend([folder] if folder else [])
    try:
        yield
    finally:
        _folders.clear()


def drop_programs_if_crowded(share: float = _CROWDED_SHARE) -> None:
    """Frees all compiled programs that are not in use, once the process has this share of its mappings.

    A program for a CPU takes about a thousand memory mappings, and XLA aborts when Linux refuses one.
    """
    try:
        crowded = _MAPPINGS.read_bytes().count(b"\n") > share * int(_MAPPING_LIMIT.read_bytes())
    except OSError:  # other systems have no such limit
        return
    if crowded:
        _slot.cache_clear()
        jax.clear_caches()
        gc.collect()


@functools.lru_cache(64)
def _slot(*key: Any) -> tuple[Any, list[Callable[..., Any]]]:
    drop_programs_if_crowded()
    return threading.Lock(), []


@full_precision()
def compiled(function: Callable[..., Any], *args: Any) -> Callable[..., Any]:
    """`function`, compiled for arguments like these. Its name must tell it from all others that are kept.

    Threads that ask for one program wait for the first, which compiles it.
    """
    leaves, structure = jax.tree.flatten(args)
    facts = structure, *map(jax.typeof, leaves), matmul_precision(), number_settings()

    # JAX holds a program for as long as the function that it traced, so each has a function of its own.
    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(structure, leaves))

    flat.__name__ = function.__name__
    with _finding:
        lock, found = _slot(function, facts, jax.config.values["jax_default_device"], *_folders)
    with lock:
        if not found:
            call = jax.jit(flat)
            if _folders and jax.local_device_count() == 1:
                text = re.sub(r" at 0x\w+", "", repr((function.__name__, facts, provenance([]))))
                path = _folders[0] / hashlib.sha256(text.encode()).hexdigest()[:32]
                with _tracing:
                    call = _read(path) or _written(path, jax.export.export(call)(*leaves))
            program = compile_for_threads(call.lower(*leaves))
            found.append(lambda *args: program(*jax.tree.leaves(args)))
    return found[0]


def _written(path: Path, exported: jax.export.Exported) -> Any:
    content = bytes(exported.serialize())
    with contextlib.suppress(OSError), atomic_file(path) as file:  # a full cache must not stop the work
        file.write(hashlib.sha256(content).digest() + content)
    return jax.jit(jax.export.deserialize(bytearray(content)).call)


def _read(path: Path) -> Any:
    """None if it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    whole = hashlib.sha256(content[32:]).digest() == content[:32]
    return jax.jit(jax.export.deserialize(bytearray(content[32:])).call) if whole else None
