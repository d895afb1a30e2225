"""The package's own names. Type checkers read this file, and so does `__init__.py`."""

from .core.errors import InputError
from .core.signals import SynthParams
from .dsp.synth import Controls
from .editing.edit_list import Edit, apply_edits
from .editing.edits import change_gain, mute, retune, scale_vibrato, stretch, transpose
from .editing.performing import change_instrument, perform
from .editing.remix import remix
from .estimates.estimate import Estimate
from .evaluation.experiment import evaluate
from .evaluation.samples import load_suite, score_samples
from .io.models import load_model
from .io.results.estimate import load_estimate
from .methods.method import Method, Solution
from .pipeline.estimating import estimate, estimate_many, make_problems
from .pipeline.settings import get_method
from .pipeline.synthesis import render
from .plain import UNet, multiscale_loss, sample, synthesize
from .priors.prior import Prior
from .scene.likelihood import Likelihood
from .scene.operators import Operator
from .scene.padding import stack_problems
from .training.launch import train

__version__: str
__all__ = [
    "Controls", "Edit", "Estimate", "InputError", "Likelihood", "Method", "Operator", "Prior", "Solution",
    "SynthParams", "UNet", "apply_edits", "change_gain", "change_instrument", "estimate", "estimate_many",
    "evaluate", "get_method", "load_estimate", "load_model", "load_suite", "make_problems", "multiscale_loss",
    "mute", "perform", "remix", "render", "retune", "sample", "scale_vibrato", "score_samples",
    "stack_problems", "stretch", "synthesize", "train", "transpose",
]  # fmt: skip
