"""Signals into the complex amplitudes of a line's lowest partials, by heterodyning along its F0, and back."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.framing import hann
from ddspmm_jax.dsp.synth import below_nyquist, phase_cycles

PARTIALS = 8  # the true amplitudes of eight more would add only 0.2 dB to the stems
_FADES = hann(2 * GRID.hop_samples).reshape(2, -1)  # in and out


def carriers(f0_hz: Float[Tensor, " frames"]) -> Float[Tensor, "frames 2*partials hop"]:
    """The cosines of the partials' phases, and then their sines."""
    angle = 2 * np.pi * phase_cycles(f0_hz, None, GRID)[:, None] * np.arange(1, PARTIALS + 1)[:, None]
    audible = below_nyquist(f0_hz, PARTIALS)[..., None]
    return jnp.concatenate([jnp.cos(angle) * audible, jnp.sin(angle) * audible], 1)


def amplitudes(
    signals: Float[Tensor, "signals samples"], waves: Array
) -> Complex[Tensor, "signals frames partials"]:
    """Under a Hann window of two hops. `waves` are `carriers`."""
    hops = signals.reshape(len(signals), 1, len(waves), -1) * _FADES[:, None]
    rising, falling = jnp.einsum("sftn,tcn->fstc", hops, waves) * (2 / GRID.hop_samples)
    cosine, sine = jnp.split(falling + jnp.pad(rising[:, :-1], ((0, 0), (1, 0), (0, 0))), 2, -1)
    return jax.lax.complex(cosine, -sine)


def sound(values: Complex[Tensor, "frames partials"], waves: Array) -> Float[Tensor, " samples"]:
    """The signal that has these `amplitudes`, if they change slowly."""
    now = jnp.concatenate([values.real, -values.imag], -1)
    both = jnp.stack([jnp.pad(now[1:], ((0, 1), (0, 0))), now])
    return (jnp.einsum("ftc,tcn->ftn", both, waves) * _FADES[:, None]).sum(0).ravel()
