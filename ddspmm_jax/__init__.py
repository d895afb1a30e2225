"""Each player's pitch, loudness and timbre from an ensemble recording and its score.

These names, and those of docs/api.md, are public. They load on first use, so that `ddspmm --help` is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ddspmm_jax import released
from ddspmm_jax.core import VERSION as __version__

_NAMES = {
    "core.errors": "InputError",
    "core.signals": "SynthParams",
    "io.models": "load_model",
    "io.results.estimate": "Estimate load_estimate",
    "editing.edit_list": "Edit apply_edits",
    "editing.remix": "remix",
    "editing.edits": "change_gain mute retune scale_vibrato stretch transpose",
    "editing.performing": "change_instrument perform",
    "pipeline.synthesis": "render",
    "methods.method": "Method Solution",
    "pipeline.settings": "get_method",
    "priors.prior": "Prior",
    "training.launch": "train",
    "evaluation.experiment": "evaluate",
    "pipeline.run": "estimate estimate_many make_problems",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_HOMES)
globals().update(released.install())

if TYPE_CHECKING:
    from ddspmm_jax.core.errors import InputError
    from ddspmm_jax.core.signals import SynthParams
    from ddspmm_jax.editing.edit_list import Edit, apply_edits
    from ddspmm_jax.editing.edits import change_gain, mute, retune, scale_vibrato, stretch, transpose
    from ddspmm_jax.editing.performing import change_instrument, perform
    from ddspmm_jax.editing.remix import remix
    from ddspmm_jax.evaluation.experiment import evaluate
    from ddspmm_jax.io.models import load_model
    from ddspmm_jax.io.results.estimate import Estimate, load_estimate
    from ddspmm_jax.methods.method import Method, Solution
    from ddspmm_jax.pipeline.run import estimate, estimate_many, make_problems
    from ddspmm_jax.pipeline.settings import get_method
    from ddspmm_jax.pipeline.synthesis import render
    from ddspmm_jax.priors.prior import Prior
    from ddspmm_jax.training.launch import train


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
