"""What a kept result depends on besides its inputs: the code, JAX's settings and the device."""

import functools
import hashlib
import importlib.metadata
import os
import re
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

import flax
import jax
import jaxlib
import numpy as np

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_NUMBER_SETTINGS = re.compile("prng|random|threefry|gumbel|x64")


@functools.cache
def _package_digest() -> str:
    """The code, and the note model, which every method uses."""
    root = Path(__file__).parents[1]
    files = sorted([*root.rglob("*.py"), *root.rglob("note_model.npz")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def number_settings() -> str:
    """Those of JAX's settings in this thread that decide its random numbers, and the width of its types."""
    return repr(sorted(item for item in jax.config.values.items() if _NUMBER_SETTINGS.search(item[0])))


def software() -> list[str]:
    """The part of `provenance` that hosts with different devices have in common."""
    versions = [library.__version__ for library in (jax, jaxlib, flax, np)]
    versions.append(importlib.metadata.version("optax"))  # a run whose programs are kept need not load it
    return [_package_digest(), *versions, number_settings()]


def provenance(own_paths: Sequence[str]) -> list[str]:
    """With dotted paths of the user's own, their packages count too, and all else that is not installed."""
    found = []
    packages = {path.partition(".")[0] for path in own_paths}
    for name, module in sorted(sys.modules.items()) if packages else ():
        spec = getattr(module, "__spec__", None)
        top = name.partition(".")[0]
        if (
            spec
            and spec.has_location
            and top not in ("ddspmm_jax", "__main__")
            and os.path.isfile(spec.origin)
        ):
            own = top in packages or not spec.origin.startswith(_INSTALLED)
            # Kept on the spec, which a reload replaces: an edit counts from when it is loaded.
            found += [vars(spec).setdefault("digest", _digest(spec.origin))] if own else []
    return [*software(), jax.devices()[0].device_kind, *found]


def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
