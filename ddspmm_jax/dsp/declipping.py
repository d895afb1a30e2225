"""Clipped samples are censored, not lost: each was at least as high. The sparsest spectrogram fills them in.

This is consistent iterative shrinkage with neighbouring frames sharing their energy, after Siedenburg,
Kowalski and Dörfler (ICASSP 2014).
"""

import numpy as np

from ddspmm_jax.dsp.framing import hann, overlap_add, short_time_spectra

_OVERLAP = 4
_MOMENTUM = 0.9
_THRESHOLDS = np.geomspace(0.1, 1e-3, 100)  # as shares of the amplitude at which it was cut


def declipped(audio: np.ndarray, sign: np.ndarray, size: int) -> np.ndarray:
    """`sign` is 1 or -1 where a sample was cut from above or below, and else 0. `size` is the window's."""
    from scipy import fft

    hop = size // _OVERLAP
    window = hann(size)
    restored = audio
    before = audio
    for threshold in _THRESHOLDS * np.abs(audio).max() * size / 4:
        spectra = short_time_spectra(restored + _MOMENTUM * (restored - before), size, hop)
        power = np.pad(spectra.real**2 + spectra.imag**2, ((1, 1), (0, 0)), "edge")
        spectra *= np.maximum(
            1 - np.float32(3 * threshold**2) / (power[:-2] + power[1:-1] + power[2:] + 1e-30), 0
        )
        sparse = overlap_add(fft.irfft(spectra) * (window * (hop / (window @ window))), hop)[size // 2 :][
            : len(audio)
        ]
        restored, before = audio + sign * np.maximum(sign * (sparse - audio), 0), restored
    return restored
