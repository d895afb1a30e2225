"""The small autoencoder. Each frame stands alone, and time is left to the prior.

Its encoder reads the harmonics themselves, which MFCCs blur. Its decoder gives only the spectrum's shape:
the level is the loudness parameter, exactly.
"""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.signals import SynthParams, Tensor
from ddspmm_jax.dsp.spectral import comb_power, mel_filters, power_spectrogram
from ddspmm_jax.dsp.synth import EXACT, Controls, below_nyquist
from ddspmm_jax.model.preset import AutoencoderConfig
from ddspmm_jax.model.recurrent import octaves


def _pitch_features(f0_hz: Array) -> Array:
    """Waves over pitch let a small network move formants across harmonic numbers."""
    x = octaves(f0_hz)[..., None]
    angles = x * np.array([1.0, 2.0, 4.0], np.float32)
    return jnp.concatenate([x, jnp.sin(angles), jnp.cos(angles)], -1)


def _spectrum_features(
    audio: Float[Tensor, " samples"], f0_hz: Float[Tensor, " frames"], grid: Grid
) -> Array:
    """The frame's share of power at and between harmonics and in mel bands, whatever its level."""
    power = power_spectrogram(audio, grid.samples(64), grid.hop_samples) + 1e-14
    share = power / power.sum(-1, keepdims=True)
    at, between = (comb_power(share, f0_hz, m, grid) for m in (np.arange(1, 41), np.arange(16) + 0.5))
    logs = jnp.log10(
        jnp.concatenate([at, between, share @ mel_filters(grid.samples(64), 48, grid.rate_hz) * 16], -1)
        + 1e-9
    )
    return jnp.concatenate([(logs + 4) / 2, 3 * at[:, :16] ** 0.25 - 1, _pitch_features(f0_hz)], -1)


class ResidualMlp(nn.Module):
    """Three hidden layers, of which the last two are residual."""

    width: int
    outputs: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        x = nn.silu(nn.Dense(self.width)(x))
        for _ in range(2):
            x += nn.silu(nn.Dense(self.width)(x))
        return nn.Dense(self.outputs, kernel_init=nn.initializers.normal(0.02), precision=EXACT)(x)


class FramewiseEncoder(nn.Module):
    """Solo audio and its F0 to timbre, [batch, frames, features]."""

    config: AutoencoderConfig
    grid: Grid = GRID

    @nn.compact
    def __call__(self, audio: Float[Tensor, "batch samples"], f0_hz: Array) -> Array:
        features = jax.vmap(functools.partial(_spectrum_features, grid=self.grid))(audio, f0_hz)
        return ResidualMlp(self.config.width, self.config.timbre_features)(features)


class FramewiseDecoder(nn.Module):
    """Parameters [batch, frames, ...] to the synthesizers' controls."""

    config: AutoencoderConfig
    grid: Grid = GRID

    @nn.compact
    def __call__(self, params: SynthParams, loudness: Float[Tensor, "batch frames"]) -> Controls:
        """The standardized `loudness` goes unused: timbre must not change when the gain does."""
        harmonics = self.config.harmonics
        bands = self.config.noise_bands
        inputs = jnp.concatenate([_pitch_features(jax.lax.stop_gradient(params.f0_hz)), params.timbre], -1)
        typical = np.concatenate([-1.5 * np.log(np.arange(1, harmonics + 1)), np.linspace(-3, -6, bands)])
        logs = ResidualMlp(self.config.width, harmonics + bands)(inputs) + typical.astype(np.float32)
        amplitudes, noise = jnp.split(jnp.exp(jnp.clip(logs, -20.0, 12.0)), [harmonics], -1)
        shape = Controls(params.f0_hz, amplitudes * below_nyquist(params.f0_hz, harmonics, self.grid), noise)
        return shape.at_level(params.loudness_db)
