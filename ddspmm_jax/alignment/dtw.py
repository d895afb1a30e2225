"""Multiscale dynamic time warping, in memory that grows linearly with length.

Each frame of the recording is matched with one frame of the score, so that totals of different
scores can be compared. The score's first and last frames stand for the time around the music.
"""

import numpy as np

_STEP_COSTS = np.array([0.04, 0.0, 0.04, 0.12, 0.24], np.float32)  # of advancing 0 to 4 score frames
_FULL_FRAMES = 800  # up to here the whole matrix is searched
_SCALE = 4
_RADIUS_FRAMES = 100


def pool(features: np.ndarray, size: int) -> np.ndarray:
    """Means over runs of `size` frames."""
    starts = np.arange(0, len(features), size)
    counts = np.diff(starts, append=len(features)).astype(np.float32)
    return np.add.reduceat(features, starts) / counts[:, None]


def pool_score(features: np.ndarray, size: int) -> np.ndarray:
    """As `pool`, but the first and last frames stay as they are."""
    return np.concatenate([features[:1], pool(features[1:-1], size), features[-1:]])


def best_totals(recorded: np.ndarray, written: np.ndarray) -> np.ndarray:
    """[versions, score frames]: the similarity of the best path that ends in each frame of the score.

    `recorded` is [frames, versions, features].
    """
    reach = len(_STEP_COSTS) - 1
    total = np.full((recorded.shape[1], reach + len(written)), -np.inf, np.float32)
    total[:, reach] = 0
    for frame in recorded:
        best = total[:, reach:] - _STEP_COSTS[0]
        best[:, [0, -1]] += _STEP_COSTS[0]
        for step in range(1, reach + 1):
            np.maximum(best, total[:, reach - step : -step] - _STEP_COSTS[step], out=best)
        total[:, reach:] = best + frame @ written.T
    return total[:, reach:]


def best_fits(recorded: np.ndarray, written: np.ndarray) -> np.ndarray:
    """[versions]: as `best_totals`, for a path that starts and ends anywhere, at up to double speed."""
    total = np.zeros((recorded.shape[1], 2 + len(written)), np.float32)
    total[:, :2] = -np.inf
    for frame in recorded:
        best = np.maximum(total[:, 2:], total[:, :-2])
        best -= _STEP_COSTS[0]
        np.maximum(best, total[:, 1:-1], out=best)
        np.add(best, frame @ written.T, out=total[:, 2:])
    return total.max(axis=1)


def best_path(recorded: np.ndarray, written: np.ndarray) -> np.ndarray:
    """The score's frame for each frame of the recording. Similarity is the dot product of features."""
    if len(recorded) <= _FULL_FRAMES:
        return _search(recorded, written, np.zeros(len(recorded), int), len(written))
    coarse = best_path(pool(recorded, _SCALE), pool_score(written, _SCALE))
    centre = np.repeat(coarse * _SCALE, _SCALE)[: len(recorded)]
    width = min(2 * _RADIUS_FRAMES, len(written))
    return _search(recorded, written, np.clip(centre - _RADIUS_FRAMES, 0, len(written) - width), width)


def _search(recorded: np.ndarray, written: np.ndarray, first: np.ndarray, width: int) -> np.ndarray:
    """Viterbi search in a band: row t spans `width` score frames from `first[t]`, which never falls."""
    reach = len(_STEP_COSTS) - 1
    total = np.full(reach + len(written), -np.inf)
    total[reach] = 0
    before = np.lib.stride_tricks.sliding_window_view(total, reach + 1)[:, ::-1]
    costs = np.tile(_STEP_COSTS, (len(written), 1))
    costs[[0, -1], 0] = 0  # waiting before and after the music is free
    steps = np.empty((len(recorded), width), np.int8)
    columns = np.arange(width)
    for row, low in enumerate(first):
        band = slice(low, low + width)
        options = before[band] - costs[band]
        steps[row] = options.argmax(axis=1)
        total[reach:][band] = options[columns, steps[row]] + written[band] @ recorded[row]
        total[low : low + reach] = -np.inf  # left behind by the band
    path = np.empty(len(recorded), int)
    column = len(written) - 2 + int(total[-2:].argmax())
    for row in reversed(range(len(recorded))):
        path[row] = column
        column -= int(steps[row, column - first[row]])
    return path
