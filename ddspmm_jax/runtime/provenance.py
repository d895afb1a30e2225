"""What a kept result depends on besides its inputs: the code and the device."""

import functools
import hashlib
import os
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

import jax

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


@functools.cache
def _package_digest() -> str:
    """The code, and the shipped note classifier, which a method without a model uses."""
    root = Path(__file__).parents[1]
    files = sorted([*root.rglob("*.py"), *root.rglob("note_classifier.npz")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def provenance(own_paths: Sequence[str]) -> list[str]:
    """With dotted paths of the user's own, their packages count too, and all else that is not installed."""
    found, packages = [], {path.partition(".")[0] for path in own_paths}
    for name, module in sorted(sys.modules.items()) if packages else ():
        spec, top = getattr(module, "__spec__", None), name.partition(".")[0]
        if (
            spec
            and spec.has_location
            and top not in ("ddspmm_jax", "__main__")
            and os.path.isfile(spec.origin)
        ):
            own = top in packages or not spec.origin.startswith(_INSTALLED)
            # Kept on the spec, which a reload replaces: an edit counts from when it is loaded.
            found += [vars(spec).setdefault("digest", _digest(spec.origin))] if own else []
    return [_package_digest(), jax.__version__, jax.devices()[0].device_kind, *found]


def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
