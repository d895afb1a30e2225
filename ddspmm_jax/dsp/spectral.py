"""Short-time spectra of one signal, and the features made from them."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.grid import GRID, HOP_SAMPLES, SAMPLE_RATE_HZ, Grid
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.framing import frames, hann

HANN_POWER = 3 / 8  # mean square of a Hann window
SILENCE_POWER = 1e-10


def power_spectrogram(
    signal: Float[Tensor, " samples"], size: int, hop: int = HOP_SAMPLES
) -> Float[Tensor, "frames bins"]:
    """|STFT|² / size, with a Hann window. `size` and `hop` are in samples."""
    spectrum = jnp.fft.rfft(frames(signal, size, hop) * (hann(size) / np.float32(np.sqrt(size))))
    return spectrum.real**2 + spectrum.imag**2


def to_db(power: Array) -> Array:
    """A power in dB, which is -100 for silence."""
    return 10 * jnp.log10(power + SILENCE_POWER)


def _long_power(signal: Array, grid: Grid) -> Array:
    return power_spectrogram(signal, grid.samples(128), grid.hop_samples) * grid.samples(128)


def loudness_db(
    signal: Float[Tensor, " samples"], definition: str = "power", grid: Grid = GRID
) -> Float[Tensor, " frames"]:
    """The paper's log of the mean power, re full scale; or the authors' code's "mean_db"."""
    if definition == "mean_db":
        return to_db(_long_power(signal, grid)).mean(-1)
    windowed = frames(signal, grid.samples(64), grid.hop_samples) * hann(grid.samples(64))
    return to_db((windowed**2).mean(-1) / HANN_POWER)


@functools.cache
def mel_filters(size: int, mels: int, rate_hz: int = SAMPLE_RATE_HZ) -> np.ndarray:
    """[bins, mels]: librosa's filters from 20 Hz to 8 kHz, for an FFT of this size."""
    import librosa

    return librosa.filters.mel(sr=rate_hz, n_fft=size, n_mels=mels, fmin=20.0, fmax=min(8000, rate_hz / 2)).T


def cepstrum(mel_db: Float[Tensor, "frames mels"], count: int = 30) -> Float[Tensor, "frames count"]:
    """The first coefficients of the orthonormal DCT."""
    from scipy.fft import dct

    return mel_db @ dct(np.eye(mel_db.shape[-1], dtype=np.float32), norm="ortho")[:, :count]


def mfcc(signal: Float[Tensor, " samples"], grid: Grid = GRID, mels: int = 128) -> Float[Tensor, "frames 30"]:
    """librosa's MFCCs of mels from 20 to 8000 Hz, without its floor under the loudest cell."""
    mel = _long_power(signal, grid) @ mel_filters(grid.samples(128), mels, grid.rate_hz)
    return cepstrum(10 * jnp.log10(jnp.maximum(mel, SILENCE_POWER)))


def comb_power(
    power: Float[Tensor, "frames bins"],
    f0_hz: Float[Tensor, " frames"],
    multiples: np.ndarray,
    grid: Grid = GRID,
) -> Float[Tensor, "frames multiples"]:
    """The power of the three bins around each multiple of F0; zero above Nyquist."""
    bins = power.shape[-1]
    index = jnp.round(f0_hz[:, None] * multiples * (2 * (bins - 1) / grid.rate_hz)).astype(int)
    padded = jnp.pad(power, ((0, 0), (1, 1)))
    around = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return jnp.where(index < bins, jnp.take_along_axis(around, jnp.minimum(index, bins - 1), axis=1), 0.0)
