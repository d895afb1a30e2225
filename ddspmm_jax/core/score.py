"""A score: players, who own voices, and bars."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core.microtones import as_pitches, microtone
from ddspmm_jax.core.printing import brief

MAX_SOURCES = 16  # players
REST = -1
ANY_INSTRUMENT = "any"
GRACE = 1
TRILL = 2
TREMOLO = 3
# Each mark that a note may have, with its value where nothing is known.
MARKS = {
    "note_id": -1,  # unique among the score's written notes, and the same on every pass
    "bar": 0,  # the number as written
    "beat": 0.0,  # from 1, in the time signature's unit
    "departure": 0,  # semitones from the written note, at sounding pitch, to `pitch`
    "played": True,  # false for a note that was left out
    "ornament": 0,  # GRACE, TRILL or TREMOLO
    "other_pitch": -1,  # what a trill or a tremolo alternates with
    "extra": False,  # a further sound of the written note before it, as in a trill
    "plucked": False,
    "slides": False,  # into the next note
    "drift_cents": 0.0,  # of the ensemble's tuning at this note, from its mean
    "velocity": 0,  # as played, from 1 to 127, where the instrument has one
    "unedited_velocity": 0,  # before the first edit of its level
    "velocity_gain_db": 0.0,  # the sum of those edits
    "confidence": -1.0,  # from 0 to 1, once estimated
    "onset_probability": -1.0,  # that it began within about 50 ms of its onset, once heard
}


@brief
@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """One monophonic voice: its notes are sorted, have positive length and do not overlap."""

    name: str  # the user's text, such as a track name
    instrument: str  # safe in a file name: "violin", "double_bass", "any"
    onset_s: np.ndarray
    offset_s: np.ndarray
    pitch: np.ndarray  # MIDI numbers, as they sound: integers, unless there are microtones such as 63.5
    voice: int = 0  # within its player, from the highest
    marks: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)  # a value per note: see `mark`
    source_model: str = ""  # the name of the one that it was estimated with; empty for a line of harmonics

    def __post_init__(self) -> None:
        # A caller who replaces the notes cannot be expected to know of their marks.
        fitting = {name: values for name, values in self.marks.items() if len(values) == len(self.pitch)}
        if "other_pitch" in fitting:
            fitting["other_pitch"] = as_pitches(fitting["other_pitch"])
        object.__setattr__(self, "marks", fitting)
        object.__setattr__(self, "pitch", as_pitches(self.pitch))

    @property
    def written_pitch(self) -> np.ndarray:
        """At sounding pitch, also where the player departs from it."""
        return as_pitches(self.pitch - self.mark("departure"))

    def mark(self, name: str) -> np.ndarray:
        """What is known of each note besides its time and pitch: one of MARKS."""
        return self.marks.get(name, np.full(len(self.pitch), MARKS[name]))

    def marked(self, **marks: np.ndarray) -> "Part":
        """With these marks, each of which has a value for every note."""
        return dataclasses.replace(self, marks={**self.marks, **marks})

    def shifted(self, semitones: float | np.ndarray) -> "Part":
        """Transposed, with the other notes of its trills, and within MIDI's range."""
        moved = dataclasses.replace(self, pitch=np.clip(self.pitch + semitones, 0, 127))
        if (other := self.marks.get("other_pitch")) is None:
            return moved
        return moved.marked(other_pitch=np.where(other < 0, other, np.clip(other + semitones, 0, 127)))

    def take(self, index: np.ndarray) -> "Part":
        """The notes that a mask or an array of indices picks."""
        notes = {name: getattr(self, name)[index] for name in ("onset_s", "offset_s", "pitch")}
        return dataclasses.replace(self, **notes, marks={name: x[index] for name, x in self.marks.items()})

    def note_at(self, time_s: np.ndarray) -> np.ndarray:
        """The index of the note that sounds at each time, or REST."""
        if not len(self.pitch):
            return np.full(np.shape(time_s), REST)
        index = np.searchsorted(self.onset_s, time_s, side="right") - 1
        return np.where((index >= 0) & (time_s < self.offset_s[index]), index, REST)

    def pitch_at(self, time_s: np.ndarray) -> np.ndarray:
        """The MIDI number that sounds at each time, or REST."""
        return np.append(self.pitch, REST)[self.note_at(time_s)]

    def excerpt(self, start_s: float, end_s: float) -> "Part":
        """The notes between two times, on a clock that begins at `start_s`. There may be none."""
        kept = self.take((self.offset_s > start_s) & (self.onset_s < end_s))
        onset_s = np.maximum(kept.onset_s, start_s)
        offset_s = np.minimum(kept.offset_s, end_s)
        return dataclasses.replace(kept, onset_s=onset_s - start_s, offset_s=offset_s - start_s)


