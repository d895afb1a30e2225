"""What lies between the players' sounds and a recording, as differentiable functions of the waveform."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.fft import next_fast_len

from ddspmm_jax.core.degradation import band_gain
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.printing import brief
from ddspmm_jax.scene.settings import Settings

_FILTER_RING_S = 0.25


class Operator(Settings):
    """Subclass this, add settings as annotated fields, and define `__call__`, `on_players` or both.

    They take audio of any length, at the recording's level.
    """

    varies_in_time: ClassVar[bool] = True  # if not, its gain need not be measured at each frame

    # Whoever applies it sets these two.
    rate_hz: int = SAMPLE_RATE_HZ
    start_s: float = 0.0  # of the audio, in the whole recording

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        brief(cls)

    def on_players(self, stems: Array) -> Array:
        """What reaches the microphone of each player's sound, [players, samples]."""
        return stems

    def __call__(self, audio: Array, key: Array) -> Array:
        """What is recorded of their sum, [samples]. `key` draws any noise."""
        return audio

    def time_s(self, audio: Array) -> Array:
        """The time of each sample, in the whole recording."""
        return self.start_s + jnp.arange(audio.shape[-1]) / self.rate_hz


class Gaps(Operator):
    """Silence in some spans."""

    spans_s: np.ndarray  # [spans, 2]: their starts and ends, in order

    def __call__(self, audio: Array, key: Array) -> Array:
        edges_passed = jnp.searchsorted(self.spans_s.ravel(), self.time_s(audio), side="right")
        return audio * (edges_passed % 2 == 0)


class Clipping(Operator):
    """The waveform cut off at an amplitude."""

    varies_in_time = False
    level: float

    def __call__(self, audio: Array, key: Array) -> Array:
        return jnp.clip(audio, -self.level, self.level)


class BandLimit(Operator):
    """A steep low-pass filter with no delay."""

    varies_in_time = False
    band_hz: float

    def __call__(self, audio: Array, key: Array) -> Array:
        size = next_fast_len(len(audio) + round(_FILTER_RING_S * self.rate_hz), real=True)
        gain = band_gain(jnp.fft.rfftfreq(size, 1 / self.rate_hz), self.band_hz)
        return jnp.fft.irfft(jnp.fft.rfft(audio, size) * gain, size)[: len(audio)]


class ClippedBand(BandLimit):
    """Clipping, and then a band limit."""

    level: float

    def __call__(self, audio: Array, key: Array) -> Array:
        return super().__call__(jnp.clip(audio, -self.level, self.level), key)


class WhiteNoise(Operator):
    """Gaussian noise, added."""

    varies_in_time = False
    std: float

    def __call__(self, audio: Array, key: Array) -> Array:
        return audio + self.std * jax.random.normal(key, audio.shape)


class Reverberation(Operator):
    """An impulse response, whose channels the players take in turn."""

    varies_in_time = False
    response: np.ndarray  # [channels, taps], at `rate_hz`

    def on_players(self, stems: Array) -> Array:
        players, samples = stems.shape
        size = next_fast_len(samples + self.response.shape[1], real=True)
        responses = jnp.fft.rfft(self.response, size)[np.arange(players) % len(self.response)]
        return jnp.fft.irfft(jnp.fft.rfft(stems, size) * responses, size)[:, :samples]
