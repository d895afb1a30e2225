"""The sample rate and the hop that a model works at."""

import dataclasses

import numpy as np

from ddspmm_jax.core.config import check_ranges

SEGMENT_S = 12
_RATES_HZ = (8000, 96000)
_HOPS_MS = (2, 32)  # the shortest window of the losses must span two hops


@dataclasses.dataclass(frozen=True)
class Grid:
    """Frame t is centred on sample t * hop_samples."""

    rate_hz: int = 16000
    hop_samples: int = 512

    def __post_init__(self) -> None:
        check_ranges(self, rate_hz=_RATES_HZ)
        shortest, longest = map(self.samples, _HOPS_MS)
        check_ranges(self, hop_samples=(shortest, longest))

    @property
    def frame_s(self) -> float:
        """The time from one frame to the next."""
        return self.hop_samples / self.rate_hz

    @property
    def segment_frames(self) -> int:
        """The frames in a segment of SEGMENT_S."""
        return SEGMENT_S * self.rate_hz // self.hop_samples

    def samples(self, duration_ms: int) -> int:
        """A window of about this duration. A millisecond is a whole number of samples, to suit the FFT."""
        return duration_ms * round(self.rate_hz / 1000)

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
