"""Where each source sits between two microphones, and a Wiener filter that uses it.

Source k's two channels in a cell are taken as Gaussian with covariance v_k·R_k, where v_k is its share of
the power and R_k its place at that frequency. Its expected part of the cell x is v_k·R_k·(Σ v·R)⁻¹·x.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

_BLUR = 0.003  # added to each channel's power: no place is known exactly
_FINE_BINS = 3
_BROAD_BINS = 64
_DOUBT_BINS = 3  # the wider band's place counts as this many bins of mean evidence


class Places(NamedTuple):
    """The entries of R, [sources, 1, bins] each."""

    left: np.ndarray
    right: np.ndarray
    cross: np.ndarray


def _power(x: np.ndarray) -> np.ndarray:
    return x.real**2 + x.imag**2


def find_places(spectra: np.ndarray, shares: np.ndarray) -> Places:
    """From spectra [2, frames, bins], where `shares` [sources, frames, bins] give one source most."""
    power = _power(spectra)
    total = power.sum(0) + 1e-30
    entries = np.stack([*power, spectra[0] * spectra[1].conj()]) / total
    weight = shares**8 * np.sqrt(total / total.max())
    sums = np.stack([(weight * entry).sum(1) for entry in (*entries, 1)]).astype(complex)
    evidence = sums[3].real.mean(-1, keepdims=True) + 1e-20
    found = (sums[:3].mean(-1, keepdims=True) + np.array([0.5e-20, 0.5e-20, 0])[:, None, None]) / evidence
    for width in (_BROAD_BINS, _FINE_BINS):
        near = uniform_filter1d(sums, width, mode="constant")
        doubt = evidence * _DOUBT_BINS / width
        found = (near[:3] + doubt * found) / (near[3].real + doubt)
    left, right, cross = found[:, :, None].astype(np.complex64)
    return Places(left.real + _BLUR, right.real + _BLUR, cross)


def steering(weights: np.ndarray, places: Places | None) -> np.ndarray:
    """[sources, channels, 1, bins]: a source in each channel, for 1 in the downmix of these weights."""
    weights = weights.astype(np.float32)
    if places is None:
        return (weights / (weights @ weights))[:, None, None]
    first, second = weights
    left = places.left * first + places.cross * second
    right = places.cross.conj() * first + places.right * second
    # Where the channels cancel in the downmix, it says nothing of the source.
    in_downmix = (first * left + second * right).real + 0.01 * weights @ weights
    return np.stack([left, right], axis=1) / in_downmix[:, None]


def _solved(spectra: np.ndarray, shares: np.ndarray, places: Places) -> tuple[np.ndarray, np.ndarray, Places]:
    """The two channels of Σ⁻¹·x, and Σ⁻¹."""
    left, right, cross = ((shares * entry).sum(0) for entry in places)
    scale = 1 / (left * right - _power(cross))
    inverse = Places(right * scale, left * scale, -cross * scale)
    first = inverse.left * spectra[0] + inverse.cross * spectra[1]
    return first, inverse.right * spectra[1] + inverse.cross.conj() * spectra[0], inverse


def filtered(spectra: np.ndarray, shares: np.ndarray, places: Places) -> np.ndarray:
    """[sources, 2, frames, bins], which sum to `spectra`."""

    def trace(left: np.ndarray, right: np.ndarray, cross: np.ndarray) -> np.ndarray:
        crossed = places.cross.real * cross.real + places.cross.imag * cross.imag
        return np.maximum(places.left * left + places.right * right + 2 * crossed, 1e-20)

    # One multiplicative step toward the likeliest shares.
    first, second, inverse = _solved(spectra, shares, places)
    shares = shares * trace(_power(first), _power(second), first * second.conj()) / trace(*inverse)
    shares /= shares.sum(0)
    first, second, _ = _solved(spectra, shares, places)
    channels = (
        places.left * first + places.cross * second,
        places.cross.conj() * first + places.right * second,
    )
    return np.stack(channels, axis=1) * shares[:, None]
