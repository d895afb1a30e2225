"""What lies between the players and the recording: their tone colour, reverberation and hiss."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.types import FRAME_S, SAMPLE_RATE_HZ, Tensor

KNOTS_HZ = 31.25 * 2 ** (np.arange(17) / 2)  # half octaves up to Nyquist


class Acoustics(NamedTuple):
    """The terms that belong to a whole recording."""

    envelope_db: Tensor  # [sources, knots]: the recording's equalizer plus each player's own colour
    reverb_db: Tensor  # reverberant energy over direct energy
    decay_s: Tensor  # time to fall by 60 dB
    floor_db: Tensor  # [knots]: steady noise, as the power of a spectrogram's bin


def neutral_acoustics(sources: int) -> Acoustics:
    knots = len(KNOTS_HZ)
    return Acoustics(
        np.zeros((sources, knots), np.float32), np.float32(-120), np.float32(1), np.full(knots, -150, np.float32)
    )


def curve_at(curve_db: Float[Array, " knots"], frequency_hz: Tensor) -> Array:
    """A curve over KNOTS_HZ, linear between them on a scale of octaves."""
    position = jnp.clip(2 * jnp.log2(jnp.maximum(frequency_hz, 1.0) / KNOTS_HZ[0]), 0, len(KNOTS_HZ) - 1.001)
    below = position.astype(int)
    return curve_db[below] + jnp.diff(curve_db)[below] * (position - below)


def coloured(controls: Controls, envelope_db: Float[Array, " knots"]) -> Controls:
    """One source through its envelope, at the same power, so that its loudness keeps its meaning."""
    partials_hz = jax.lax.stop_gradient(controls.f0_hz)[:, None] * np.arange(1, controls.amplitudes.shape[-1] + 1)
    bands_hz = np.linspace(0, SAMPLE_RATE_HZ / 2, controls.noise.shape[-1])
    partial_gain, band_gain = (jnp.exp(curve_at(envelope_db, f) * (np.log(10) / 20)) for f in (partials_hz, bands_hz))
    shaped = Controls(controls.f0_hz, controls.amplitudes * partial_gain, controls.noise * band_gain)
    return shaped.scaled(jnp.sqrt((controls.power() + 1e-16) / (shaped.power() + 1e-16)))


def reverberation(acoustics: Acoustics, frames: int) -> Float[Array, "frames frames"]:
    """The matrix that takes a dry power spectrogram to that of its exponentially dying echo."""
    lag = jnp.arange(frames)[:, None] - jnp.arange(frames)
    rate = 6 * np.log(10) * FRAME_S / acoustics.decay_s
    # The energy that arrives within half a frame of each lag; cut off before it turns denormal and slow.
    share = jnp.exp(-rate * jnp.maximum(lag - 0.5, 0)) - jnp.exp(-rate * jnp.maximum(lag + 0.5, 0))
    return 10 ** (acoustics.reverb_db / 10) * jnp.where(share > 1e-7, share, 0)
