"""What a method is given: the model, the segment, the whole loss and the denoiser."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.config import imported
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.scene.losses import PhaseFree, scene_loss, views_of, wary_of_edges
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.waveform import Noise, Stft, waveform_loss
from ddspmm_jax.sources.ddsp.kind import Ddsp

Tick = Callable[[Array], None] | None


class Objective(PhaseFree):
    """The settings that pose a problem. docs/estimating.md describes them."""

    from_paper: ClassVar[bool] = False  # the paper's methods take its loss, and leave the decoder as it is

    loss: Literal["auto", "multiscale", "phase_free"] | str = "auto"
    reduction: Literal["mean", "sum"] = "mean"
    oscillator: Literal["wavetable", "direct"] = "wavetable"
    stft: Stft = "normalized"
    noise: Noise = "fixed"
    decoder_tables: bool = True
    # A method follows quick notes, and trusts their shared bins and edges more than a rough fit does.
    beating: float = 150.0
    beating_in_short: float = 1e-4
    edge_trust: float = 0.5
    room: bool = True
    envelope: bool = True
    adapted_partials: int = 24
    tone_by_pitch: float = 0.8  # how much of their correction a pitch and a note keep for themselves
    tone_by_note: float = 0.5
    bfloat16: bool = False

    @property
    def phase_free(self) -> bool:
        """Whether the loss hears the room and the envelopes, as a user's own is taken to."""
        return not self.from_paper if self.loss == "auto" else self.loss != "multiscale"


class Latent(NamedTuple):
    """The problem in the prior's space. States are [sources, frames, columns].

    The columns are F0, loudness and timbre, standardized; then any corrections to the partials.
    """

    centre: Array  # the score
    denoise: Callable[[Array, Steps], Array]
    loss: Callable[[Array], Array]
    params: Callable[[Array], SynthParams]


@dataclasses.dataclass(frozen=True)
class Problem:
    model: Any  # None for a method that needs none
    segment: Segment
    objective: Objective
    draws: int = 1  # how many times it is being solved, with different keys
    tick: Tick = None  # moves the progress bar, given a step's number

    @property
    def adapted_partials(self) -> int:
        """How many of a player's lowest partials may be corrected, for a tone that the decoder lacks."""
        adapts = self.objective.envelope and self.objective.phase_free and not self.objective.from_paper
        return adapts * min(self.objective.adapted_partials, self.model.preset.autoencoder.harmonics)

    def per_column(self, f0: float, loudness: float, timbre: float, *partials: float) -> Array:
        features = self.model.preset.autoencoder.timbre_features
        return jnp.array([f0, loudness, *[timbre] * features, *partials * self.adapted_partials])

    def parameter_loss(self, key: Array) -> Callable[..., Array]:
        """The loss of `SynthParams`, and of any corrections in dB, [sources, frames or 1, partials]."""
        segment, objective = self.segment, self.objective
        kind = Ddsp(
            self.model, segment.grid, frozen=self.model.frozen_decoder() if objective.decoder_tables else None
        )
        if not objective.phase_free:
            options = objective.reduction == "mean", objective.oscillator, objective.stft, objective.noise
            waveform = waveform_loss(segment, key, self.model.reverb, *options)
            return lambda params, partials_db=None: waveform(kind.decode(params))
        own = None if objective.loss in ("auto", "phase_free") else imported(objective.loss)(segment)
        of_sounds = scene_loss(segment, objective)
        # Taken at the written pitch, the envelopes' gains need not be looked up at every step.
        kind = kind.coloured(segment.acoustics.envelope_db, midi_to_hz(segment.score.pitch))

        def loss(params: SynthParams, partials_db: Array | None = None) -> Array:
            assert kind.gains
            gains, noise_gains = kind.gains
            if partials_db is not None:
                higher = ((0, 0), (0, 0), (0, gains.shape[-1] - partials_db.shape[-1]))
                gains *= jnp.pad(jnp.exp(partials_db * (np.log(10) / 20)), higher, constant_values=1)
            adapted = dataclasses.replace(kind, gains=(gains, noise_gains))
            if own:
                return own(adapted.controls(params))
            params = params._replace(f0_hz=wary_of_edges(params.f0_hz, segment.score, objective))
            return of_sounds([adapted.power(params, views_of(segment.grid))])

        return loss

    def latent(self, key: Array, jump_penalty: float = 2e-3, correction_unit_db: float = 5.0) -> Latent:
        """What a sampler needs. With these defaults, the loss is the default method's."""
        model, score, labels = self.model, self.segment.score, self.segment.labels
        kind, mixture_loss = Ddsp(model, self.segment.grid), self.parameter_loss(key)
        centre = model.to_residual(kind.start(score, labels), score)
        columns, sounding = centre.shape[-1], (score.active * self.segment.mask)[..., None]

        groups = [
            (
                jax.nn.one_hot((score.pitch - score.pitch[:, :1]).round().astype(int) % 48, 48),
                self.objective.tone_by_pitch,
            ),
            (jax.nn.one_hot(score.event % 96, 96), self.objective.tone_by_note),
        ]

        def denoise(noisy: Array, step: Steps) -> Array:
            residual, corrections = jnp.split(noisy, [columns], -1)
            # A player keeps a tone, so a covered partial takes the correction that it has where it is heard.
            mean = (corrections * sounding).sum(1, keepdims=True) / (sounding.sum(1, keepdims=True) + 1)
            for member, share in groups:
                totals = member.swapaxes(1, 2) @ ((corrections - mean) * sounding)
                mean += share * member @ (totals / ((member * sounding).sum(1)[..., None] + 3))
            clean = kind.denoise(residual, step, score, labels, self.objective.bfloat16)
            return jnp.concatenate([clean, jnp.broadcast_to(mean / step.signal, corrections.shape)], -1)

        def params(clean: Array) -> SynthParams:
            return model.from_residual(clean[..., :columns], score)

        def loss(clean: Array) -> Array:
            # Players do jump in pitch, so the prior allows it; but most that our loss asks for are clicks.
            jumps = (jnp.diff(clean[..., 0]) ** 2 * (jnp.diff(score.event) == 0)).sum()
            value = mixture_loss(params(clean), correction_unit_db * clean[..., columns:])
            return value + jump_penalty * self.objective.phase_free * jumps

        return Latent(jnp.pad(centre, ((0, 0), (0, 0), (0, self.adapted_partials))), denoise, loss, params)
