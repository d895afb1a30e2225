"""The pitch of a recorded tone, changed along a curve, with its timing and all its partials kept."""

import numpy as np
import scipy.ndimage

_SPLICE_CYCLES = 0.25  # of the phase, over which the two readings are crossfaded


def advanced(tone: np.ndarray, position: np.ndarray, period: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """`tone` [channels, samples] at each `position`, with its fundamental's phase ahead by `cycles`.

    Reading a periodic sound a share of a period ahead advances partial h by h times that share, so a phase
    that grows raises the pitch. Whole cycles are dropped by a splice between two readings a period apart. The
    sound is thus never moved by a whole period, and no sample depends on how earlier ones came out.
    `period` is in samples. The tone should be oversampled, since a cubic spline reads between its samples.
    """
    share = cycles - np.floor(cycles)
    behind = np.sin(np.pi / 2 * np.clip((share - 0.5) / _SPLICE_CYCLES + 0.5, 0, 1)) ** 2
    result = np.zeros((len(tone), len(position)), np.float32)
    splines = scipy.ndimage.spline_filter1d(tone, output=np.float32)
    for weight, lead in (1 - behind, share), (behind, share - 1):
        used = np.flatnonzero(weight)
        places = (position + lead * period)[None, used]
        for channel, spline in zip(result, splines, strict=True):
            channel[used] += weight[used] * scipy.ndimage.map_coordinates(spline, places, prefilter=False)
    return result
