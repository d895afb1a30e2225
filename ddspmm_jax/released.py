"""Import paths that a release offered, and whose code has since moved. Each loads on first use."""

import importlib.machinery
import importlib.util
import sys
import types
from typing import Any

# Old module: the modules that now hold its names. A package comes before its members.
_MOVED = {
    "types": ("core.score", "core.signals", "core.grid"),
    "errors": ("core.errors",),
    "data": (),
    "data.audio": ("io.audio.recording",),
    "data.score": ("io.scores.reading", "io.scores.midi"),
    "estimation": (),
    "estimation.mixture": ("scene.segment", "scene.phase_free", "scene.waveform"),
    "estimation.piece": ("scene.timeline",),
    "outputs": (),
    "outputs.stems": ("separation.masks", "io.results.stems"),
    "dsp.drawn": ("dsp.analytic",),
    "sources.kind": ("sources.base", "sources.released"),
    "sources.kinds": ("sources.registry",),
}
_RENAMED = {
    "harmonic_spectrogram": "draw_harmonics",
    "noise_spectrogram": "draw_noise",
    "CurveModel": "Kind",
    "StftConfig": "View",
    "SOURCE_MODELS": "KINDS",
}


def _stand_in(name: str, homes: tuple[str, ...]) -> types.ModuleType:
    def find(wanted: str) -> Any:
        if wanted == "__all__" or not wanted.startswith("_"):
            modules = [vars(importlib.import_module(f"ddspmm_jax.{home}")) for home in homes]
            names = {key: value for module in modules for key, value in module.items() if key[0] != "_"}
            names |= {old: names[new] for new, old in _RENAMED.items() if new in names}
            if wanted in names or wanted == "__all__":
                return names.get(wanted, list(names))
        raise AttributeError(f"module {name!r} has no attribute {wanted!r}")

    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None, is_package=not homes))
    vars(module)["__getattr__"] = find
    return module


def install() -> dict[str, types.ModuleType]:
    """Makes the old paths importable, and returns those at the top of the package."""
    modules = {old: _stand_in(f"ddspmm_jax.{old}", homes) for old, homes in _MOVED.items()}
    for old, module in modules.items():
        sys.modules[module.__name__] = module
        package, _, member = old.rpartition(".")
        if package:
            setattr(importlib.import_module(f"ddspmm_jax.{package}"), member, module)
    return {old: module for old, module in modules.items() if "." not in old}
