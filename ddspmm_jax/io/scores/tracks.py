"""What each format's reader returns: tracks, before they are named and divided into voices."""

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.score import Bar
from ddspmm_jax.io.scores.clock import Clock


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """A player's notes as a file has them: in any order, and perhaps overlapping."""

    name: str
    notes: np.ndarray  # [notes, 3]: onset_s, offset_s, MIDI pitch
    program: int | None = None
    instrument: str | None = None  # once it is settled
    marks: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    voices: tuple[str, ...] = ()  # each voice's instrument, where `write_midi` wrote the track
    staves: int = 0  # none unless it is notation, whose times are exact
    sound: str = ""  # MusicXML's, such as "keyboard.piano.grand"
    sung: bool = False  # it has lyrics
    titled: bool = False  # its name may be the piece's
    channel: int | None = None  # in MIDI; -1 where it is not known

    def take(self, index: np.ndarray) -> "Track":
        """The notes that a mask or an array of indices picks."""
        marks = {name: values[index] for name, values in self.marks.items()}
        return dataclasses.replace(self, notes=self.notes[index], marks=marks)

    def marked(self, **marks: np.ndarray) -> "Track":
        """With these marks, each of which has a value for every note."""
        return dataclasses.replace(self, marks={**self.marks, **marks})

    def joined(self, other: "Track") -> "Track":
        """With another track's notes after its own, and with the marks that both have."""
        shared = (name for name in self.marks if name in other.marks)
        marks = {name: np.append(self.marks[name], other.marks[name]) for name in shared}
        return dataclasses.replace(self, notes=np.vstack([self.notes, other.notes]), marks=marks)


class TempoSource(enum.IntEnum):
    """Where a score's tempos come from."""

    NONE = 0
    WORDS = 1
    NUMBERS = 2


class Timing(NamedTuple):
    """How a file that counts in quarters got its seconds and its bars."""

    clock: Clock
    source: TempoSource
    notice: str = ""  # that its tempo is a guess
    signatures: Mapping[float, tuple[int, int]] | None = None  # a MIDI file's, by quarters


class Reading(NamedTuple):
    """What a reader makes of one file."""

    tracks: list[Track]
    notices: Sequence[str] = ()
    bars: tuple[Bar, ...] = ()
    notation: str = ""
    timing: Timing | None = None


def note_array(rows: object) -> np.ndarray:
    """[notes, 3], also if there are none."""
    return np.array(rows, dtype=float).reshape(-1, 3)
