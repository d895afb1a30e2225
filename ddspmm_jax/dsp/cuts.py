"""Short-time spectra of a cut from a long signal, on the frames that the whole signal would have."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ddspmm_jax.dsp.framing import hann, overlap_add, short_time_spectra

_OVERLAP = 4


class Frames(NamedTuple):
    """Short-time frames of a stretch of a signal, which lie where they would in the whole signal."""

    size: int
    centres: np.ndarray  # within the cut
    bins_hz: np.ndarray

    @classmethod
    def of(cls, first: int, samples: int, rate_hz: int, window_s: float) -> "Frames":
        """For a cut that begins at sample `first`."""
        hop = scipy.fft.next_fast_len(round(window_s * rate_hz / _OVERLAP), real=True)
        bins_hz = np.fft.rfftfreq(_OVERLAP * hop, 1 / rate_hz).astype(np.float32)
        return cls(_OVERLAP * hop, np.arange(-first % hop, samples, hop), bins_hz)

    def spectra(self, signal: np.ndarray) -> np.ndarray:
        """[..., frames, bins], of the stretch [..., samples]."""
        return short_time_spectra(signal, self.size, self.centres)

    def signal(self, spectra: np.ndarray, factor: int = 1) -> np.ndarray:
        """The inverse, at `factor` times the rate, from half a window before the first frame's centre."""
        size = factor * self.size
        hop = factor * self.size // _OVERLAP
        window = hann(size) * np.float32(hop / np.sum(hann(self.size) ** 2))
        return overlap_add(scipy.fft.irfft(spectra, size) * window, hop)

    def inverse(self, spectra: np.ndarray, samples: int) -> np.ndarray:
        """The cut that has these spectra. It is right but for a window at either end."""
        return self.signal(spectra)[..., self.size // 2 - self.centres[0] :][..., :samples]
