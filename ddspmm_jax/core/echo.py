"""A room's echo, as energy that dies exponentially."""

import math
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.signals import Tensor

DRY_DB = -120.0
_LAST_FALL = 16  # in nepers; beyond it the numbers turn denormal and slow


class Echo(NamedTuple):
    """Its figures are arrays of NumPy or JAX."""

    reverb_db: Tensor = np.float32(DRY_DB)  # reverberant energy over direct energy
    decay_s: Tensor = np.float32(1)  # time to fall by 60 dB

    @property
    def gain(self) -> Tensor:
        """`reverb_db` as a ratio."""
        return 10 ** (self.reverb_db / 10)

    def left(self, lag_s: np.ndarray) -> Tensor:
        """The share of it that is still to come so long after the direct sound, and 0 before that."""
        fall = np.float32(6 * math.log(10) * np.maximum(lag_s, 0)) / self.decay_s
        return (lag_s >= 0) * (fall < _LAST_FALL) * math.e ** -fall.clip(0, _LAST_FALL)

    def matrix(self, frames: int, frame_s: float) -> Tensor:
        """[frames, frames]: from the direct sound's power to the echo's."""
        lag = np.arange(frames)[:, None] - np.arange(frames)
        # A frame gets the energy that arrives within half a frame of it.
        arriving = self.left(frame_s * np.maximum(lag - 0.5, 0)) - self.left(frame_s * (lag + 0.5))
        return self.gain * arriving * (lag >= 0)
