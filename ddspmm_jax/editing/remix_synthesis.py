"""A synthesized player, put where the recorded one was: at the recording's rate, in its channels and room."""

import math

import numpy as np

from ddspmm_jax.dsp.framing import frames
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.estimates.estimate import Estimate

_MAX_DECAY_S = 8.0
_RUN_UP_S = 0.1  # for the resampler


def in_the_room(
    estimate: Estimate, audio: np.ndarray, first: int, stop: int, rate_hz: int, gains: np.ndarray
) -> np.ndarray:
    """Samples `first` to `stop` of `audio` at `rate_hz`, [channels, samples], with each channel's gain."""
    from scipy.signal import fftconvolve

    own_hz = estimate.grid.rate_hz
    response = _response(estimate, len(gains)) * gains[:, None]
    # The cut falls on a sample of both rates.
    ticks_hz = math.gcd(own_hz, rate_hz)
    start = math.floor((first / rate_hz - _RUN_UP_S - response.shape[1] / own_hz) * ticks_hz)
    length = math.ceil((stop / rate_hz + _RUN_UP_S - start / ticks_hz) * own_hz)
    dry = frames(audio, length, np.array([start * own_hz // ticks_hz + length // 2]))
    wet = resample(fftconvolve(dry, response, axes=1).T, own_hz, rate_hz)
    return wet[first - start * rate_hz // ticks_hz :][: stop - first].T


def _response(estimate: Estimate, channels: int) -> np.ndarray:
    """The direct sound, and noise that has the fitted reverberation's level and decay."""
    decay_s = float(np.clip(estimate.room.get("decay_s", 0.0), 0.01, _MAX_DECAY_S))
    time_s = np.arange(decay_s * estimate.grid.rate_hz) / estimate.grid.rate_hz
    tail = np.random.default_rng(0).normal(size=(channels, len(time_s))) * 10 ** (-3 * time_s / decay_s)
    tail *= 10 ** (estimate.room.get("reverb_db", -np.inf) / 20) / np.linalg.norm(tail, axis=1, keepdims=True)
    return np.pad(tail, ((0, 0), (1, 0)), constant_values=1)
