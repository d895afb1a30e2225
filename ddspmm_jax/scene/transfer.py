"""What an operator does to an expected power spectrogram. linearizing.py measures it."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.spectral import to_db

WINDOW_MS = 128  # a transfer's bins are those of this window
BAND_EDGES_HZ = np.array([180, 355, 710, 1400, 2800, 5600])  # each octave's echo has its own decay


@brief
class Transfer(NamedTuple):
    """A filter, then a gain that depends on the level and on the time, and then noise. All are of power."""

    direct: Tensor  # [bins]: what passes within a frame
    late: Tensor  # [bins]: what arrives later
    decay: Tensor  # [bands, lags]: the share of that in each later frame; None without an echo
    levels_db: Tensor  # [levels], rising: of a filtered frame's mean bin
    gain_by_level: Tensor  # [levels]
    noise_by_level: Tensor  # [levels, bins]: its noise and its distortion
    gain_by_frame: Tensor  # [frames]

    def of_segment(self, start: int, frames: int, gain_db: float) -> "Transfer":
        """For so many frames from `start`, of a signal that is this much louder."""
        return self._replace(
            levels_db=self.levels_db + np.float32(gain_db),
            noise_by_level=self.noise_by_level * np.float32(10 ** (gain_db / 10)),
            gain_by_frame=cut(self.gain_by_frame, start, frames, hold=True),
        )


def band_of(frequency_hz: np.ndarray) -> np.ndarray:
    """The number of the octave that each lies in."""
    return BAND_EDGES_HZ.searchsorted(frequency_hz)


def _delaying(decay: Tensor, frequency_hz: np.ndarray, frames: int) -> Callable[[Array], Array]:
    """A convolution over frames, as a Toeplitz matrix for each run of bins in one band."""
    lag = np.arange(frames)[:, None] - np.arange(frames)
    matrices = jnp.pad(decay, ((0, 0), (1, 1)))[:, lag.clip(0, decay.shape[1] + 1)]
    band = band_of(frequency_hz)
    runs = list(itertools.pairwise(np.flatnonzero(np.diff(band, prepend=-1, append=-1))))
    return lambda power: jnp.hstack([matrices[band[first]] @ power[:, first:stop] for first, stop in runs])


def passing(
    transfer: Transfer, frequency_hz: np.ndarray, grid: Grid
) -> Callable[[Array], tuple[Array, Array]]:
    """From power, [frames, bins], to the gain of each cell's own power and the power that is added to it.

    The bins begin with a whole spectrum, up to Nyquist. Those of other windows may follow.
    """
    bins = np.rint(frequency_hz * grid.samples(WINDOW_MS) / grid.rate_hz).astype(int)
    whole = bins.argmax() + 1
    direct = transfer.direct[bins]
    late = transfer.late[bins]
    noise_by_level = transfer.noise_by_level[:, bins]
    has_echo = transfer.decay is not None
    delayed = _delaying(transfer.decay, frequency_hz, len(transfer.gain_by_frame)) if has_echo else None
    numbers = np.arange(len(transfer.levels_db), dtype=np.float32)

    def passed(power: Array) -> tuple[Array, Array]:
        echo = late * delayed(power) if delayed else 0.0
        level_db = to_db((direct * power + echo)[:, :whole].mean(1))
        place = jnp.interp(level_db, transfer.levels_db, numbers)
        nearness = jnp.maximum(1 - jnp.abs(place[:, None] - numbers), 0)
        gain = (nearness @ transfer.gain_by_level * transfer.gain_by_frame)[:, None]
        return gain * direct, gain * echo + nearness @ noise_by_level

    return passed
