"""Analytic power spectrograms: straight from controls, with no oscillator, phase or FFT."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.lookup import add_windows
from ddspmm_jax.dsp.spectral import HANN_POWER
from ddspmm_jax.dsp.synth import NOISE_VARIANCE, Controls, band_weights

_LOBE_BINS = 0.58  # a Hann window's main lobe is nearly a Gaussian of this width
_GLIDE_WIDENING = 0.14


def _glide_hz(f0_hz: Array) -> Array:
    """F0's change per frame. The smaller side counts, so that a change of note is no glide."""
    change = jnp.abs(jnp.diff(f0_hz, prepend=f0_hz[..., :1], append=f0_hz[..., -1:]))
    return jax.lax.stop_gradient(jnp.minimum(change[..., :-1], change[..., 1:]))


def partial_bins(
    controls: Controls, size: int, grid: Grid = GRID
) -> Float[Tensor, "*sources frames harmonics"]:
    """[..., frames, harmonics]: where each partial lies among the bins of an FFT of this size."""
    numbers = np.arange(1, controls.amplitudes.shape[-1] + 1, dtype=np.float32)
    return controls.f0_hz[..., None] * (numbers * size / grid.rate_hz)


def lobes(
    controls: Controls, size: int, width: int = 8, grid: Grid = GRID
) -> Float[Tensor, "*sources frames harmonics width"]:
    """Each partial's power in the `width` bins around it."""
    centre = partial_bins(controls, size, grid)
    glide = partial_bins(controls._replace(f0_hz=_glide_hz(controls.f0_hz)), size, grid) * (
        size / grid.hop_samples
    )
    variance = jnp.minimum(_LOBE_BINS**2 + (_GLIDE_WIDENING * glide) ** 2, (width / 4) ** 2)
    sharpness = jax.lax.rsqrt(variance)[..., None]
    offsets = np.arange(1 - width // 2, 1 + width // 2, dtype=np.float32)
    distance2 = (offsets - (centre - jnp.floor(centre))[..., None]) ** 2
    main = _LOBE_BINS * sharpness * jnp.exp(-0.5 * distance2 * sharpness**2)
    # Without the side lobes' envelope, their leakage would be taken for the player's noise.
    side = 0.05 / (jax.lax.stop_gradient(distance2) ** 3 + 100.0)
    return (controls.amplitudes**2 * (size / 16))[..., None] * (main + side)


def scatter_add(values: Array, centre: Array, bins: int) -> Float[Tensor, "frames bins"]:
    """Adds `lobes` of all sources into one spectrogram, around their `partial_bins`."""
    width = values.shape[-1]
    starts = jnp.broadcast_to(jnp.clip(centre.astype(int), 0, bins + width // 2), values.shape[:-1])
    canvas = add_windows(values, starts, bins + 2 * width)  # with room for lobes beyond either end
    return canvas[:, width // 2 - 1 : width // 2 - 1 + bins]


def harmonic_spectrogram(
    controls: Controls, size: int, bins: int, width: int = 8, grid: Grid = GRID
) -> Float[Tensor, "frames bins"]:
    """The `power_spectrogram` of all sources' partials together, averaged over their phases.

    `controls` are [players, frames, ...]. The window has `size` samples, and a partial spans `width` bins.
    """
    return scatter_add(lobes(controls, size, width, grid), partial_bins(controls, size, grid), bins)


def noise_spectrogram(
    band_power: Float[Tensor, "frames bands"], size: int, bins: int
) -> Float[Tensor, "frames bins"]:
    """The expected `power_spectrogram` of filtered noise, from its squared magnitudes."""
    return band_power @ (band_weights(band_power.shape[-1], size)[:, :bins] * (NOISE_VARIANCE * HANN_POWER))
