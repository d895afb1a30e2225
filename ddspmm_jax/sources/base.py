"""What every source model offers, and the parts that curves and series of harmonics share."""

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
from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, Tensor
from ddspmm_jax.dsp import analytic, room, synth
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.sources.offsets import offset_plan, offsets, roughness

MUTED_DB = -150.0
_RATES = (3.0, 1.0)  # cents and dB
_SMOOTHNESS_WEIGHTS = (1.2e-5, 1.5e-3, 0.1)
_LASTING_FRAMES = 30.0  # a player's lasting departure in timbre counts as this many frames'


class StftConfig(NamedTuple):
    """One of the spectrograms that a source model predicts."""

    size: int  # of the window, in samples
    bins: int  # the lowest ones, which count
    harmonics: int  # the most that fall on them
    width: int  # of a partial's lobe, in bins


def stft_configs(grid: Grid) -> tuple[StftConfig, StftConfig]:
    """A short window, and a long one that tells the partials of low notes apart."""
    return StftConfig(grid.samples(64), grid.samples(32) + 1, 64, 8), StftConfig(
        grid.samples(128), 128, 16, 8
    )


@brief
class Power(NamedTuple):
    """The expected spectrogram of some voices, [frames, bins] each. Those of different voices add."""

    partials: Tensor
    squares: Tensor  # the sum of each partial's squared power, which tells where partials meet
    noise: Tensor


class Fitting(NamedTuple):
    """A sound as a function of variables of its own, which start at zero."""

    plan: dict[str, tuple]  # each variable's shape and first step size
    power: Callable[[dict[str, Array], Sequence[StftConfig]], list[Power]]
    penalty: Callable[[dict[str, Array]], Array]
    params: Callable[[dict[str, Array]], SynthParams]


class Voices(NamedTuple):
    """What the score tells a source model of one segment."""

    players: Sequence[Sequence[Part]]  # each one's voices of this model, for the whole piece
    score: ScoreFrames  # [voices, frames]
    labels: Tensor  # [voices]
    start: int  # the segment's first frame
    tuning_cents: float
    lines: ScoreFrames  # of the players who have no source model of their own


@dataclasses.dataclass(frozen=True)
class SourceModel(abc.ABC):
    """The one protocol of lines, struck strings and unscored sound. Arrays have a leading axis of voices."""

    model: Any
    grid: Grid

    @abc.abstractmethod
    def conditioning(self, voices: Voices) -> Any:
        """The arrays that `fitting` needs for one segment. It runs on the host."""

    @abc.abstractmethod
    def fitting(self, conditioning: Any) -> Fitting:
        """The differentiable model of that segment's sound."""

    def rows(self, voices: int) -> int:
        """How many voices `fitting` gives for so many, with its padding."""
        return voices

    def finalize(self, parts: Sequence[Part], params: SynthParams) -> tuple[list[Part], SynthParams]:
        """One player's notes and curves, with what only the whole piece can decide."""
        return list(parts), params

    def play(self, parts: Sequence[Part], params: SynthParams, seed: Sequence[int]) -> np.ndarray | None:
        """One player's whole sound, if notes outlast their voice's curves. None leaves it to `render`."""
        return None


