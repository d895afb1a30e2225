"""An autoencoder, its prior and their statistics, as one pytree that jitted functions take."""

import dataclasses
import functools
import hashlib
import os
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import flax.struct
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.config import assignments, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.instruments import RANGES, SINGERS, without_marks
from ddspmm_jax.core.score import ANY_INSTRUMENT, Part
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, Tensor, midi_to_hz
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.model.framewise import FramewiseDecoder, FramewiseEncoder
from ddspmm_jax.model.preset import Preset
from ddspmm_jax.model.recurrent import RecurrentDecoder, RecurrentEncoder
from ddspmm_jax.model.storing import save_model
from ddspmm_jax.priors import residual
from ddspmm_jax.priors.ddpm import Ddpm
from ddspmm_jax.priors.flow import Flow
from ddspmm_jax.priors.prior import Network, Prior
from ddspmm_jax.priors.residual import Statistics
from ddspmm_jax.priors.unet import UNet1d, UNet2d

CLEAN_LIMIT = 8.0  # standard deviations; at the last noise level a network's error grows 157-fold
MIDI_PITCHES = 128
_NETWORKS = {"unet2d": UNet2d, "unet1d": UNet1d}
_AUTOENCODERS = {
    "recurrent": (RecurrentEncoder, RecurrentDecoder),
    "framewise": (FramewiseEncoder, FramewiseDecoder),
}


def fingerprint(weights: Any) -> str:
    """A short digest of a pytree's arrays."""
    digest = hashlib.sha256()
    for leaf in map(np.ravel, jax.tree.leaves(weights)):
        for first in range(0, len(leaf), 2**20):  # a long recording lies on disk
            digest.update(leaf[first : first + 2**20].tobytes())
    return digest.hexdigest()[:16]


