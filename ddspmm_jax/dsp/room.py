"""What lies between the players and the recording: their tone colour, reverberation and hiss."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.echo import Echo
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.lookup import rows_at
from ddspmm_jax.dsp.synth import Controls

KNOTS_HZ = 31.25 * 2 ** (np.arange(17) / 2)  # half octaves up to 8 kHz
_BLOCK_FRAMES = 25


@brief
class Acoustics(NamedTuple):
    """The terms that belong to a whole recording."""

    envelope_db: Tensor  # [sources, knots]: the recording's equalizer plus each player's own colour
    reverb_db: Tensor  # reverberant energy over direct energy
    decay_s: Tensor  # time to fall by 60 dB
    floor_db: Tensor  # [knots]: steady noise, as the power of a spectrogram's bin

    @property
    def echo(self) -> Echo:
        """Its level and its decay."""
        return Echo(self.reverb_db, self.decay_s)


def neutral_acoustics(sources: int) -> Acoustics:
    """No echo, no noise floor and flat envelopes, for so many sources."""
    knots = len(KNOTS_HZ)
    return Acoustics(np.zeros((sources, knots), np.float32), *Echo(), np.full(knots, -150, np.float32))


def curve_at(curve_db: Float[Tensor, " knots"], frequency_hz: Tensor) -> Array:
    """A curve over KNOTS_HZ, linear between them on a scale of octaves."""
    position = jnp.clip(2 * jnp.log2(jnp.maximum(frequency_hz, 1.0) / KNOTS_HZ[0]), 0, len(KNOTS_HZ) - 1.001)
    below = position.astype(int)
    return rows_at(curve_db, below) + rows_at(jnp.diff(curve_db), below) * (position - below)


def envelope_gains(
    envelope_db: Float[Tensor, " knots"],
    f0_hz: Float[Tensor, " frames"],
    harmonics: int,
    bands: int,
    grid: Grid = GRID,
) -> tuple[Float[Tensor, "frames harmonics"], Float[Tensor, "1 bands"]]:
    """One source's envelope, as factors for its partials and for its noise."""
    places_hz = f0_hz[:, None] * np.arange(1, harmonics + 1), np.linspace(0, grid.rate_hz / 2, bands)[None]
    partials, noise = (jnp.exp(curve_at(envelope_db, hz) * (np.log(10) / 20)) for hz in places_hz)
    return partials, noise


def coloured(controls: Controls, gains: tuple[Array, Array]) -> Controls:
    """`controls` under `envelope_gains`, at the same power, so that loudness keeps its meaning."""
    shaped = Controls(controls.f0_hz, controls.amplitudes * gains[0], controls.noise * gains[1])
    wanted = controls.power() + 1e-16
    found = shaped.power() + 1e-16
    # It cancels. Without it, the ratio's second derivative overflows in silence.
    unit = jax.lax.stop_gradient(1 / found)
    return shaped.scaled(jnp.sqrt(wanted * unit / (found * unit)))


def echoing(acoustics: Acoustics, frames: int, grid: Grid = GRID) -> Callable[[Tensor], Array]:
    """From a power spectrogram, [frames, bins], to that of its reverberation, which dies exponentially.

    It is two small matrix products, within blocks of frames and between them, rather than a recurrence.
    The matrices are worked out now, so that a loop need not.
    """
    room = acoustics.echo
    frame_s = np.arange(_BLOCK_FRAMES) * grid.frame_s
    block = np.arange(-(-frames // _BLOCK_FRAMES))
    within = room.matrix(_BLOCK_FRAMES, grid.frame_s)
    leaving = room.left(frame_s[::-1] + grid.frame_s / 2)
    between = room.left((block[:, None] - block - 1) * _BLOCK_FRAMES * grid.frame_s)
    # With a batch's axis, or XLA transposes the blocks, and back.
    within, leaving = (jnp.broadcast_to(x, (len(block), *x.shape)) for x in (within, leaving[None]))
    entering = room.gain * (room.left(frame_s) - room.left(frame_s + grid.frame_s))[:, None]

    def echo(dry: Tensor) -> Array:
        blocks = jnp.pad(dry, ((0, -frames % _BLOCK_FRAMES), (0, 0))).reshape(len(block), _BLOCK_FRAMES, -1)
        wet = within @ blocks + entering * (between @ (leaving @ blocks)[:, 0])[:, None]
        return wet.reshape(-1, dry.shape[-1])[:frames]

    return echo


def echo(
    acoustics: Acoustics, dry: Float[Tensor, "frames bins"], grid: Grid = GRID
) -> Float[Tensor, "frames bins"]:
    """The reverberation's power, [frames, bins], of a `dry` power spectrogram."""
    return echoing(acoustics, len(dry), grid)(dry)


def impulse_response(acoustics: Acoustics, grid: Grid = GRID) -> Float[Tensor, " taps"]:
    """Two seconds of noise that has `echo`'s power."""
    time_s = np.arange(2 * grid.rate_hz) / grid.rate_hz
    tail = np.random.default_rng(0).normal(size=len(time_s)) * 10 ** (-3 * time_s / acoustics.decay_s)
    return tail * 10 ** (acoustics.reverb_db / 20) / jnp.linalg.norm(tail)
