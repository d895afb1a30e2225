"""What a method is given: the model, the segment, the whole loss and the denoiser."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.struct
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.model.model import CLEAN_LIMIT
from ddspmm_jax.scene.forward import Forward
from ddspmm_jax.scene.likelihood import Likelihood
from ddspmm_jax.scene.phase_free import PhaseFree
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.settings import Observation, Sources
from ddspmm_jax.sources.base import Harmonics
from ddspmm_jax.sources.registry import LINE, source_model

Tick = Callable[[Array], None] | None
# A program's shapes are fixed, so a segment's pitches and its notes and rests fall into so many groups.
# Few players span four octaves in 12 s, or play eight notes a second throughout.
_PITCH_GROUPS = 48
_NOTE_GROUPS = 96
_SHRINKING_FRAMES = 3  # a group of so few frames keeps half of its own correction


@brief
class Latent(NamedTuple):
    """The problem in the prior's space. States are [players, frames, columns].

    The columns are F0, loudness and timbre, standardized; then any corrections to the partials.
    """

    centre: Array  # the score
    denoise: Callable[[Array, Steps], Array]
    loss: Callable[[Array], Array]
    params: Callable[[Array], SynthParams]


@brief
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
    trajectory: bool = flax.struct.field(
        pytree_node=False, default=False
    )  # whether each step's curves are kept

    @property
    def forward(self) -> Forward:
        """What a likelihood is given."""
        return Forward(self.segment, self.model.reverb, self.observation.room)

    @property
    def axes(self) -> "Problem":
        """The `in_axes` with which `jax.vmap` takes what `stack_problems` gives."""
        shared = dict.fromkeys(("model", "sources", "observation", "likelihood"))
        return self.replace(**shared, segment=0, start_s=0, gain_db=0)

    def record(self, params: Callable[[Any], SynthParams]) -> Callable[[Array, Any], dict[str, Array]]:
        """A step's diagnostics, from its loss and its state. `params` gives the curves of a state."""
        return lambda loss, state: {"loss": loss} | (params(state)._asdict() if self.trajectory else {})

    @property
    def adapted_partials(self) -> int:
        """How many of the lowest partials a state has corrections for."""
        harmonics = self.model.preset.autoencoder.harmonics
        return self.observation.envelope * min(self.sources.adapted_partials, harmonics)

    def per_column(self, f0: float, loudness: float, timbre: float, *partials: float) -> Array:
        """A value for each column of a state, from one for each group of them."""
        features = self.model.preset.autoencoder.timbre_features
        return jnp.array([f0, loudness, *[timbre] * features, *partials * self.adapted_partials])

    def controls(self) -> Callable[..., Controls]:
        """What the players sound like, from `SynthParams` and any corrections as in `parameter_loss`."""
        segment = self.segment
        lines = source_model(LINE, self.model, segment.grid)
        assert isinstance(lines, Harmonics)
        if self.sources.decoder_tables:
            lines = lines.for_loop()
        if self.observation.envelope:
            # Taken at the written pitch, the envelopes' gains need not be looked up at every step.
            lines = lines.coloured(segment.acoustics.envelope_db, midi_to_hz(segment.score.pitch))

        def controls(params: SynthParams, partials_db: Array | None = None) -> Controls:
            gains = lines.gains
            if gains and partials_db is not None:
                higher = ((0, 0), (0, 0), (0, gains[0].shape[-1] - partials_db.shape[-1]))
                factors = jnp.pad(jnp.exp(partials_db * (np.log(10) / 20)), higher, constant_values=1)
                gains = gains[0] * factors, gains[1]
            return segment.without_padding(dataclasses.replace(lines, gains=gains).controls(params))

        return controls

    def parameter_loss(self, key: Array) -> Callable[..., Array]:
        """The loss of `SynthParams`, and of any corrections in dB, [players, frames or 1, partials]."""
        segment = self.segment
        controls = self.controls()
        mixture_loss = self.likelihood(self.forward, key)

        def loss(params: SynthParams, partials_db: Array | None = None) -> Array:
            params = params._replace(f0_hz=self.likelihood.scale_gradients(params.f0_hz, segment.score))
            return mixture_loss(controls(params, partials_db))

        return loss

    def latent(self, key: Array) -> Latent:
        """What a sampler needs. `key` is for any noise in the loss."""
        model = self.model
        score = self.segment.score
        labels = self.segment.labels
        centre = model.to_residual(model.score_params(score, labels), score)
        columns = centre.shape[-1]
        mixture_loss = self.parameter_loss(key)
        usual_corrections = self._usual_corrections()

        def denoise(noisy: Array, step: Steps) -> Array:
            residual, corrections = jnp.split(noisy, [columns], -1)
            clean = model.denoise(residual, step, score, labels, self.bfloat16)
            usual = jnp.clip(usual_corrections(corrections) / step.signal, -CLEAN_LIMIT, CLEAN_LIMIT)
            return jnp.concatenate([clean, jnp.broadcast_to(usual, corrections.shape)], -1)

        def params(clean: Array) -> SynthParams:
            return model.from_residual(clean[..., :columns], score)

        def loss(clean: Array) -> Array:
            corrections_db = self.sources.correction_unit_db * clean[..., columns:]
            # Players do jump in pitch, so the prior allows it; but most that our loss asks for are clicks.
            jumps = (jnp.diff(clean[..., 0]) ** 2 * (jnp.diff(score.event) == 0)).sum()
            return mixture_loss(params(clean), corrections_db) + self.sources.jump_penalty * jumps

        return Latent(jnp.pad(centre, ((0, 0), (0, 0), (0, self.adapted_partials))), denoise, loss, params)

    def _usual_corrections(self) -> Callable[[Array], Array]:
        """The denoiser of the corrections: their mean for the player, the pitch and the note.

        A player keeps a tone, so a covered partial takes the correction that it has where it is clear.
        """
        score = self.segment.score
        sounding = (score.active * self.segment.mask)[..., None]
        semitones = (score.pitch - score.pitch[:, :1]).round().astype(int)
        groups = (
            (jax.nn.one_hot(semitones % _PITCH_GROUPS, _PITCH_GROUPS), self.sources.tone_by_pitch),
            (jax.nn.one_hot(score.event % _NOTE_GROUPS, _NOTE_GROUPS), self.sources.tone_by_note),
        )

        def usual(corrections: Array) -> Array:
            mean = (corrections * sounding).sum(1, keepdims=True) / (sounding.sum(1, keepdims=True) + 1)
            for member, share in groups:
                totals = member.swapaxes(1, 2) @ ((corrections - mean) * sounding)
                frames = (member * sounding).sum(1)[..., None]
                mean += share * member @ (totals / (frames + _SHRINKING_FRAMES))
            return mean

        return usual
