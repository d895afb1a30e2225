"""The band limit of `core.degradation`, as a filter."""

import numpy as np

from ddspmm_jax.core.degradation import band_gain

_RESPONSE_S = 0.128


def band_limited(audio: np.ndarray, band_hz: float, rate_hz: int) -> np.ndarray:
    """Along the last axis, with no delay."""
    from scipy.signal import firwin2, oaconvolve

    frequency_hz = np.linspace(0, rate_hz / 2, 2049)
    taps = firwin2(
        round(_RESPONSE_S * rate_hz) | 1, frequency_hz, band_gain(frequency_hz, band_hz), fs=rate_hz
    )
    return oaconvolve(audio, taps.astype(np.float32).reshape(*[1] * (audio.ndim - 1), -1), "same", axes=-1)