@dataclasses.dataclass(frozen=True)
class CurveModel(SourceModel):
    """A source model whose sound follows from each frame's F0, loudness and timbre.

    The timbre may have more columns than `start` gave it, for the sake of an estimate's other voices.
    """

    @abc.abstractmethod
    def start(self, score: ScoreFrames, labels: Tensor) -> SynthParams:
        """What the score alone suggests."""

    @abc.abstractmethod
    def power(self, params: SynthParams, stfts: Sequence[StftConfig]) -> list[Power]:
        """The spectra of what `render` gives, averaged over phases and summed over the voices."""

    @abc.abstractmethod
    def render(self, params: SynthParams, white: Array, cycles: Array) -> Float[Tensor, "voices samples"]:
        """`white` is each voice's noise, and `cycles` its fundamental's phase at each frame."""

    def coloured(self, envelope_db: Tensor, f0_hz: Tensor) -> Self:
        """This model under each voice's fitted envelope, if it takes one."""
        return self

    def conditioning(self, voices: Voices) -> tuple[ScoreFrames, Tensor]:
        return voices.score, voices.labels

    def fitting(self, conditioning: Any, timbre_rate: float = 0.2, l2_weight: float = 0.0) -> Fitting:
        """Every curve moves for a whole voice, for a note and for a frame."""
        score = conditioning[0]
        start = self.start(*conditioning)
        rates, smoothness = (
            jnp.array([*x[:2], *x[2:] * start.timbre.shape[-1]])
            for x in ((*_RATES, timbre_rate), _SMOOTHNESS_WEIGHTS)
        )

        def params(x: dict[str, Array]) -> SynthParams:
            moved = offsets(x, score)
            f0_hz = start.f0_hz * 2 ** (moved[..., 0] / 1200)
            return SynthParams(f0_hz, start.loudness_db + moved[..., 1], start.timbre + moved[..., 2:])

        def penalty(x: dict[str, Array]) -> Array:
            passing = (offsets(x, score) - x["source"])[..., 2:]
            lasting = x["source"][..., 2:]
            squares = (passing**2).sum() + _LASTING_FRAMES * (lasting**2).sum()
            return roughness(x["frame"], score) @ smoothness + l2_weight * squares

        return Fitting(
            offset_plan(score, rates), lambda x, stfts: self.power(params(x), stfts), penalty, params
        )


def stacked(groups: Sequence[SynthParams]) -> SynthParams:
    """The voices of several source models as one, with their timbres padded to one width."""
    xp = groups[0].timbre.__array_namespace__()
    width = max(x.timbre.shape[-1] for x in groups)
    padded = [
        x._replace(timbre=xp.pad(x.timbre, ((0, 0), (0, 0), (0, width - x.timbre.shape[-1])))) for x in groups
    ]
    return SynthParams(*map(xp.concatenate, zip(*padded, strict=True)))


def analytic_power(controls: Controls, stft: StftConfig, grid: Grid) -> Power:
    """The expected spectrogram of all the voices of `controls` [voices, frames, ...]."""
    some = controls._replace(amplitudes=controls.amplitudes[..., : stft.harmonics])
    lobes = analytic.lobes(some, stft.size, stft.width, grid)
    centres = analytic.partial_bins(some, stft.size, grid)
    noise = analytic.noise_spectrogram((controls.noise**2).sum(0), stft.size, stft.bins)
    return Power(
        analytic.scatter_add(lobes, centres, stft.bins),
        analytic.scatter_add(lobes**2, centres, stft.bins),
        noise,
    )


@dataclasses.dataclass(frozen=True)
class Harmonics(CurveModel):
    """Whole multiples of F0, and filtered noise. A subclass need only `start` and `decode`."""

    gains: tuple[Array, Array] | None = None  # of the partials and of the noise

    @abc.abstractmethod
    def decode(self, params: SynthParams) -> Controls:
        """The synthesizers' controls, from parameters [voices, frames, ...]."""

    def for_loop(self) -> Self:
        """The same sound, with whatever does not depend on the parameters worked out now."""
        return self

    def controls(self, params: SynthParams) -> Controls:
        """What `decode` gives, under any envelopes."""
        return room.coloured(self.decode(params), self.gains) if self.gains else self.decode(params)

    def power(self, params: SynthParams, stfts: Sequence[StftConfig]) -> list[Power]:
        controls = self.controls(params)
        return [analytic_power(controls, stft, self.grid) for stft in stfts]

    def render(self, params: SynthParams, white: Array, cycles: Array) -> Float[Tensor, "voices samples"]:
        controls = self.controls(params._replace(loudness_db=jnp.maximum(params.loudness_db, MUTED_DB)))
        play = functools.partial(synth.synthesize, grid=self.grid)
        return jax.vmap(play)(controls.scaled(1.0 * (params.loudness_db > MUTED_DB)), white, cycles)