def all_notes(parts: Iterable[Part]) -> list[np.ndarray]:
    """The onsets, the offsets and the pitches of these parts, one part after another."""
    return list(map(np.concatenate, zip(*((p.onset_s, p.offset_s, p.pitch) for p in parts), strict=True)))


def microtones(parts: Iterable[Part]) -> list[float]:
    """Each distance in semitones from a note to its nearest key, the smallest first. Most scores have [0]."""
    return sorted({step for part in parts for step in microtone(part.pitch).tolist()}, key=abs) or [0.0]


class Bar(NamedTuple):
    """One pass through a written bar."""

    number: int  # as written
    place: int  # among the file's bars, from 0: equal for the passes of a repeat
    start_s: float
    end_s: float
    quarters: float  # its length, which for a pickup is less than the time signature's
    signature: tuple[int, int] = (4, 4)
    movement: int = 1


@brief
@dataclasses.dataclass(frozen=True, eq=False)
class Score:
    """A part per voice, what the user should know about how they were read, and the bars as played."""

    parts: tuple[Part, ...]
    notices: tuple[str, ...] = ()
    bars: tuple[Bar, ...] = ()  # none where the score has none, as a note list
    notation: str = ""  # the MusicXML, if any, whose notes have the id "n" and their note_id

    @property
    def players(self) -> tuple[range, ...]:
        """Each player's places in `parts`. A part belongs to the player before it if its `voice` is later."""
        firsts = [k for k, part in enumerate(self.parts) if not k or part.voice <= self.parts[k - 1].voice]
        return tuple(map(range, firsts, [*firsts[1:], len(self.parts)]))

    @property
    def highest(self) -> list[Part]:
        """Each player's first voice, which has their name and instrument."""
        return [self.parts[voices[0]] for voices in self.players]

    @property
    def end_s(self) -> float:
        """When the last note ends."""
        return max((float(part.offset_s.max(initial=0)) for part in self.parts), default=0.0)

    @property
    def labels(self) -> tuple[str, ...]:
        """Each player's file name without its ending, such as "1_violin"."""
        return tuple(f"{k}_{part.instrument}" for k, part in enumerate(self.highest, 1))

    def retimed(self, clock: Callable[[Any], Any]) -> "Score":
        """The notes and bars at the times that a rising function gives them."""
        parts = [
            dataclasses.replace(p, onset_s=clock(p.onset_s), offset_s=clock(p.offset_s)) for p in self.parts
        ]
        bars = [bar._replace(start_s=clock(bar.start_s), end_s=clock(bar.end_s)) for bar in self.bars]
        return dataclasses.replace(self, parts=tuple(parts), bars=tuple(bars))

    def excerpt(self, start_s: float, end_s: float) -> "Score":
        """As `Part.excerpt`. Bars at the edges stay whole, so that their beats keep their times."""
        inside = tuple(bar for bar in self.bars if bar.end_s > start_s and bar.start_s < end_s)
        bars = Score((), bars=inside).retimed(lambda time_s: time_s - start_s).bars
        return dataclasses.replace(
            self, parts=tuple(p.excerpt(start_s, end_s) for p in self.parts), bars=bars
        )
