"""Signals into the complex amplitudes of a line's lowest partials, by heterodyning along its F0, and back."""

import numpy as np
from jaxtyping import Array, Complex, Float

from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.framing import hann
from ddspmm_jax.dsp.synth import below_nyquist, phase_cycles
from ddspmm_jax.refinement.layers import namespace

PARTIALS = 8  # the true amplitudes of eight more would add only 0.2 dB to the stems
_FADES = hann(2 * GRID.hop_samples).reshape(2, -1)  # in and out


def start_cycles(f0_hz: Float[Tensor, "*lines frames"]) -> Array:
    """The fundamental's phase at each frame. A plain sum compiles quickly, and serves these few partials."""
    turns = ((f0_hz[..., :-1] + f0_hz[..., 1:]) * (GRID.frame_s / 2)) % 1
    return namespace(turns).cumulative_sum(turns, axis=-1, include_initial=True) % 1


def carriers(f0_hz: Float[Tensor, " frames"]) -> Float[Tensor, "frames 2*partials hop"]:
    """The cosines of the partials' phases, and then their sines."""
    xp = namespace(f0_hz)
    angle = 2 * np.pi * phase_cycles(f0_hz, start_cycles(f0_hz), GRID)
    waves = [np.array([1, 0], np.float32)[:, None, None], xp.stack([xp.cos(angle), xp.sin(angle)])]
    twice = 2 * waves[1][0]
    audible = below_nyquist(f0_hz, PARTIALS).T
    # Chebyshev's recurrence is cheaper than more sines. In place, NumPy takes a third of the time.
    if xp is np:
        stacked = np.empty((2, PARTIALS, *angle.shape), angle.dtype)
        stacked[:, 0] = waves[1]
        for k in range(1, PARTIALS):
            waves.append(np.multiply(twice, waves[k], out=stacked[:, k]))
            waves[-1] -= waves[k - 1]
        stacked[:, audible == 0] = 0
    else:
        for _ in range(1, PARTIALS):
            waves.append(twice * waves[-1] - waves[-2])
        stacked = xp.stack(waves[1:], 1) * audible[..., None].astype(angle.dtype)
    return stacked.reshape(2 * PARTIALS, *angle.shape).swapaxes(0, 1)


def amplitudes(
    signals: Float[Tensor, "signals samples"], waves: Array
) -> Complex[Tensor, "signals frames partials"]:
    """Under a Hann window of two hops. `waves` are `carriers`."""
    xp = namespace(waves)
    hops = signals.reshape(len(signals), len(waves), -1).swapaxes(0, 1)
    rising, falling = (
        ((hops * fade) @ waves.swapaxes(1, 2)).swapaxes(0, 1)
        for fade in _FADES * np.float32(2 / GRID.hop_samples)
    )
    cosine, sine = xp.split(falling + xp.pad(rising[:, :-1], ((0, 0), (1, 0), (0, 0))), 2, -1)
    return cosine - 1j * sine


def sound(values: Complex[Tensor, "frames partials"], waves: Array) -> Float[Tensor, " samples"]:
    """The signal that has these `amplitudes`, if they change slowly."""
    xp = namespace(waves)
    now = xp.concatenate([values.real, -values.imag], -1)
    return ((xp.stack([xp.pad(now[1:], ((0, 1), (0, 0))), now], 1) @ waves) * _FADES).sum(1).ravel()
