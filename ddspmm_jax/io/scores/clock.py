"""Quarter notes to seconds and back, under a changing tempo."""

from collections.abc import Mapping

import numpy as np

DEFAULT_QUARTER_S = 0.5


class Clock:
    """Converts between quarter notes and seconds, through changes of tempo."""

    def __init__(self, quarter_s: Mapping[float, float]) -> None:
        """Takes a quarter's length from each position on. Positions are in quarters."""
        changes = np.array(sorted({0.0: DEFAULT_QUARTER_S, **quarter_s}.items()))
        self._starts, self._quarter_s = changes.T
        self._start_s = np.append(0, np.cumsum(np.diff(self._starts) * self._quarter_s[:-1]))

    def changes(self) -> dict[float, float]:
        """A quarter's length from each position at which it changes, to the microsecond that MIDI has."""
        quarter_s = self._quarter_s.round(6)
        new = np.diff(quarter_s, prepend=0) != 0
        return dict(zip(self._starts[new].round(6).tolist(), quarter_s[new].tolist(), strict=True))

    def seconds(self, quarters: np.ndarray) -> np.ndarray:
        """The times of these places in quarters."""
        index = np.searchsorted(self._starts[1:], quarters, side="right")
        return self._start_s[index] + (quarters - self._starts[index]) * self._quarter_s[index]

    def quarters(self, time_s: np.ndarray) -> np.ndarray:
        """The places in quarters of these times."""
        index = np.searchsorted(self._start_s[1:], time_s, side="right")
        return self._starts[index] + (time_s - self._start_s[index]) / self._quarter_s[index]
