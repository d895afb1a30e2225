"""The sample rate and the hop that a model works at."""

import dataclasses

import numpy as np

from ddspmm_jax.core.errors import InputError

SEGMENT_S = 12


@dataclasses.dataclass(frozen=True)
class Grid:
    """Frame t is centred on sample t * hop_samples."""

    rate_hz: int = 16000
    hop_samples: int = 512

    def __post_init__(self) -> None:
        if self.rate_hz not in range(8000, 48001, 8000):
            raise InputError(f"rate_hz cannot be {self.rate_hz}. Give a multiple of 8000 up to 48000.")
        hops = [self.samples(ms) for ms in (32, 16, 8)]  # each divides the windows of the losses
        if self.hop_samples not in hops:
            raise InputError(f"hop_samples cannot be {self.hop_samples} at this rate. Choose from: {hops}.")

    @property
    def frame_s(self) -> float:
        """The time from one frame to the next."""
        return self.hop_samples / self.rate_hz

    @property
    def segment_frames(self) -> int:
        """The frames in a segment of SEGMENT_S."""
        return SEGMENT_S * self.rate_hz // self.hop_samples

    def samples(self, duration_ms: int) -> int:
        """The samples in this duration."""
        return duration_ms * self.rate_hz // 1000

    def frame_count(self, samples: int) -> int:
        """The frames of a signal of so many samples."""
        return -(-samples // self.hop_samples)

    def time_s(self, frames: int) -> np.ndarray:
        """The centres of the first so many frames."""
        return np.arange(frames) * self.frame_s


# The paper's. The aligner, the pitch trackers and the metrics use it whatever the model's is.
GRID = Grid()
SAMPLE_RATE_HZ = GRID.rate_hz
HOP_SAMPLES = GRID.hop_samples
FRAME_S = GRID.frame_s
SEGMENT_FRAMES = GRID.segment_frames
frame_count = GRID.frame_count
