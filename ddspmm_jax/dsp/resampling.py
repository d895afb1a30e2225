"""Audio at another rate."""

import numpy as np
import soxr


def resample(samples: np.ndarray, from_hz: float, to_hz: float) -> np.ndarray:
    """Resamples [samples] or [samples, channels] to float32, with no delay."""
    samples = np.ascontiguousarray(samples, np.float32)
    return samples if from_hz == to_hz else soxr.resample(samples, from_hz, to_hz, quality="HQ")
