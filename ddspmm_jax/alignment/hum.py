"""Mains hum: lines at multiples of 50 or 60 Hz that last through the recording."""

import numpy as np

from ddspmm_jax.dsp.framing import short_time_spectra

_FRAMES = 48
_LOBE_BINS = 2


def hum_spectrum(mono: np.ndarray, window_samples: int, rate_hz: int) -> np.ndarray:
    """[bins]: the hum's magnitude in `short_time_spectra`. It is zero between the lines, and for a drone."""
    hum = np.zeros(window_samples // 2 + 1, np.float32)
    if len(mono) < 2 * rate_hz:
        return hum
    centres = np.linspace(window_samples, len(mono) - window_samples, _FRAMES).astype(int)
    spectra = np.abs([short_time_spectra(mono, window_samples, centre)[0] for centre in centres[:, None]])
    # Music beats with a line, so a level that it seldom falls under is nearer the truth than the least.
    steady = np.sort(spectra, axis=0)[_FRAMES // 4]
    log = np.log(steady + 1e-30)
    left, centre, right = log[:-4], log[2:-2], log[4:]
    is_line = (centre > log[1:-3]) & (centre >= log[3:-1]) & (centre > np.maximum(left, right) + 0.7)
    bins = np.flatnonzero(is_line) + 2
    left, centre, right = log[bins - 1], log[bins], log[bins + 1]
    line_hz = (bins + 0.5 * (left - right) / (left - 2 * centre + right)) * rate_hz / window_samples
    for mains_hz in (50, 60):
        number = np.round(line_hz / mains_hz).astype(int)
        on = np.abs(line_hz - number * mains_hz) < 0.8 + 0.001 * line_hz
        # A held note may have partials on some multiples, but not on the lowest or on most of its own.
        low = on & (line_hz < 1000)
        buzz = low.sum() >= max(3, 0.5 * np.sum(line_hz < 1000)) and np.gcd.reduce(number[low]) <= 2
        lines = bins[on if buzz else on & (number <= 2)]
        lobes = (lines[:, None] + np.arange(-_LOBE_BINS, _LOBE_BINS + 1)).ravel()
        hum[lobes] = steady[lobes]
    return hum
