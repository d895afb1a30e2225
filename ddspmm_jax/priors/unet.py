"""The prior's networks: the paper's 2-D U-Net, and a 1-D one with the features as channels."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.lookup import rows_at
from ddspmm_jax.priors.config import PriorConfig


def _positional_encoding(step: Float[Tensor, " batch"], size: int) -> Float[Tensor, "batch size"]:
    angles = step[:, None] * (10000.0 ** -np.linspace(0, 1, size // 2, endpoint=False)).astype(np.float32)
    return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], -1)


def _embedded(instrument: Int[Tensor, " batch"], count: int, size: int) -> Float[Tensor, "batch size"]:
    """The gradient of Flax's own lookup would be a scatter with repeated indices on any device."""
    return rows_at(nn.Embed(count, size, name="instruments").embedding, instrument)


def _padded(x: Array, levels: int) -> Array:
    """Time extended to a length that can be halved `levels` times."""
    return jnp.pad(x, ((0, 0), (0, -x.shape[1] % 2**levels), (0, 0)), mode="edge")


def _groups(x: Array, size: int) -> Array:
    return x.reshape(len(x), -1, size, *x.shape[2:])


class Block2d(nn.Module):
    """The paper's convolutional block, on [batch, frames, features, channels]."""

    config: PriorConfig
    channels: int

    @nn.compact
    def __call__(self, x: Array, step: Array, score: Array, instrument: Array, training: bool) -> Array:
        inputs = x.shape[-1]
        x += nn.Dense(inputs)(nn.relu(nn.Dense(step.shape[-1])(step)))[:, None, None]
        score = _groups(score, score.shape[1] // x.shape[1]).mean(2)
        score = jnp.broadcast_to(score[:, :, None], (*x.shape[:3], score.shape[-1]))
        x += self.config.score_weight * nn.relu(nn.Conv(inputs, (3, 3))(score))
        kept_axes: Any = (-2, -1) if self.config.norm_by_feature else -1  # Flax annotates it as one axis
        for _ in range(2):
            x = nn.Conv(self.channels, (3, 3))(x)
            x = nn.relu(nn.BatchNorm(not training, kept_axes, momentum=0.9)(x))
        scale, shift = jnp.split(nn.Dense(2 * self.channels)(instrument)[:, None, None], 2, -1)
        return x * (1 + scale) + shift


class UNet2d(nn.Module):
    """Treats the parameters as a picture of frames by features, and pools over time only."""

    config: PriorConfig
    instruments: int

    @nn.compact
    def __call__(
        self,
        noisy: Float[Tensor, "batch frames features"],
        step: Float[Tensor, " batch"],
        score: Float[Tensor, "batch frames inputs"],
        instrument: Int[Tensor, " batch"],
        training: bool = False,
    ) -> Float[Tensor, "batch frames features"]:
        config = self.config
        levels = len(self.config.channels)
        given = (
            _positional_encoding(step, config.step_embedding).astype(noisy.dtype),
            _padded(score, levels),
            _embedded(instrument, self.instruments, config.instrument_embedding),
            training,
        )
        x = _padded(noisy, levels)[..., None]
        skips = []
        for channels in config.channels:
            skips.append(Block2d(config, channels)(x, *given))
            # Not `max`: its gradient is 0/0 when the compiler rounds a recomputed input differently.
            even, odd = jnp.unstack(_groups(skips[-1], 2), axis=2)
            x = jnp.where(even > odd, even, odd)
        x = Block2d(config, config.bottleneck)(x, *given)
        for skip in reversed(skips):
            x = jax.image.resize(x, (*skip.shape[:3], x.shape[-1]), "bilinear")
            x = Block2d(config, skip.shape[-1])(jnp.concatenate([x, skip], -1), *given)
        return nn.Conv(1, (3, 3))(x)[:, : noisy.shape[1], :, 0]


def _with_neighbours(x: Array) -> Array:
    """A dense layer on this is a convolution of width 3, and trains far faster on CPUs than XLA's."""
    padded = jnp.pad(x, ((0, 0), (1, 1), (0, 0)))
    return jnp.concatenate([padded[:, :-2], x, padded[:, 2:]], -1)


class Block1d(nn.Module):
    """A gated residual block on [batch, frames, channels], which `context` scales and shifts."""

    @nn.compact
    def __call__(self, x: Array, context: Array) -> Array:
        channels = x.shape[-1]
        film = nn.Dense(2 * channels, kernel_init=nn.initializers.zeros)(context)
        scale, shift = jnp.split(film[:, None], 2, -1)
        y = nn.RMSNorm(use_scale=False)(x) * (1 + scale) + shift
        value, gate = jnp.split(nn.Dense(2 * channels)(_with_neighbours(y)), 2, -1)
        return x + nn.Dense(channels, kernel_init=nn.initializers.zeros)(value * nn.silu(gate))


class AcrossPlayers(nn.Module):
    """At each time, every player attends to all. Nothing depends on their number or order."""

    @nn.compact
    def __call__(self, x: Array) -> Array:
        attention = nn.MultiHeadAttention(4, qkv_features=64, out_kernel_init=nn.initializers.zeros)
        return x + attention(nn.RMSNorm(use_scale=False)(x).swapaxes(0, 1)).swapaxes(0, 1)


class UNet1d(nn.Module):
    """The same call as UNet2d for about a hundredth of the arithmetic."""

    config: PriorConfig
    instruments: int

    @nn.compact
    def __call__(
        self, noisy: Array, step: Array, score: Array, instrument: Array, training: bool = False
    ) -> Array:
        config = self.config
        levels = len(self.config.channels)
        # Guidance works at low noise, so the logarithm spends the encoding there.
        encoded = _positional_encoding(8 * jnp.log(step + 2.0), config.step_embedding).astype(noisy.dtype)
        label = _embedded(instrument, self.instruments, config.instrument_embedding)
        context = nn.silu(nn.Dense(2 * config.step_embedding)(jnp.concatenate([encoded, 8 * label], -1)))
        x = nn.Dense(config.channels[0])(
            _with_neighbours(_padded(jnp.concatenate([noisy, score], -1), levels))
        )
        skips = []
        for below in (*config.channels[1:], config.bottleneck):
            skips.append(Block1d()(x, context))
            x = nn.Dense(below)(skips[-1].reshape(len(x), -1, 2 * x.shape[-1]))
            x = AcrossPlayers()(x) if config.attention else x
        x = Block1d()(x, context)
        # A player's tone is much the same throughout, so every frame hears the segment's mean.
        x = Block1d()(x + nn.Dense(x.shape[-1])(x.mean(1, keepdims=True)), context)
        for skip in reversed(skips):
            x = Block1d()(skip + nn.Dense(2 * skip.shape[-1])(x).reshape(skip.shape), context)
        features = noisy.shape[-1]
        zeros = nn.initializers.zeros
        passed = noisy * nn.Dense(features, kernel_init=zeros)(context)[:, None]
        return passed + nn.Dense(features, kernel_init=zeros)(x[:, : noisy.shape[1]])
