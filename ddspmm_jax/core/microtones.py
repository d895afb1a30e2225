"""Written pitches between the semitones, such as 63.5 for the quarter tone above E flat."""

import numpy as np
from numpy.typing import ArrayLike

_STEPS = 12  # to a semitone, which holds quarter, sixth and eighth tones


def as_pitches(values: ArrayLike) -> np.ndarray:
    """MIDI numbers to the cent. They are integers unless one of them is a microtone."""
    pitch = np.asarray(values).round(2)
    return pitch if (pitch % 1).any() else pitch.astype(int)


def nearest_key(pitch: ArrayLike) -> np.ndarray:
    """Whole MIDI numbers. A quarter tone takes the lower one."""
    return np.ceil(np.asarray(pitch) - 0.5).astype(int)


def microtone(pitch: np.ndarray) -> np.ndarray:
    """Semitones from the nearest key, in steps so coarse that a score has few different ones."""
    return np.rint(_STEPS * (pitch - nearest_key(pitch))) / _STEPS
