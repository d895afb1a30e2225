"""What every method is: a value with its own settings, called with a problem and a key."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.methods.released import CarriesSettings
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.timeline import Timeline


class Solution(NamedTuple):
    params: Any  # `SynthParams` [players, frames, ...] at the model's level, or the method's other `outputs`
    diagnostics: dict[str, Any]  # arrays, such as the "loss" by step, "gradients" and "denoiser_calls"


class Method(CarriesSettings):
    """Subclass this, add settings as annotated fields, and define `__call__`."""

    title: ClassVar[str] = ""  # in tables
    needs: ClassVar[Literal["prior", "decoder", "nothing"]] = "prior"  # only a prior gives several samples
    likelihood_used: ClassVar[Literal["any", "phase_free", "normalized", "none"]] = "any"
    from_paper: ClassVar[bool] = False  # if so, the other parts are the paper's by default
    defaults: ClassVar[Mapping[str, Any]] = {}  # of the other parts' settings
    listens: ClassVar[bool] = True  # if not, it is told only the recording's key and overall level
    refined: ClassVar[bool] = False  # whether `estimate` gives its result to the refiner by default
    calibrated: ClassVar[bool] = False  # if so, an estimate's spread is that of its samples, uncorrected
    outputs: ClassVar[tuple[str, ...]] = SynthParams._fields

    steps: int = 20

    def __call__(self, problem: Problem, key: Array) -> Solution | SynthParams:
        raise NotImplementedError(f"{type(self).__name__} needs a __call__(self, problem, key).")

    def suite_defaults(self, weight: float) -> dict[str, Any]:
        """Its own settings as tuned for a suite, whose log-likelihood is -weight·loss."""
        return {}

    def read(self, joined: Mapping[str, np.ndarray], model: Any, timeline: Timeline) -> SynthParams:
        """The samples of a whole piece, [samples, players, frames, ...], from its joined `outputs`."""
        return SynthParams(**joined)


@functools.cache
def _wrapped(estimator: Callable[..., Any]) -> type:
    """The settings of a function (model, segment, key) are its further arguments that have defaults."""
    further = list(inspect.signature(estimator).parameters.values())[3:]
    own = {p.name: p.default for p in further if isinstance(p.default, int | float | str)}

    def call(self: Method, problem: Problem, key: Array) -> Solution:
        found = estimator(problem.model, problem.segment, key, **{name: getattr(self, name) for name in own})
        return found if isinstance(found, Solution) else Solution(found, {})

    # It may branch on its settings, so they are not traced.
    hints = {"steps": ClassVar[int]} | {name: type(x) for name, x in own.items()}
    members = own | {"__annotations__": hints, "__call__": call, "traced": False}
    return type(getattr(estimator, "__name__", type(estimator).__name__), (Method,), members)


def as_method(thing: Any) -> Method:
    """A `Method` from one, from its class, or from an estimator."""
    if not callable(thing):
        raise InputError(f"{thing!r:.80} is no method. Give a `Method`, or a function (model, segment, key).")
    if isinstance(thing, type) and issubclass(thing, Method):
        return thing()
    return thing if isinstance(thing, Method) else _wrapped(thing)()
