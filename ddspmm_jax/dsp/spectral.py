"""Short-time spectra of one signal, and the features made from them."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.dsp.framing import frames, hann

HANN_POWER = 3 / 8  # mean square of a Hann window
LEVEL_WINDOW = 1024
SILENCE_POWER = 1e-10


def power_spectrogram(
    signal: Float[Array, " samples"], size: int, hop: int = HOP_SAMPLES
) -> Float[Array, "frames bins"]:
    """|STFT|² / size, with a Hann window."""
    spectrum = jnp.fft.rfft(frames(signal, size, hop) * (hann(size) / np.float32(np.sqrt(size))))
    return spectrum.real**2 + spectrum.imag**2


def to_db(power: Array) -> Array:
    return 10 * jnp.log10(power + SILENCE_POWER)


def loudness_db(signal: Float[Array, " samples"], definition: str = "power") -> Float[Array, " frames"]:
    """The paper's log of the mean power, re full scale; or the authors' code's "mean_db"."""
    if definition == "mean_db":
        return to_db(power_spectrogram(signal, 2048) * 2048).mean(-1)
    windowed = frames(signal, LEVEL_WINDOW, HOP_SAMPLES) * hann(LEVEL_WINDOW)
    return to_db((windowed**2).mean(-1) / HANN_POWER)


@functools.cache
def mel_filters(size: int, mels: int) -> np.ndarray:
    import librosa

    return librosa.filters.mel(sr=SAMPLE_RATE_HZ, n_fft=size, n_mels=mels, fmin=20.0, fmax=8000.0).T


def cepstrum(mel_db: Float[Array, "frames mels"], count: int = 30) -> Float[Array, "frames count"]:
    """The first coefficients of the orthonormal DCT."""
    from scipy.fft import dct

    return mel_db @ dct(np.eye(mel_db.shape[-1], dtype=np.float32), norm="ortho")[:, :count]


def mfcc(signal: Float[Array, " samples"]) -> Float[Array, "frames 30"]:
    """librosa's MFCCs of 128 mels from 20 to 8000 Hz, without its floor under the loudest cell."""
    mel = (power_spectrogram(signal, 2048) * 2048) @ mel_filters(2048, 128)
    return cepstrum(10 * jnp.log10(jnp.maximum(mel, SILENCE_POWER)))


def comb_power(
    power: Float[Array, "frames bins"], f0_hz: Float[Array, " frames"], multiples: np.ndarray
) -> Float[Array, "frames multiples"]:
    """The power of the three bins around each multiple of F0; zero above Nyquist."""
    bins = power.shape[-1]
    index = jnp.round(f0_hz[:, None] * multiples * (2 * (bins - 1) / SAMPLE_RATE_HZ)).astype(int)
    padded = jnp.pad(power, ((0, 0), (1, 1)))
    around = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return jnp.where(index < bins, jnp.take_along_axis(around, jnp.minimum(index, bins - 1), axis=1), 0.0)