@flax.struct.dataclass
class Model:
    """Its methods take arrays with one leading axis, of players or of training examples."""

    autoencoder: dict[str, Any]
    prior: dict[str, Any] | None  # its network's weights; None until it is trained
    stats: Statistics
    preset: Preset = flax.struct.field(pytree_node=False)
    instruments: tuple[str, ...] = flax.struct.field(pytree_node=False)  # ANY_INSTRUMENT is the first
    credit: str = flax.struct.field(pytree_node=False, default="")
    f0_sources: tuple[str, ...] = flax.struct.field(pytree_node=False, default=())
    # A user's own code, or a control. Only the user names it: a stored path is never imported.
    network: Any = flax.struct.field(pytree_node=False, default=None)
    named_prior: Prior | None = flax.struct.field(pytree_node=False, default=None)
    refiner: dict[str, Any] | None = None  # corrects the curves and stems of estimates
    parent: str = flax.struct.field(pytree_node=False, default="")  # the model that it was fine-tuned from

    def __repr__(self) -> str:
        networks = f"a {self.preset.autoencoder.network} autoencoder and a {self.preset.prior.network} prior"
        return f"<Model of {len(self.instruments) - 1} instruments: {networks}>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the files that `load_model` reads, in place of any model's that the folder holds."""
        save_model(self, folder)

    @property
    def grid(self) -> Grid:
        """The sample rate and the hop that it works at."""
        return self.preset.grid

    @functools.cached_property  # a result names it three times, and a data set has many
    def identity(self) -> dict[str, Any]:
        """The fingerprints of its weights, with its instruments and its data's credit."""
        return {
            "autoencoder": fingerprint(self.autoencoder),
            "prior": self.prior and fingerprint(self.prior),
            "instruments": list(self.instruments),
            "credit": self.credit,
        } | ({"refiner": fingerprint(self.refiner)} if self.refiner else {})

    @property
    def digest(self) -> str:
        """Differs whenever a result might: with the weights, the statistics or a setting."""
        facts = fingerprint(self), self.preset, self.instruments, self.credit
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    @property
    def alpha_bar(self) -> np.ndarray:
        """[levels]: the noise schedule ᾱ(τ), from τ = 0."""
        return self.preset.prior.alpha_bar

    @property
    def prior_process(self) -> Prior | None:
        """What trains the weights in `prior` and denoises with them. None until a user's own is named."""
        config = self.preset.prior
        built_in = {"ddpm": Ddpm(predicts=config.predicts, step_skew=self.preset.step_skew), "flow": Flow()}
        found = built_in.get(config.kind)
        return self.named_prior or (found and updated(found, assignments(config.settings)))

    @property
    def prior_module(self) -> nn.Module | None:
        """The prior's network. None until a user's own is named."""
        config = self.preset.prior
        process = self.prior_process
        network = process and (process.network or _NETWORKS.get(config.network, self.network))
        return network(config, len(self.instruments)) if network else None

    @property
    def reverb(self) -> Array:
        """The learned impulse response. It is stored a hundredfold, to suit Adam's step size."""
        return self.autoencoder["reverb"] / 100

    def require_prior(self) -> Prior:
        """Its prior, or an InputError that says what is missing."""
        config = self.preset.prior
        process = self.prior_process
        if process and not process.needs_weights:
            return process
        if self.prior is None:
            raise InputError("This model has no prior yet. Train it with `ddspmm train --stage=prior`.")
        if process is None or self.prior_module is None:
            name, setting = (config.network, "prior_network") if process else (config.kind, "prior")
            raise InputError(
                f"This model's prior needs {name!r}, and a model never runs code by itself. "
                f"If you trust that code, name it with the setting {setting}={name}."
            )
        return process

    def label(self, instrument: str) -> int:
        """The instrument's number among its `instruments`, or 0 if it has not learned it."""
        known = (name for name in (instrument, without_marks(instrument)) if name in self.instruments)
        return next(map(self.instruments.index, known), 0)

    def label_of(self, part: Part) -> int:
        """A singer of no stated voice type is taken for the one whose range fits best."""
        if part.instrument != "voice" or "voice" in self.instruments or not len(part.pitch):
            return self.label(part.instrument)
        voice_types = [name for name in SINGERS if name != "voice"]
        return self.label(
            min(voice_types, key=lambda name: abs(np.mean(RANGES[name]) - np.median(part.pitch)))
        )

    def encode(self, audio: Float[Tensor, "batch samples"], f0_hz: Array) -> Array:
        """Timbre features [batch, frames, features] of solo audio, whose `f0_hz` is [batch, frames]."""
        encoder = _AUTOENCODERS[self.preset.autoencoder.network][0](self.preset.autoencoder, self.grid)
        return encoder.apply(self.autoencoder["encoder"], audio, f0_hz)  # type: ignore[return-value]

    def decode(self, params: SynthParams, *tables: Any) -> Controls:
        """The synthesizers' controls, from parameters [batch, frames, ...] at the model's level."""
        decoder = _AUTOENCODERS[self.preset.autoencoder.network][1](self.preset.autoencoder, self.grid)
        loudness = (params.loudness_db - self.stats.loudness[0]) / self.stats.loudness[1]
        return decoder.apply(self.autoencoder["decoder"], params, loudness, *tables)  # type: ignore[return-value]

    def frozen_decoder(self) -> Callable[[SynthParams], Controls]:
        """`decode` for use in a loop: whatever the weights alone decide is worked out now."""
        if self.preset.autoencoder.network != "recurrent":
            return self.decode
        tables = RecurrentDecoder(self.preset.autoencoder).apply(self.autoencoder["decoder"], method="tables")
        return lambda params: self.decode(params, tables)

    def to_residual(self, params: SynthParams, score: ScoreFrames) -> Array:
        """Φ: standardized departures from the score, [batch, frames, columns], of F0, loudness and timbre."""
        return residual.to_residual(self.preset.prior, self.stats, params, score)

    def from_residual(self, clean: Array, score: ScoreFrames) -> SynthParams:
        """Φ⁻¹, the inverse of `to_residual`."""
        return residual.from_residual(self.preset.prior, self.stats, clean, score)

    def score_params(self, score: ScoreFrames, labels: Array) -> SynthParams:
        """The score's pitch and two levels, with each instrument's mean timbre."""
        timbre = jnp.asarray(self.stats.mean_timbre)[labels][:, None].repeat(score.pitch.shape[-1], 1)
        return SynthParams(midi_to_hz(score.pitch), residual.score_loudness_db(self.stats, score), timbre)

    def denoise(
        self, noisy: Array, step: Steps, score: ScoreFrames, labels: Array, half: bool = False
    ) -> Array:
        """The prior's clipped estimate of the clean residual, from `noisy`, [players, frames, columns].

        `step` is one row of a table of steps. `half` runs the network in bfloat16.
        """

        def apply(x: Array, time: Array) -> Array:
            dtype = jnp.bfloat16 if half else jnp.float32
            module = self.prior_module
            assert module
            inputs = residual.conditioning(self.preset.prior, self.stats, score)
            weights, x, inputs = jax.tree.map(lambda a: a.astype(dtype), (self.prior, x, inputs))
            return jnp.asarray(module.apply(weights, x, jnp.full(len(x), time, float), inputs, labels), float)

        network = Network(apply, self.preset.prior, self.stats, score, labels)
        return jnp.clip(self.require_prior().denoise(network, noisy, step), -CLEAN_LIMIT, CLEAN_LIMIT)

    def fresh_prior(self, key: Array) -> dict[str, Any] | None:
        """Untrained weights for the prior's network, if that is known."""
        flat = jnp.ones((1, 8))
        module = self.prior_module
        inputs = residual.conditioning(self.preset.prior, self.stats, ScoreFrames(*[flat] * 5))
        noisy = jnp.ones((1, 8, len(self.stats.residual_mean)))
        return dict(module.init(key, noisy, flat[:, 0], inputs, jnp.zeros(1, int))) if module else None


def untrained_model(
    key: Array,
    preset: Preset,
    instruments: tuple[str, ...] = (),
    network: Any = None,
    named_prior: Prior | None = None,
) -> Model:
    """Random weights and neutral statistics. A user's own network or prior must be given."""
    config = preset.autoencoder
    instruments = (ANY_INSTRUMENT, *instruments)
    features = config.timbre_features
    flat = jnp.ones((1, 8))
    stats = Statistics(
        reference_db=jnp.float32(-26.0),
        loudness=jnp.array([-40.0, 15.0]),
        score_levels_db=jnp.array([-26.0, -60.0]),
        score_f0=jnp.array([400.0, 200.0] if preset.prior.f0_residual == "hz" else [6000.0, 1200.0]),
        residual_mean=jnp.zeros(2 + features),
        residual_std=jnp.ones(2 + features),
        mean_timbre=jnp.zeros((len(instruments), features)),
        templates_db=jnp.zeros((len(instruments), MIDI_PITCHES, config.harmonics)),
    )
    keys = jax.random.split(key, 3)
    encoder, decoder = _AUTOENCODERS[config.network]
    autoencoder = {
        "encoder": encoder(config, preset.grid).init(
            keys[0], jnp.zeros((1, 8 * preset.grid.hop_samples)), flat
        ),
        "decoder": decoder(config, preset.grid).init(
            keys[1], SynthParams(flat, flat, jnp.ones((1, 8, features))), flat
        ),
        "reverb": jnp.zeros(round(config.reverb_s * preset.grid.rate_hz)),
    }
    model = Model(autoencoder, None, stats, preset, instruments, network=network, named_prior=named_prior)
    return dataclasses.replace(model, prior=model.fresh_prior(keys[2]))
