"""Traced programs on disk. JAX's own cache saves compiling a program again, but not tracing it."""

import contextlib
import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

from ddspmm_jax.core.files import atomic_file
from ddspmm_jax.runtime.compiling import compile_tuned
from ddspmm_jax.runtime.precision import full_precision, matmul_precision
from ddspmm_jax.runtime.provenance import provenance

_folders: list[Path] = []
_loaded: dict[Path, Any] = {}


@contextlib.contextmanager
def keeping_programs(folder: Path | None) -> Iterator[None]:
    """Only for the package's own code, since nothing else is in a program's key."""
    _folders.extend([folder] if folder else [])
    try:
        yield
    finally:
        _folders.clear()


@full_precision()
def compiled(jitted: Any, *args: Any, **static: Any) -> Callable[..., Any]:
    """`jitted`, compiled for arguments like these. Static ones are plain values or named functions."""
    if not _folders or jax.local_device_count() > 1:
        return compile_tuned(jitted.lower(*args, **static))
    leaves, structure = jax.tree.flatten(args)
    facts = jitted.__name__, structure, list(map(jax.typeof, leaves)), static, provenance([])
    text = re.sub(r" at 0x\w+", "", repr((facts, matmul_precision())))
    path = _folders[0] / hashlib.sha256(text.encode()).hexdigest()[:32]
    if (call := _loaded.get(path) or _read(path)) is None:
        flat = jax.jit(lambda *leaves: jitted(*jax.tree.unflatten(structure, leaves), **static))
        exported = jax.export.export(flat)(*leaves)
        content = bytes(exported.serialize())
        with contextlib.suppress(OSError), atomic_file(path) as file:  # a full cache must not stop the work
            file.write(hashlib.sha256(content).digest() + content)
        call = jax.jit(jax.export.deserialize(bytearray(content)).call)
    program = compile_tuned(_loaded.setdefault(path, call).lower(*leaves))
    return lambda *args: program(*jax.tree.leaves(args))


def _read(path: Path) -> Any:
    """None if it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    whole = hashlib.sha256(content[32:]).digest() == content[:32]
    return jax.jit(jax.export.deserialize(bytearray(content[32:])).call) if whole else None
