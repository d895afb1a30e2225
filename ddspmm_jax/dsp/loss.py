"""Distances between spectrograms."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.spectral import power_spectrogram

FFT_SIZES = (4096, 2048, 1024, 512, 256, 128)


def multiscale_magnitudes(signal: Float[Tensor, " samples"]) -> tuple[Array, ...]:
    """|STFT|/√size, [frames, bins], for each of FFT_SIZES with a hop of a quarter of it."""
    return tuple(jnp.sqrt(power_spectrogram(signal, size, size // 4) + 1e-20) for size in FFT_SIZES)


def multiscale_loss(
    target: Sequence[Array],
    signal: Float[Tensor, " samples"],
    mask: Float[Tensor, " frames"],
    mean: bool = True,
    plain: bool = False,
) -> Array:
    """The paper's loss: Σ over scales of |S - Ŝ| + |log S - log Ŝ|, each a mean or a sum.

    `target` is `multiscale_magnitudes` of the recording. Frames where `mask` is 0 are padding.
    S is divided by √size unless it is `plain`. That leaves the logarithm nearly all the say.
    """
    inside = jnp.repeat(mask, len(signal) // len(mask))
    total = jnp.zeros(())
    for size, a, b in zip(FFT_SIZES, target, multiscale_magnitudes(signal * inside), strict=True):
        weight = inside[:: size // 4]
        linear = jnp.abs(a - b) * (size**0.5 if plain else 1)
        error = (linear + jnp.abs(jnp.log((a + 1e-7) / (b + 1e-7)))).sum(-1) @ weight
        total += error / (jnp.maximum(weight.sum(), 1.0) * a.shape[-1]) if mean else error
    return total


def compress(power: Array, floor: float = 1e-3) -> Array:
    """√(magnitude + floor). Unlike a log, it gives the noise between harmonics little say."""
    return jnp.sqrt(jnp.sqrt(power + 1e-14) + floor)
