"""The values that pass between layers, and the time grid that they share."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

SAMPLE_RATE_HZ = 16000
HOP_SAMPLES = 512
FRAME_S = HOP_SAMPLES / SAMPLE_RATE_HZ
SEGMENT_FRAMES = 375
MAX_SOURCES = 8
REST = -1
ANY_INSTRUMENT = "any"

Tensor = Any  # a NumPy or a JAX array; this module must load without JAX


def frame_count(samples: int) -> int:
    """Frames in a 16 kHz signal. Frame t is centred on sample t * HOP_SAMPLES."""
    return -(-samples // HOP_SAMPLES)


def midi_to_hz(pitch: Tensor) -> Tensor:
    return 440.0 * 2.0 ** ((pitch - 69.0) / 12.0)


class SynthParams(NamedTuple):
    """What a player did, frame by frame. Leading axes, such as sources, are shared."""

    f0_hz: Tensor  # [..., frames]
    loudness_db: Tensor  # [..., frames]
    timbre: Tensor  # [..., frames, features]


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """One monophonic voice: its notes are sorted, have positive length and do not overlap."""

    name: str  # the user's text, such as a track name
    instrument: str  # safe in a file name: "violin", "double_bass", "any"
    onset_s: np.ndarray
    offset_s: np.ndarray
    pitch: np.ndarray  # integer MIDI numbers, as they sound

    def note_at(self, time_s: np.ndarray) -> np.ndarray:
        """The index of the note that sounds at each time, or REST."""
        if not len(self.pitch):
            return np.full(np.shape(time_s), REST)
        index = np.searchsorted(self.onset_s, time_s, side="right") - 1
        return np.where((index >= 0) & (time_s < self.offset_s[index]), index, REST)

    def pitch_at(self, time_s: np.ndarray) -> np.ndarray:
        """The MIDI number that sounds at each time, or REST."""
        return np.append(self.pitch, REST).astype(int)[self.note_at(time_s)]

    def excerpt(self, start_s: float, end_s: float) -> "Part":
        """The notes between two times, on a clock that begins at `start_s`. There may be none."""
        keep = (self.offset_s > start_s) & (self.onset_s < end_s)
        return dataclasses.replace(
            self,
            onset_s=np.maximum(self.onset_s[keep], start_s) - start_s,
            offset_s=np.minimum(self.offset_s[keep], end_s) - start_s,
            pitch=self.pitch[keep],
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Score:
    """A part per source, and what the user should know about how they were read."""

    parts: tuple[Part, ...]
    notices: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """Audio as it was saved, and as the models hear it."""

    name: str
    samples: np.ndarray  # float32 [samples, channels], untouched
    rate_hz: int
    mono: np.ndarray  # float32 at SAMPLE_RATE_HZ, without DC offset
    notices: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, eq=False)
class Stem:
    """One player recorded alone, with labels."""

    audio: np.ndarray  # float32 mono at SAMPLE_RATE_HZ
    f0_hz: np.ndarray  # one per frame; 0 is unvoiced
    part: Part  # aligned with the audio
    f0_source: str = "labels"  # or "pyin", "crepe"
    tuning_cents: float = 0.0  # of the part's reference pitch, from A440
