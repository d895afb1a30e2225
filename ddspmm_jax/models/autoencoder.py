"""The paper's DDSP autoencoder: MFCCs to timbre, and parameters to controls, each through a GRU."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ddspmm_jax.config import AutoencoderConfig
from ddspmm_jax.dsp.spectral import mfcc
from ddspmm_jax.dsp.synth import EXACT, Controls, below_nyquist
from ddspmm_jax.types import SynthParams

NOISE_BIAS = -5.0


def octaves(f0_hz: Array) -> Array:
    """F0 as the networks read it: octaves from middle C."""
    return jnp.log2(f0_hz / 261.63)


def _positive(x: Array) -> Array:
    return 2 * jnp.exp(math.log(10) * nn.log_sigmoid(x)) + 1e-7


class Mlp(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        for _ in range(3):
            # With no bias, layer norm would reduce a scalar input to its sign.
            x = nn.leaky_relu(nn.LayerNorm()(nn.Dense(self.width, bias_init=nn.initializers.normal(1.0))(x)))
        return x


class Gru(nn.Module):
    """A GRU whose input products are one large matrix product, outside the scan."""

    width: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch frames inputs"]) -> Float[Array, "batch frames width"]:
        kernel = self.param("kernel", nn.initializers.lecun_normal(), (self.width, 3 * self.width))
        bias = self.param("bias", nn.initializers.zeros, (self.width,))

        def step(state: Array, given: Array) -> tuple[Array, Array]:
            (reset, keep, new), own = jnp.split(given, 3, -1), jnp.split(state @ kernel, 3, -1)
            new = jnp.tanh(new + nn.sigmoid(reset + own[0]) * (own[2] + bias))
            state = new + nn.sigmoid(keep + own[1]) * (state - new)
            return state, state

        products = nn.Dense(3 * self.width)(x.swapaxes(0, 1))
        return jax.lax.scan(step, jnp.zeros((len(x), self.width), x.dtype), products)[1].swapaxes(0, 1)


class RecurrentEncoder(nn.Module):
    config: AutoencoderConfig

    @nn.compact
    def __call__(self, audio: Float[Array, "batch samples"], f0_hz: Array) -> Array:
        features = nn.InstanceNorm()(jax.vmap(mfcc)(audio))
        return nn.Dense(self.config.timbre_features)(Gru(self.config.width)(features))


class RecurrentDecoder(nn.Module):
    config: AutoencoderConfig

    @nn.compact
    def __call__(self, params: SynthParams, loudness: Float[Array, "batch frames"]) -> Controls:
        """`loudness` is standardized."""
        width, harmonics = self.config.width, self.config.harmonics
        inputs = (octaves(params.f0_hz)[..., None], loudness[..., None], params.timbre)
        hidden = jnp.concatenate([Mlp(width)(x) for x in inputs], -1)
        hidden = Mlp(width)(jnp.concatenate([Gru(width)(hidden), hidden], -1))
        outputs = nn.Dense(1 + harmonics + self.config.noise_bands, precision=EXACT)(hidden)
        level, shape, noise = jnp.split(outputs, [1, 1 + harmonics], -1)
        shape = _positive(shape) * below_nyquist(params.f0_hz, harmonics)
        amplitudes = _positive(level) * shape / (shape.sum(-1, keepdims=True) + 1e-12)
        return Controls(params.f0_hz, amplitudes, _positive(noise + NOISE_BIAS))
