"""Each player's pitch, loudness and timbre from an ensemble recording and its score.

These names, and those of docs/api.md, are public. They load on first use, so that `ddspmm --help` is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

_HOMES = {
    "estimate": "pipeline",
    "estimate_many": "pipeline",
    "Estimate": "outputs.estimate",
    "load_estimate": "outputs.estimate",
    "load_model": "checkpoint",
    "InputError": "errors",
    "SynthParams": "types",
    "render": "rendering",
    "perform": "rendering",
    "change_instrument": "rendering",
    "transpose": "edits",
    "change_gain": "edits",
    "mute": "edits",
    "retune": "edits",
    "scale_vibrato": "edits",
    "stretch": "edits",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from ddspmm_jax.checkpoint import load_model
    from ddspmm_jax.edits import change_gain, mute, retune, scale_vibrato, stretch, transpose
    from ddspmm_jax.errors import InputError
    from ddspmm_jax.outputs.estimate import Estimate, load_estimate
    from ddspmm_jax.pipeline import estimate, estimate_many
    from ddspmm_jax.rendering import change_instrument, perform, render
    from ddspmm_jax.types import SynthParams


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
