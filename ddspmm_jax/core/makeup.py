"""Make-up gain: it brings each passage of a recording to the level of a typical one.

The prior, the loss and the refiner all expect players near one level, and a piece's dynamics can span 40 dB.
So they work on the recording with this gain, which is then taken off the loudness that they find.

A passage of 2 s or more that lies far from that level gets a make-up gain of its own, of up to 60 dB, which
is taken off again too. The gain begins at a difference of 6 dB, and removes all of a difference of 12 dB or
more. So a soft passage is estimated as a loud one is, as long as it stands clear of the recording's noise.
There is no such gain with a recurrent decoder, such as `shipped_paper`'s, whose tone follows its level, or
with `declip=false` on a clipped recording.
"""

import numpy as np

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.level import frame_power, sounding_players
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.spooling import spooled

_PASSAGE_S = 2.0  # anything shorter is a note's decay or an accent, which the prior knows
# A passage so near the typical level is left alone, and one so far from it is brought all the way.
_KEPT_DB = 6.0
_LEVELLED_DB = 12.0
_HEADROOM_DB = 10.0  # how far a short sound may be raised above the typical passage
_MOST_GAIN_DB = 60.0
_RAMP_S = 0.128  # a quicker change would widen the partials
_BLOCK_SAMPLES = 2**20


def makeup_db(audio: np.ndarray, parts: tuple[Part, ...], observed: np.ndarray, grid: Grid) -> np.ndarray:
    """[frames], for `audio` [samples] and its aligned `parts`. Frames that are not `observed` have no say."""
    from scipy import ndimage  # slow to import

    power = frame_power(audio, grid)
    players = sounding_players(parts, len(power), grid)
    level_db = 10 * np.log10(power / np.maximum(players, 1) + 1e-30)
    sounding = np.flatnonzero((players > 0) & observed & (power > 0))
    passage_frames = round(_PASSAGE_S / grid.frame_s) | 1
    if len(sounding) < 2 * passage_frames:
        return np.zeros(len(power), np.float32)

    # Closing and opening remove short dips and peaks. Unlike an average, they leave a step where it is.
    passage_db = ndimage.grey_opening(
        ndimage.grey_closing(level_db[sounding], passage_frames), passage_frames
    )
    typical_db = np.quantile(passage_db, 0.5, method="nearest")
    lacking_db = np.minimum(typical_db - passage_db, _MOST_GAIN_DB)
    wanted_db = lacking_db * np.interp(np.abs(lacking_db), [_KEPT_DB, _LEVELLED_DB], [0, 1])

    nearest = np.searchsorted((sounding[:-1] + sounding[1:]) / 2, np.arange(len(power)))
    allowed_db = np.maximum(typical_db + _HEADROOM_DB - level_db, wanted_db.min())
    gain_db = np.minimum(wanted_db[nearest], allowed_db)
    # The ramp lies on the soft side of a step, so that no loud frame is raised.
    ramp_frames = round(_RAMP_S / grid.frame_s) | 1
    lowest_db = ndimage.minimum_filter1d(gain_db, ramp_frames)
    return ndimage.convolve1d(lowest_db, np.full(ramp_frames, 1 / ramp_frames)).astype(np.float32)


def sample_gains(gain_db: np.ndarray, first: int, count: int, grid: Grid) -> np.ndarray:
    """The factors of `count` samples from the `first`, for a gain at each frame."""
    frame = np.arange(first, first + count) / grid.hop_samples
    return 10 ** (np.interp(frame, np.arange(len(gain_db)), gain_db).astype(np.float32) / 20)


def with_gain(audio: np.ndarray, gain_db: np.ndarray, grid: Grid) -> np.ndarray:
    """`audio` [samples] under a gain at each frame."""
    starts = range(0, len(audio), _BLOCK_SAMPLES)
    blocks = (audio[first : first + _BLOCK_SAMPLES] for first in starts)
    return spooled(
        x * sample_gains(gain_db, first, len(x), grid) for first, x in zip(starts, blocks, strict=True)
    )
