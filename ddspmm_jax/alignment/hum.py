"""Mains hum: lines at multiples of 50 or 60 Hz that last through the recording."""

import numpy as np

from ddspmm_jax.dsp.framing import overlap_add, short_time_spectra

_WINDOW_S = 2  # tells a line at 100 Hz from a cello's G at 98
_SAMPLED_FRAMES = 8
_BLOCK_FRAMES = 16
_HIGHEST_HZ = 4000
_BETWEEN_NOTES = 6  # so many multiples lie between the notes; a held chord has partials on the later ones
_FAINTEST = 0.002  # of the loudest partial
_FAINTEST_IF_SOFT = 0.02  # of a soft passage's loudest partial
_CLEAR_RATIO = 5.0  # of a line to the spectrum around it
_WANDER = 0.002  # of the mains frequency
_SOFT_QUANTILE = 0.25  # of the frames' peaks, which stands for the soft passages
_MARGIN = 1.4  # hum wavers about its steady level


def _lines(steady: np.ndarray, mains_hz: int) -> np.ndarray:
    """The spectrum of the lines at this frequency's multiples, and zero between them."""
    number = np.arange(1, (_HIGHEST_HZ - 20) // mains_hz)
    offsets = np.arange(-20, 21)
    bins = number[:, None] * mains_hz * _WINDOW_S + offsets
    stray = _WANDER * bins + 0.5  # the mains wander
    peak = offsets[steady[bins].argmax(axis=1)]
    there = (np.abs(peak) <= stray[:, 0]) & (
        steady[bins].max(axis=1) > _CLEAR_RATIO * np.median(steady[bins], axis=1)
    )
    # A drone may have partials on some multiples, but not on those of a buzz.
    low = number[there & (number <= 16)]
    is_buzz = len(low) >= 3 and np.gcd.reduce(low) <= 2 and low[0] <= _BETWEEN_NOTES
    if is_buzz:  # the music hides its other lines only from this test
        peak = np.round(number * peak[low - 1].sum() / low.sum())
        there = number <= 2 * number[there].max()
    else:
        there &= number <= 2
    lobes = bins[there[:, None] & (np.abs(offsets - peak[:, None]) <= 2 + stray / 2)]
    hum = np.zeros_like(steady)
    hum[lobes] = steady[lobes]
    return hum


def without_hum(mono: np.ndarray, rate_hz: int) -> np.ndarray:
    """The same array if it has none."""
    size = _WINDOW_S * rate_hz
    hop = _WINDOW_S * rate_hz // 2
    if len(mono) < 2 * size:
        return mono
    centres = np.linspace(hop, len(mono) - hop, _SAMPLED_FRAMES).astype(int)
    sampled = np.abs([short_time_spectra(mono, size, centre)[0] for centre in centres[:, None]])
    # Music beats with a line, so a level that it seldom falls under is nearer the truth than the least.
    steady = np.sort(sampled, axis=0)[_SAMPLED_FRAMES // 4]
    hum = np.maximum(_lines(steady, 50), _lines(steady, 60))
    soft = np.quantile(sampled.max(axis=1), _SOFT_QUANTILE)
    if hum.max() <= min(_FAINTEST * sampled.max(), _FAINTEST_IF_SOFT * soft):
        return mono
    # A second holds whole cycles, so these copies carry the hum on past both ends.
    padded = np.concatenate([mono[:hop], mono, mono[-hop:], mono[-hop:]])
    clean = padded.copy()
    centres = np.arange(hop, len(mono) + 2 * hop, hop)
    for first in range(0, len(centres), _BLOCK_FRAMES):
        spectra = short_time_spectra(padded, size, centres[first : first + _BLOCK_FRAMES])
        # Where music covers a line, its phase is the music's, and little may be taken.
        spectra *= np.minimum(_MARGIN * hum / (np.abs(spectra) + 1e-30), 1) ** 2
        block = overlap_add(np.fft.irfft(spectra), hop)
        clean[first * hop :][: len(block)] -= block
    return clean[hop : hop + len(mono)]
