"""What every method is: a value with its own settings, called with a problem and a key."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.scene.problem import Objective, Problem
from ddspmm_jax.scene.timeline import Timeline

LOSS_SETTINGS = frozenset(field.name for field in dataclasses.fields(Objective))
WAVEFORM_SETTINGS = {"reduction", "oscillator", "stft", "noise"}


class Solution(NamedTuple):
    params: Any  # `SynthParams` [sources, frames, ...], unless the method's `read` makes them
    diagnostics: dict[str, Any]  # arrays, such as the "loss" by step, "gradients" and "denoiser_calls"


class Method(Objective):
    """Subclass this, add settings as annotated fields, and define `__call__`."""

    title: ClassVar[str] = ""  # in tables
    needs: ClassVar[Literal["prior", "decoder", "nothing"]] = "prior"  # only a prior gives several draws
    listens: ClassVar[bool] = True  # if not, it is told only the recording's key and overall level

    steps: int = 20

    def __call__(self, problem: Problem, key: Array) -> Solution | SynthParams:
        raise NotImplementedError(f"{type(self).__name__} needs a __call__(self, problem, key).")

    def read(self, joined: Sequence[np.ndarray], model: Any, timeline: Timeline) -> SynthParams:
        """The draws of a whole piece, [draws, sources, frames, ...], from its segments' joined results."""
        return SynthParams(*joined)

    @property
    def unused(self) -> set[str]:
        """The settings that make no difference to it, as it is set."""
        other_loss = WAVEFORM_SETTINGS if self.phase_free else LOSS_SETTINGS - WAVEFORM_SETTINGS
        unused = set(other_loss) - {"loss", "bfloat16", "decoder_tables"}
        return (
            unused
            | ({"adapted_partials"} if self.from_paper else set())
            | (set() if self.needs == "prior" else {"bfloat16"})
        )


class _Estimator(Method):
    traced = False  # it may branch on its settings

    @property
    def unused(self) -> set[str]:
        own = inspect.get_annotations(type(self))
        return set(LOSS_SETTINGS | {"steps"}) - {"loss", "room", "envelope", *own}


@functools.cache
def _wrapped(estimator: Callable[..., Any]) -> type:
    """The settings of a function (model, segment, key) are its further arguments that have defaults."""
    further = list(inspect.signature(estimator).parameters.values())[3:]
    own = {p.name: p.default for p in further if isinstance(p.default, int | float | str)}

    def call(self: Method, problem: Problem, key: Array) -> Any:
        return estimator(problem.model, problem.segment, key, **{name: getattr(self, name) for name in own})

    members = own | {"__annotations__": {name: type(x) for name, x in own.items()}, "__call__": call}
    return type(getattr(estimator, "__name__", type(estimator).__name__), (_Estimator,), members)


def as_method(thing: Any) -> Method:
    """A `Method` from one, from its class, or from an estimator."""
    if not callable(thing):
        raise InputError(f"{thing!r:.80} is no method. Give a `Method`, or a function (model, segment, key).")
    if isinstance(thing, type) and issubclass(thing, Method):
        return thing()
    return thing if isinstance(thing, Method) else _wrapped(thing)()
