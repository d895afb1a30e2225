"""What a method is given: the model, the segment, the whole loss and the denoiser."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.struct
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.degrading import degraded
from ddspmm_jax.scene.phase_free import PhaseFree
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.settings import Likelihood, Observation, Sources
from ddspmm_jax.sources.ddsp.line import Ddsp
from ddspmm_jax.sources.ddsp.model import CLEAN_LIMIT

Tick = Callable[[Array], None] | None


class Latent(NamedTuple):
    """The problem in the prior's space. States are [players, frames, columns].

    The columns are F0, loudness and timbre, standardized; then any corrections to the partials.
    """

    centre: Array  # the score
    denoise: Callable[[Array, Steps], Array]
    loss: Callable[[Array], Array]
    params: Callable[[Array], SynthParams]


class Problem(flax.struct.PyTreeNode):
    """One segment to explain. It is a pytree, and `replace` gives a changed copy."""

    model: Any  # None for a method that needs none
    segment: Segment
    sources: Sources = Sources()
    observation: Observation = Observation()
    likelihood: Likelihood = PhaseFree()
    start_s: float = 0.0  # of the segment, in the recording
    # Of the segment's audio, and so of a solution's loudness, over the recording's: a number, or [frames].
    gain_db: Any = 0.0
    bfloat16: bool = flax.struct.field(pytree_node=False, default=False)  # for the prior's network
    samples: int = flax.struct.field(pytree_node=False, default=1)  # how often it is solved, with other keys
    tick: Tick = flax.struct.field(pytree_node=False, default=None)  # moves the bar, given a step's number

    @property
    def adapted_partials(self) -> int:
        harmonics = self.model.preset.autoencoder.harmonics
        return self.observation.envelope * min(self.sources.adapted_partials, harmonics)

    def per_column(self, f0: float, loudness: float, timbre: float, *partials: float) -> Array:
        """A value for each column of a state, from one for each group of them."""
        features = self.model.preset.autoencoder.timbre_features
        return jnp.array([f0, loudness, *[timbre] * features, *partials * self.adapted_partials])

    def controls(self) -> Callable[..., Controls]:
        """What the recording holds of `SynthParams`, with any corrections as in `parameter_loss`."""
        model, segment = self.model, self.segment
        lines = Ddsp(
            model, segment.grid, frozen=model.frozen_decoder() if self.sources.decoder_tables else None
        )
        if self.observation.envelope:
            # Taken at the written pitch, the envelopes' gains need not be looked up at every step.
            lines = lines.coloured(segment.acoustics.envelope_db, midi_to_hz(segment.score.pitch))

        def controls(params: SynthParams, partials_db: Array | None = None) -> Controls:
            gains = lines.gains
            if gains and partials_db is not None:
                higher = ((0, 0), (0, 0), (0, gains[0].shape[-1] - partials_db.shape[-1]))
                factors = jnp.pad(jnp.exp(partials_db * (np.log(10) / 20)), higher, constant_values=1)
                gains = gains[0] * factors, gains[1]
            played = dataclasses.replace(lines, gains=gains).controls(params)
            return degraded(played, segment.degradation, segment.grid)

        return controls

    def parameter_loss(self, key: Array) -> Callable[..., Array]:
        """The loss of `SynthParams`, and of any corrections in dB, [players, frames or 1, partials]."""
        segment, controls = self.segment, self.controls()
        mixture_loss = self.likelihood(segment, key, self.model.reverb, self.observation.room)

        def loss(params: SynthParams, partials_db: Array | None = None) -> Array:
            params = params._replace(f0_hz=self.likelihood.scale_gradients(params.f0_hz, segment.score))
            return mixture_loss(controls(params, partials_db))

        return loss

    def latent(self, key: Array, jump_penalty: Any = None, correction_unit_db: Any = None) -> Latent:
        """What a sampler needs. The two numbers override the settings of their names."""
        model, score, labels, sources = self.model, self.segment.score, self.segment.labels, self.sources
        jump_penalty = sources.jump_penalty if jump_penalty is None else jump_penalty
        unit_db = sources.correction_unit_db if correction_unit_db is None else correction_unit_db
        centre = model.to_residual(model.score_params(score, labels), score)
        mixture_loss = self.parameter_loss(key)
        columns, sounding = centre.shape[-1], (score.active * self.segment.mask)[..., None]
        pitches = jax.nn.one_hot((score.pitch - score.pitch[:, :1]).round().astype(int) % 48, 48)
        groups = (
            (pitches, sources.tone_by_pitch),
            (jax.nn.one_hot(score.event % 96, 96), sources.tone_by_note),
        )

        def denoise(noisy: Array, step: Steps) -> Array:
            residual, corrections = jnp.split(noisy, [columns], -1)
            # A player keeps a tone, so a covered partial takes the correction that it has where it is heard.
            mean = (corrections * sounding).sum(1, keepdims=True) / (sounding.sum(1, keepdims=True) + 1)
            for member, share in groups:
                totals = member.swapaxes(1, 2) @ ((corrections - mean) * sounding)
                mean += share * member @ (totals / ((member * sounding).sum(1)[..., None] + 3))
            clean = model.denoise(residual, step, score, labels, self.bfloat16)
            mean = jnp.clip(mean / step.signal, -CLEAN_LIMIT, CLEAN_LIMIT)
            return jnp.concatenate([clean, jnp.broadcast_to(mean, corrections.shape)], -1)

        def params(clean: Array) -> SynthParams:
            return model.from_residual(clean[..., :columns], score)

        def loss(clean: Array) -> Array:
            # Players do jump in pitch, so the prior allows it; but most that our loss asks for are clicks.
            jumps = (jnp.diff(clean[..., 0]) ** 2 * (jnp.diff(score.event) == 0)).sum()
            return mixture_loss(params(clean), unit_db * clean[..., columns:]) + jump_penalty * jumps

        return Latent(jnp.pad(centre, ((0, 0), (0, 0), (0, self.adapted_partials))), denoise, loss, params)
