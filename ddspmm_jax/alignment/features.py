"""What a recording and a score are compared by: pitch classes, pauses and attacks."""

from collections.abc import Callable, Sequence

import numpy as np

from ddspmm_jax.alignment import dtw
from ddspmm_jax.alignment.spectra import bridged, is_known
from ddspmm_jax.alignment.templates import comb, sounding
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Part

_ATTACK_WEIGHT = 0.5
WEIGHTS = np.array([1] * 12 + [0.3], np.float32)  # of the pitch classes and the pause

_HUM_MARGIN = 1.5  # hum wavers about its median
_LOUDEST_HUM = 0.2  # of the music's peaks; more is a drone
_SILENT = 0.01  # of the loudest frame
_SOFTEST_PASSAGE = 0.1  # of the loud level; anything softer may be a pause
_WEAKEST_ATTACKS = 0.3  # of the usual ones; a still passage is not scaled up beyond it
_BREATH = 1.5  # what the frame before an attack gains toward a pause


def _unit(features: np.ndarray) -> np.ndarray:
    return features / (np.linalg.norm(features, axis=-1, keepdims=True) + 1e-9)


def chroma(bands: np.ndarray) -> np.ndarray:
    """[frames, 12]: the pitch classes of bands [frames, BANDS], less their mean and at unit length."""
    folded = bands.reshape(len(bands), -1, 12).sum(axis=1)
    return _unit(folded - folded.mean(axis=1, keepdims=True))


def _nearby_peak(values: np.ndarray) -> np.ndarray:
    """The largest value within about a second of each frame."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, 30), 61).max(axis=1)


def activity(bands: np.ndarray) -> np.ndarray:
    """For each frame, from 0 in a pause to 1 where music plays."""
    bands = bridged(bands, is_known(bands))
    # What the quietest frames have in common is hum, unless it is as loud as a drone.
    peak = bands.max(axis=1)
    hum = np.median(bands[peak <= np.percentile(peak, 10)], axis=0)
    hum = np.minimum(_HUM_MARGIN * hum, _LOUDEST_HUM * float(np.percentile(peak, 95)))
    level = np.linalg.norm(np.maximum(bands - hum, 0), axis=1) + 1e-9
    loud = np.percentile(level[level >= _SILENT * level.max()], 90)
    # Levels are judged against their surroundings, so that a pianissimo passage is no pause.
    reference = np.clip(_nearby_peak(level), _SOFTEST_PASSAGE * loud, loud)
    return np.clip((20 * np.log10(level / reference) + 35) / 15, 0, 1)


def recorded_harmony(bands: np.ndarray, among_others: bool = False) -> np.ndarray:
    """[frames, 13]: pitch classes, then pause.

    Players whom the score lacks fill the pitch classes, so `among_others` gives the bands' partials instead.
    A missing frame has zeros, and so is as like one place in the score as another.
    """
    known = is_known(bands)[:, None]
    active = known * activity(bands)[:, None]
    root = np.sqrt(np.nan_to_num(bands))
    if not among_others:
        return np.hstack([active * chroma(root), known - active])
    clear = root - (np.roll(root, 1, axis=1) + np.roll(root, -1, axis=1)) / 2
    return np.hstack([active * _unit(clear / (root.mean(axis=0) + root.mean() + 1e-9)), known - active])


def pooled(harmony: np.ndarray, size: int) -> np.ndarray:
    """Means over runs of `size` frames, with the pitches at full length again."""
    mean = dtw.pool(harmony, size)
    return np.hstack([_unit(mean[:, :-1]) * (1 - mean[:, -1:]), mean[:, -1:]])


def events_s(parts: Sequence[Part]) -> np.ndarray:
    """Each time at which a note begins or ends, in order."""
    return np.unique(np.concatenate([times for part in parts for times in (part.onset_s, part.offset_s)]))


def written_harmony(
    parts: Sequence[Part], among_others: bool
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The counterpart of `pooled`, for any spans of the score."""
    edges_s = events_s(parts)
    middle_s = (edges_s[1:] + edges_s[:-1]) / 2
    bands = sounding(parts, middle_s, middle_s)
    pitches = _unit(np.sqrt(bands)) if among_others else chroma(bands**0.75)
    slices = np.hstack([pitches, bands.any(axis=1, keepdims=True)]) * np.diff(edges_s)[:, None]
    sums = np.cumsum(np.pad(slices, ((1, 0), (0, 0))), axis=0).T

    def mean(start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
        total = np.stack(
            [np.interp(end_s, edges_s, x) - np.interp(start_s, edges_s, x) for x in sums], axis=1
        )
        # Short notes ring on through the rests between them.
        rest = 1 - np.minimum(3 * total[:, -1] / np.maximum(end_s - start_s, 1e-9), 1)
        return np.hstack([_unit(total[:, :-1]), rest[:, None]]).astype(np.float32)

    return mean


def recorded_frames(bands: np.ndarray, among_others: bool = False) -> np.ndarray:
    """[frames, features]: 12 pitch classes, then pause, then the attack in each band, then any partials."""
    padded = np.pad(np.sqrt(bands), ((2, 1), (0, 0)))
    rise = np.maximum(padded[3:] - np.maximum(padded[1:-2], padded[:-3]), 0)
    rise = np.nan_to_num(rise)
    nearby = _nearby_peak(np.linalg.norm(rise, axis=1))
    rise /= np.maximum(nearby, _WEAKEST_ATTACKS * np.percentile(nearby, 90) + 1e-9)[:, None]
    harmony = recorded_harmony(bands) * WEIGHTS
    if not among_others:
        return np.hstack([harmony, _ATTACK_WEIGHT * rise])
    return np.hstack(
        [0.3 * harmony, _ATTACK_WEIGHT * rise, 2 * recorded_harmony(bands, among_others)[:, :-1]]
    )


def written_frames(parts: Sequence[Part], among_others: bool = False) -> np.ndarray:
    """The counterpart of `recorded_frames`, with a frame of pause added at each end."""
    frames = max(round(events_s(parts)[-1] / FRAME_S), 1)
    time_s = (np.arange(frames + 2) - 0.5) * FRAME_S
    bands = sounding(parts, time_s, time_s)
    attack = np.zeros_like(bands)
    for part in parts:
        np.add.at(attack, np.searchsorted(time_s[:-1], part.onset_s), comb(part.pitch))
    attack[-1] = 0
    # Players breathe just before an attack, whether or not a rest is written.
    pause = np.where(bands.any(axis=1), -1 + _BREATH * np.roll(attack.any(axis=1), -1), 1).astype(np.float32)
    columns = [chroma(bands**0.75), pause[:, None], _unit(np.sqrt(attack))]
    return np.hstack([*columns, _unit(np.sqrt(bands))] if among_others else columns)
