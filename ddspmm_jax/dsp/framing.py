"""Signals into frames and back, for NumPy and JAX arrays alike. It loads without JAX."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Float

from ddspmm_jax.core.signals import Tensor


@functools.lru_cache(32)
def hann(size: int) -> np.ndarray:
    """A periodic Hann window, which is shared and so cannot be written to."""
    window = np.hanning(size + 1)[:-1].astype(np.float32)
    window.flags.writeable = False
    return window


def _in_whole_hops(signal: Tensor, hop: int) -> Tensor:
    """With zeros after its last axis, up to a multiple of `hop`."""
    widths = [(0, 0)] * (signal.ndim - 1) + [(0, -signal.shape[-1] % hop)]
    return signal.__array_namespace__().pad(signal, widths) if widths[-1][1] else signal


def frames(
    signal: Float[Tensor, "*channels samples"], size: int, at: int | np.ndarray
) -> Float[Tensor, "*channels frames size"]:
    """Frames centred on every `at`-th sample, or on these rising samples. Beyond the ends is silence."""
    xp = signal.__array_namespace__()
    length = signal.shape[-1]
    centres = np.arange(0, length, at) if isinstance(at, int) else at
    first = int(centres[0]) - size // 2
    last = int(centres[-1]) + size - size // 2
    inside = signal[..., max(first, 0) : max(last, 0)]
    before = min(max(-first, 0), last - first)
    widths = before, last - first - before - inside.shape[-1]
    padded = xp.pad(inside, [(0, 0)] * (signal.ndim - 1) + [widths]) if any(widths) else xp.asarray(inside)
    if xp is np:
        windows = np.lib.stride_tricks.sliding_window_view(padded, size, axis=-1)
        return windows[..., ::at, :] if isinstance(at, int) else windows[..., centres - centres[0], :]
    # Slices of a reshape differentiate far faster than a gather.
    rows = _in_whole_hops(padded, int(at)).reshape(*signal.shape[:-1], -1, at)
    hops = [rows[..., i : i + len(centres), :] for i in range(-(-size // int(at)))]
    return xp.concatenate(hops, axis=-1)[..., :size]


def _transforms(like: Tensor) -> Any:
    """The module of FFTs for such an array."""
    from scipy import fft  # on float32 frames it is several times faster than NumPy's

    return fft if isinstance(like, np.ndarray) else like.__array_namespace__().fft


def short_time_spectra(signal: Tensor, size: int, at: int | np.ndarray) -> Tensor:
    """[..., frames, bins], under a Hann window."""
    return _transforms(signal).rfft(frames(signal, size, at) * hann(size))


def overlap_add(
    blocks: Float[Tensor, "*channels frames size"], hop: int
) -> Float[Tensor, "*channels samples"]:
    """The sum of blocks that begin `hop` apart, from the first one's start to the last one's last hop."""
    xp = blocks.__array_namespace__()
    blocks = _in_whole_hops(blocks, hop)
    parts = blocks.shape[-1] // hop
    whole = [(0, 0)] * (blocks.ndim - 2)
    rows = (
        xp.pad(blocks[..., i * hop : (i + 1) * hop], [*whole, (i, parts - 1 - i), (0, 0)])
        for i in range(parts)
    )
    return functools.reduce(xp.add, rows).reshape(*blocks.shape[:-2], -1)


def inverse_spectra(spectra: Tensor, hop: int) -> Tensor:
    """The signal of these `short_time_spectra`, from the first sample that has all of its frames."""
    waves = _transforms(spectra).irfft(spectra)
    window = hann(size := waves.shape[-1])
    return overlap_add(waves * (window * np.float32(hop / np.sum(window**2))), hop)[..., size - hop :]
