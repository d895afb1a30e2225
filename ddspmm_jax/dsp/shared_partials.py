"""The level of partials that players share, kept when one of them is shifted.

A soft mask splits such a partial into copies, w X and (1 - w) X, which add up in phase. Once one is shifted
they no longer do: the sum loses up to 3 dB, and beats far more deeply than two players would. So each
auditory band of the new sum is given the ratio that it had before, of its power to its parts' powers.
"""

import functools

import numpy as np
import scipy.ndimage

from ddspmm_jax.dsp.cuts import Frames

MARGIN_S = 0.25  # at either end, the result is not right: the windows, and the smoothing
# Window, the bands' deviation in ERB, and the time over which the old ratio is averaged. The first pass
# resolves partials. The second resolves beats, and leaves out the old ones, which have no cause any more.
_PASSES = ((0.064, 0.2, 0.0), (0.032, 0.4, 0.03))
_MAX_POWER_GAIN = 10.0
_SHARING_S = 0.2  # the correction is shared among stems by how much they moved within this time
_FLOOR = np.float32(1e-25)


def corrections(
    stems: np.ndarray, shifts: np.ndarray, gates: np.ndarray, others: np.ndarray, first: int, rate_hz: int
) -> np.ndarray:
    """What to add to each of `stems + shifts` [stems, channels, samples], so that `others` can stay.

    The signals are cut from sample `first` on. A stem may change only as far as its gate [samples] is open.
    """
    missing = _missing(np.array([*stems, others]), shifts, first, rate_hz)
    moved = scipy.ndimage.uniform_filter1d(
        np.sum(shifts**2, axis=1, dtype=float), round(_SHARING_S * rate_hz)
    )
    shares = np.maximum(moved, 0) * gates + _FLOOR
    return (gates * shares / shares.sum(axis=0)).astype(np.float32)[:, None] * missing


def _missing(before: np.ndarray, shifts: np.ndarray, first: int, rate_hz: int) -> np.ndarray:
    """What puts the sum right, once all of `before` but its last have their `shifts` added."""
    signal = plain = before.sum(axis=0) + shifts.sum(axis=0)
    for window_s, width_erb, smoothing_s in _PASSES:
        frames = Frames.of(first, signal.shape[-1], rate_hz, window_s)
        bands, spread = _bands(frames.size, rate_hz, width_erb)
        was = frames.spectra(before)
        moving = frames.spectra(shifts)
        now = np.concatenate([was[:-1] + moving, was[-1:]])
        total = frames.spectra(signal)
        whole = _power(was.sum(axis=0), bands)
        parts = _power(was, bands)
        ratio = whole / parts
        if smoothing_s:
            deviation = smoothing_s * rate_hz / (frames.centres[1] - frames.centres[0])
            smooth = functools.partial(scipy.ndimage.gaussian_filter1d, sigma=deviation, axis=0)
            # Where nothing has moved, the old beats stay.
            weakest = np.min([_power(part, bands) for part in was], axis=0)
            moved = np.minimum(smooth(_power(moving, bands) - _FLOOR) / smooth(weakest), 1)
            ratio += moved * (smooth(whole) / smooth(parts) - ratio)
        power_gain = ratio * _power(now, bands) / _power(total, bands)
        log_gain = np.log(np.clip(power_gain, 1 / _MAX_POWER_GAIN, _MAX_POWER_GAIN)) / 2
        signal = signal + frames.inverse(total * np.expm1(log_gain @ spread), signal.shape[-1])
    return signal - plain


def _power(spectra: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """[frames, bands], summed over the leading axes."""
    power = spectra.real**2 + spectra.imag**2
    return power.reshape(-1, *power.shape[-2:]).sum(axis=0) @ bands + _FLOOR


@functools.lru_cache(4)
def _bands(size: int, rate_hz: int, width_erb: float) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian bands [bins, bands], and the linear interpolation [bands, bins] between their centres."""
    erb = 21.4 * np.log10(1 + np.fft.rfftfreq(size, 1 / rate_hz) / 229)  # Glasberg and Moore's scale
    centres = erb[np.unique(np.floor(erb / width_erb), return_index=True)[1]]
    away = (erb[:, None] - centres) / width_erb
    spread = [np.interp(erb, centres, row) for row in np.eye(len(centres))]
    return (np.exp(-0.5 * away**2) * (np.abs(away) < 4)).astype(np.float32), np.array(spread, np.float32)
