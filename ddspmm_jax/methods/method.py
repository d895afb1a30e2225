"""What every method is: a value with its own settings, called with a problem and a key."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.plotting import plot_curves
from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.settings import Settings
from ddspmm_jax.scene.timeline import Timeline

# The paper has its own loss, and none of the parts that we put around a method.
PAPER_DEFAULTS = {
    "likelihood": "multiscale",
    "room": False,
    "envelope": False,
    "adapted_partials": 0,
    "jump_penalty": 0.0,
    "accompaniment": False,
    "correct_notes": False,
    "remove_hum": False,
    "makeup_gain": False,
}


@brief
class Solution(NamedTuple):
    """What a method finds for one segment."""

    params: Any  # `SynthParams` [players, frames, ...] at the model's level, or what `Method.read` takes
    diagnostics: dict[str, Any]  # arrays, such as the "loss" by step, "gradients" and "denoiser_calls"

    @property
    def trajectory(self) -> SynthParams | None:
        """The clean estimate at each step, [steps, players, frames, ...], if the problem asked for it."""
        return trajectory_in(self.diagnostics)

    def plot(self, grid: Grid = GRID) -> Any:
        """A Matplotlib figure of the curves, any trajectory and the loss. `grid` is the model's."""
        params = SynthParams(*self.params)
        if params.f0_hz.ndim != 2:
            raise InputError(
                f"This solution's f0_hz has the shape {params.f0_hz.shape}. Only [players, frames] can be "
                "drawn. Pick one of a batch with jax.tree.map(lambda x: x[0], solution)."
            )
        players, frames = params.f0_hz.shape
        names = [f"player {number}" for number in range(1, players + 1)]
        return plot_curves(grid.time_s(frames), names, params, self.trajectory, self.diagnostics.get("loss"))


def trajectory_in(diagnostics: Mapping[str, Any]) -> SynthParams | None:
    """The curves that `Problem.record` has put among these."""
    return SynthParams._make(map(diagnostics.get, SynthParams._fields)) if "f0_hz" in diagnostics else None


class Method(Settings):
    """Subclass this, add settings as annotated fields, and define `__call__`."""

    title: ClassVar[str] = ""  # in tables
    needs: ClassVar[Literal["prior", "decoder", "nothing"]] = "prior"  # only a prior gives several samples
    likelihood_used: ClassVar[Literal["any", "phase_free", "normalized", "none"]] = "any"
    from_paper: ClassVar[bool] = False  # if so, the other parts begin with `PAPER_DEFAULTS`
    defaults: ClassVar[Mapping[str, Any]] = {}  # of the other parts' settings
    refined: ClassVar[bool] = False  # whether `estimate` gives its result to the refiner by default
    calibrated: ClassVar[bool] = False  # if so, an estimate's spread is that of its samples, uncorrected
    uses_recording: ClassVar[bool] = True  # if not, it gets only the recording's key and overall level
    needs_waveform: ClassVar[bool] = False  # a suite measures only a spectrogram
    takes_silent_voices: ClassVar[bool] = False  # if so, ensembles of several sizes share one program

    steps: int = 20

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__call__" in vars(cls):  # it was not written with its parent's padding in mind
            cls.takes_silent_voices = vars(cls).get("takes_silent_voices", False)

    def __call__(self, problem: Problem, key: Array) -> Solution | SynthParams:
        raise NotImplementedError(f"{type(self).__name__} needs a __call__(self, problem, key).")

    def suite_defaults(self, weight: float) -> dict[str, Any]:
        """Its own settings as tuned for a suite, whose log-likelihood is -weight·loss."""
        return {}

    def read(self, joined: Sequence[np.ndarray], model: Any, timeline: Timeline) -> SynthParams:
        """The samples of a whole piece, [samples, players, frames, ...], from its segments' `params`."""
        return SynthParams(*joined)


@functools.cache
def _method_class(function: Callable[..., Any]) -> type:
    """The settings of a function (problem, key) are its further arguments."""
    further = list(inspect.signature(function).parameters.values())[2:]
    if any(x.default is x.empty and x.kind is x.POSITIONAL_OR_KEYWORD for x in further):
        raise InputError("A method that is a function takes (problem, key), and then settings with defaults.")
    own = {x.name: x.default for x in further if isinstance(x.default, int | float | str)}

    def call(self: Method, problem: Problem, key: Array) -> Solution | SynthParams:
        return function(problem, key, **{name: getattr(self, name) for name in own})

    hints = {"steps": ClassVar[int]} | {name: type(x) for name, x in own.items()}
    # It may branch on its settings, so they are not traced.
    members = own | {"__annotations__": hints, "__call__": call, "traced": False}
    return type(getattr(function, "__name__", type(function).__name__), (Method,), members)


def as_method(thing: Any) -> Method:
    """A `Method` from one, from its class, or from a function (problem, key)."""
    if not callable(thing):
        raise InputError(f"{thing!r:.80} is no method. Give a `Method`, or a function (problem, key).")
    if isinstance(thing, type) and issubclass(thing, Method):
        return thing()
    return thing if isinstance(thing, Method) else _method_class(thing)()
