"""Clipping and a band limit as changes to the synthesizers' controls, so that they suit any likelihood."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array

from ddspmm_jax.core.degradation import Degradation, band_gain
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.synth import NOISE_VARIANCE, Controls


def band_gains(controls: Controls, band_hz: Tensor, grid: Grid) -> tuple[Array, Array]:
    """Of the partials and of the noise's bands."""
    partials_hz = controls.f0_hz[..., None] * np.arange(1, controls.amplitudes.shape[-1] + 1)
    noise_hz = jnp.linspace(0, grid.rate_hz / 2, controls.noise.shape[-1])
    return band_gain(partials_hz, band_hz), band_gain(noise_hz, band_hz)


def clipped(controls: Controls, level: Tensor) -> Controls:
    """By Bussgang's theorem, a clipped Gaussian signal is a weaker copy plus uncorrelated distortion.

    The players' sum is taken for Gaussian within each frame, and the distortion for white.
    """
    power = controls.power().sum(0) + 1e-20
    ratio = jnp.minimum(level / jnp.sqrt(2 * power), 6.0)
    beyond = erfc(ratio)  # the share of the samples that are cut
    distortion = beyond * (1 - beyond + 2 * ratio**2) - 2 * ratio * jnp.exp(-(ratio**2)) / np.sqrt(np.pi)
    each = jnp.maximum(distortion, 0) * power / (len(controls.noise) * NOISE_VARIANCE)
    weaker = controls.scaled(1 - beyond)
    return weaker._replace(noise=jnp.sqrt(weaker.noise**2 + each[:, None] + 1e-30))


def degraded(controls: Controls, degradation: Degradation | None, grid: Grid) -> Controls:
    """What is left of `controls`, [players, frames, ...]."""
    if degradation is None:
        return controls
    f0_hz, amplitudes, noise = clipped(controls, degradation.clip_level)
    gains = band_gains(controls, degradation.band_hz, grid)
    return Controls(f0_hz, amplitudes * gains[0], noise * gains[1])
