"""What every kind of sound offers, and the part of it that all series of harmonics share."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, Tensor
from ddspmm_jax.dsp import drawn, room, synth
from ddspmm_jax.dsp.synth import Controls

MUTED_DB = -150.0


class View(NamedTuple):
    """One spectrogram that a sound is drawn on."""

    size: int
    bins: int
    harmonics: int  # the most that fall on it
    width: int  # bins that a partial is drawn on


class Power(NamedTuple):
    """The expected spectrogram of some voices, [frames, bins] each. Those of different voices add."""

    partials: Tensor
    squares: Tensor  # the sum of each partial's squared power, which tells where partials meet
    noise: Tensor


@dataclasses.dataclass(frozen=True)
class Kind(abc.ABC):
    """How `SynthParams` sound. Arrays have a leading axis of voices. A kind with a prior adds `denoise`.

    The timbre may have more columns than `start` gave it, for the sake of an estimate's other voices.
    """

    model: Any
    grid: Grid

    @abc.abstractmethod
    def start(self, score: ScoreFrames, labels: Tensor) -> SynthParams:
        """What the score alone suggests."""

    @abc.abstractmethod
    def power(self, params: SynthParams, views: Sequence[View]) -> list[Power]:
        """The spectra of what `render` gives, averaged over phases and summed over the voices."""

    @abc.abstractmethod
    def render(self, params: SynthParams, white: Array, cycles: Array) -> Float[Tensor, "voices samples"]:
        """`white` is each voice's noise, and `cycles` its fundamental's phase at each frame."""

    def coloured(self, envelope_db: Tensor, f0_hz: Tensor) -> Self:
        """This kind under each voice's fitted envelope, if it takes one."""
        return self


class Fitting(NamedTuple):
    """A sound as a function of variables of its own, which start at zero."""

    plan: dict[str, tuple]  # each variable's shape and first step size
    power: Callable[[dict[str, Array], Sequence[View]], list[Power]]
    penalty: Callable[[dict[str, Array]], Array]
    params: Callable[[dict[str, Array]], SynthParams]


@dataclasses.dataclass(frozen=True)
class NoteKind(abc.ABC):
    """A kind whose notes outlast their voice's curves, so that it is fitted and played from the notes too."""

    model: Any
    grid: Grid

    @abc.abstractmethod
    def cues(self, players: Sequence[Sequence[Part]], start: int, tuning_cents: float) -> Any:
        """Arrays that tell `fitting` the notes of the segment that begins at this frame."""

    @abc.abstractmethod
    def rows(self, voices: int) -> int:
        """How many voices `fitting` gives for so many, with its padding."""

    @abc.abstractmethod
    def fitting(self, cues: Any) -> Fitting: ...

    @abc.abstractmethod
    def settled(self, parts: Sequence[Part], params: SynthParams) -> tuple[list[Part], SynthParams]:
        """One player's notes and curves, with what only the whole piece can decide."""

    @abc.abstractmethod
    def play(self, parts: Sequence[Part], params: SynthParams, seed: Sequence[int]) -> np.ndarray:
        """One player's whole sound."""


def stacked(groups: Sequence[SynthParams]) -> SynthParams:
    """The voices of several kinds as one, with their timbres padded to one width."""
    xp, width = groups[0].timbre.__array_namespace__(), max(x.timbre.shape[-1] for x in groups)
    padded = [
        x._replace(timbre=xp.pad(x.timbre, ((0, 0), (0, 0), (0, width - x.timbre.shape[-1])))) for x in groups
    ]
    return SynthParams(*map(xp.concatenate, zip(*padded, strict=True)))


def drawn_power(controls: Controls, view: View, grid: Grid) -> Power:
    some = controls._replace(amplitudes=controls.amplitudes[..., : view.harmonics])
    lobes, centres = drawn.lobes(some, view.size, view.width, grid), drawn.partial_bins(some, view.size, grid)
    noise = drawn.draw_noise((controls.noise**2).sum(0), view.size, view.bins)
    return Power(drawn.paint(lobes, centres, view.bins), drawn.paint(lobes**2, centres, view.bins), noise)


@dataclasses.dataclass(frozen=True)
class Harmonics(Kind):
    """A kind whose sound is whole multiples of F0 and filtered noise. It need only `start` and `decode`."""

    gains: tuple[Array, Array] | None = None  # of the partials and of the noise

    @abc.abstractmethod
    def decode(self, params: SynthParams) -> Controls: ...

    def controls(self, params: SynthParams) -> Controls:
        return room.coloured(self.decode(params), self.gains) if self.gains else self.decode(params)

    def power(self, params: SynthParams, views: Sequence[View]) -> list[Power]:
        controls = self.controls(params)
        return [drawn_power(controls, view, self.grid) for view in views]

    def render(self, params: SynthParams, white: Array, cycles: Array) -> Float[Tensor, "voices samples"]:
        controls = self.controls(params._replace(loudness_db=jnp.maximum(params.loudness_db, MUTED_DB)))
        play = functools.partial(synth.synthesize, grid=self.grid)
        return jax.vmap(play)(controls.scaled(1.0 * (params.loudness_db > MUTED_DB)), white, cycles)
