"""A line of harmonics from the model's decoder."""

import dataclasses
from collections.abc import Callable
from typing import Self

import jax
from jaxtyping import Array

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, Tensor
from ddspmm_jax.dsp.room import envelope_gains
from ddspmm_jax.dsp.synth import Controls, reverberate
from ddspmm_jax.sources.base import Harmonics


@dataclasses.dataclass(frozen=True)
class Ddsp(Harmonics):
    """What plays a line when the method has a model."""

    frozen: Callable[[SynthParams], Controls] | None = None  # the model's `frozen_decoder`, for a loop

    def start(self, score: ScoreFrames, labels: Tensor) -> SynthParams:
        return self.model.score_params(score, labels)

    def decode(self, params: SynthParams) -> Controls:
        timbre = params.timbre[..., : self.model.preset.autoencoder.timbre_features]
        return (self.frozen or self.model.decode)(params._replace(timbre=timbre))

    def for_loop(self) -> Self:
        return dataclasses.replace(self, frozen=self.model.frozen_decoder())

    def coloured(self, envelope_db: Tensor, f0_hz: Tensor) -> Self:
        sizes = self.model.preset.autoencoder.harmonics, self.model.preset.autoencoder.noise_bands
        gains = jax.vmap(lambda curve_db, hz: envelope_gains(curve_db, hz, *sizes, self.grid))(
            envelope_db, f0_hz
        )
        return dataclasses.replace(self, gains=gains)

    def render(self, params: SynthParams, white: Array, cycles: Array) -> Array:
        return jax.vmap(reverberate, (0, None))(super().render(params, white, cycles), self.model.reverb)
