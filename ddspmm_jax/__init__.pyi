"""The package's own names. Type checkers read this file, and so does `__init__.py`."""

from .core.errors import InputError
from .core.signals import SynthParams
from .editing.edit_list import Edit, apply_edits
from .editing.edits import change_gain, mute, retune, scale_vibrato, stretch, transpose
from .editing.performing import change_instrument, perform
from .editing.remix import remix
from .estimates.estimate import Estimate
from .evaluation.experiment import evaluate
from .io.models import load_model
from .io.results.estimate import load_estimate
from .methods.method import Method, Solution
from .pipeline.estimating import estimate, estimate_many, make_problems
from .pipeline.settings import get_method
from .pipeline.synthesis import render
from .priors.prior import Prior
from .training.launch import train

__version__: str
__all__ = [
    "Edit", "Estimate", "InputError", "Method", "Prior", "Solution", "SynthParams", "apply_edits",
    "change_gain", "change_instrument", "estimate", "estimate_many", "evaluate", "get_method",
    "load_estimate", "load_model", "make_problems", "mute", "perform", "remix", "render", "retune",
    "scale_vibrato", "stretch", "train", "transpose",
]  # fmt: skip
