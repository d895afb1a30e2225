"""An edit as a value, and what it does to an estimate's curves and notes."""

import dataclasses
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import MAX_LOUDNESS_DB, midi_to_hz
from ddspmm_jax.estimates.estimate import Estimate, voice_fields
from ddspmm_jax.estimates.notes import measure_curves, midi_cents, note_frames, steady_range
from ddspmm_jax.io.results import levels

SILENCE_DB = -200.0
_LEAD_S = 0.1  # of a rest, before an onset, in which the next note may already sound
_DRIFT_S = 0.0896  # the deviation of a Gaussian that passes a note's drift, and 8% of a 4 Hz vibrato
_ECHO_RANGE_DB = 40.0  # below its note, an echo is left alone
_MAX_ECHO_S = 1.5
_RANGES = {
    "cents": ("The detuning in cents", -4800, 4800),
    "semitones": ("The transposition in semitones", -127, 127),
    "gain_db": ("The gain in dB", -1000, 1000),
    "vibrato": ("The vibrato's factor", 0, 10),
    "retune": ("The amount of retuning", 0, 1),
}


@dataclasses.dataclass(frozen=True)
class Edit:
    """A change to one player: to all that they play, to a span of it, or to one note."""

    source: int  # counts players, from 0
    _: dataclasses.KW_ONLY
    start_s: float | None = None  # on the whole recording's clock
    end_s: float | None = None
    voice: int | None = None  # within the player, from 0. By default all, or the highest for a `note`
    note: int | None = None  # within the voice, from 0
    cents: float = 0.0  # the written notes stay
    semitones: float = 0.0  # the written notes move too
    gain_db: float = 0.0
    vibrato: float = 1.0  # a factor
    retune: float = 0.0  # what share of the distance to the written pitch
    mute: bool = False
    instrument: str | None = None

    def __post_init__(self) -> None:
        for name, (what, low, high) in _RANGES.items():
            check_number(what, getattr(self, name), low, high)
        for what, time_s in ("start", self.start_s), ("end", self.end_s):
            if time_s is not None:
                check_number(f"The span's {what} in seconds", time_s, 0, 1e6)
        if self.end_s is not None and self.end_s <= (self.start_s or 0):
            raise InputError(f"The span from {self.start_s or 0:g} s ends at {self.end_s:g} s. End it later.")
        for name in ("voice", "note"):
            if (index := getattr(self, name)) is not None and not _is_index(index):
                raise InputError(f"An edit's {name} is {index!r}. Give a whole number from 0.")
        if self.mute not in (True, False) or not isinstance(self.instrument, str | None):
            raise InputError("An edit's `mute` is true or false, and its `instrument` is a name.")

    @property
    def is_confined(self) -> bool:
        """Whether it is for a span, a voice or a note, and not for a whole player."""
        return (self.start_s, self.end_s, self.voice, self.note) != (None,) * 4

    def span_s(self, estimate: Estimate) -> tuple[float, float]:
        """On the score's clock. An open end is infinite."""
        start_s = -np.inf if self.start_s is None else self.start_s - estimate.start_s
        return start_s, np.inf if self.end_s is None else self.end_s - estimate.start_s

    def places(self, estimate: Estimate) -> list[tuple[int, slice, slice]]:
        """Each part of the score that it changes, with the notes and the frames."""
        voices = voices_of(estimate, self.source)
        label = estimate.labels[self.source]
        if (self.voice or 0) >= len(voices):
            raise InputError(f"{label} has no voice of index {self.voice}. Give 0 to {len(voices) - 1}.")
        start_s, end_s = self.span_s(estimate)
        length_s = estimate.audio.shape[1] / estimate.grid.rate_hz
        if start_s >= length_s or end_s <= 0:
            raise InputError(
                f"The span lies outside the estimate, which runs from {estimate.start_s:g} to "
                f"{estimate.start_s + length_s:g} s. Give times on the whole recording's clock."
            )
        places = []
        time_s = estimate.frame_time_s
        first, stop = np.searchsorted(time_s, [start_s, end_s])
        for voice in voices if (self.voice, self.note) == (None, None) else [voices[self.voice or 0]]:
            part = estimate.score.parts[voice]
            notes = slice(0, len(part.pitch))
            if self.note is not None:
                if self.note >= notes.stop:
                    raise InputError(f"{label} has no note of index {self.note}: its voice has {notes.stop}.")
                written = np.cumsum(~part.mark("extra"))
                notes = slice(*np.searchsorted(written, written[self.note] + np.arange(2)))
                # A long rest is no part of the note, unless it rings on as a piano's may.
                rings_s = np.inf if part.source_model else _LEAD_S + echo_s(estimate)
                audible_s = part.onset_s[notes.start] - _LEAD_S, part.offset_s[notes.stop - 1] + rings_s
                owned = note_borders(part, time_s)[[notes.start, notes.stop]]
                first, stop = np.searchsorted(time_s, audible_s).clip(*owned).clip(first, stop)
            places.append((voice, notes, slice(first, stop)))
        return places


def edit_curves(estimate: Estimate, edits: Iterable[Edit]) -> Estimate:
    """The estimate with the edits made in order, but for their instruments."""
    curves = estimate.voices
    parts = list(estimate.score.parts)
    f0_hz = np.array(curves.f0_hz)
    loudness_db = np.array(curves.loudness_db)
    curves = curves._replace(f0_hz=f0_hz, loudness_db=loudness_db)
    top_hz = estimate.grid.rate_hz / 2
    edits = tuple(edits)
    for edit in edits:
        for voice, notes, frames in edit.places(estimate):
            part = parts[voice]
            cents: Any = edit.cents + 100.0 * edit.semitones
            if edit.retune or edit.vibrato != 1:
                cents += _within_notes(estimate, edit, part, frames, f0_hz[voice], loudness_db[voice])
            f0_hz[voice, frames] = np.minimum(
                f0_hz[voice, frames].astype(float) * 2.0 ** (cents / 1200.0), top_hz
            )
            if round(edit.semitones):
                parts[voice] = _transposed(estimate, edit, part, notes)
            if edit.gain_db and part.mark("velocity").any():
                parts[voice] = _struck_harder(estimate, edit, parts[voice], notes)
            headroom_db = MAX_LOUDNESS_DB - float(loudness_db[voice, frames].max(initial=SILENCE_DB))
            check_number("The gain in dB", edit.gain_db, -1000, np.floor(headroom_db))
            muted = edit.mute | (loudness_db[voice, frames] == SILENCE_DB)  # no later gain brings it back
            loudness_db[voice, frames] = np.where(
                muted, SILENCE_DB, loudness_db[voice, frames] + edit.gain_db
            )
    if any(edit.gain_db or edit.mute for edit in edits):
        estimate = levels.keeping_scale(estimate)
    score = dataclasses.replace(estimate.score, parts=tuple(parts))
    return unrendered(estimate, **voice_fields(score, curves))


def _within_notes(
    estimate: Estimate, edit: Edit, part: Part, frames: slice, f0_hz: np.ndarray, loudness_db: np.ndarray
) -> np.ndarray:
    """The cents that retuning and vibrato add to these frames. Only the notes there are measured."""
    cents = np.zeros(len(f0_hz))
    time_s = estimate.frame_time_s
    borders = note_borders(part, time_s)
    touched = np.flatnonzero((borders[1:] > frames.start) & (borders[:-1] < frames.stop))[: len(part.pitch)]
    part = part.take(touched)
    if edit.retune:
        params = estimate.params._replace(f0_hz=f0_hz[None], loudness_db=loudness_db[None])
        alone = dataclasses.replace(estimate, score=Score((part,)), params=params, lower_voices=None)
        steps = np.fmod(part.mark("departure"), 12)  # another octave is not out of tune
        targets = estimate.tuning_cents + part.mark("drift_cents") - 100 * steps
        for k, note, target in zip(touched, measure_curves(alone, 0), targets, strict=True):
            # In a rest, what still rings or already sounds moves with its note.
            cents[borders[k] : borders[k + 1]] = edit.retune * (target - note.intonation_cents)
    if edit.vibrato != 1:
        for own in note_frames(part, time_s):
            cents[own] += (edit.vibrato - 1.0) * swing_cents(midi_cents(f0_hz[own]), estimate.grid)
    return cents[frames]


def _transposed(estimate: Estimate, edit: Edit, part: Part, notes: slice) -> Part:
    """The notes move whose middles lie in the edit's span."""
    start_s, end_s = edit.span_s(estimate)
    middle_s = (part.onset_s + part.offset_s) / 2
    steps = np.zeros(len(part.pitch), int)
    steps[notes] = round(edit.semitones) * ((middle_s >= start_s) & (middle_s < end_s))[notes]
    pitch = part.pitch + steps
    top_hz = estimate.grid.rate_hz / 2
    if np.any((pitch < 0) | (midi_to_hz(pitch) > top_hz)):
        raise InputError(
            f"Transposing {estimate.labels[edit.source]} by {edit.semitones:g} semitones takes notes outside "
            f"8 to {top_hz:g} Hz. Choose a smaller interval."
        )
    return part.shifted(steps)


def _struck_harder(estimate: Estimate, edit: Edit, part: Part, notes: slice) -> Part:
    """The keys that go down in the edit's span get its gain."""
    start_s, end_s = edit.span_s(estimate)
    gain_db = np.zeros(len(part.pitch))
    gain_db[notes] = edit.gain_db * ((part.onset_s >= start_s) & (part.onset_s < end_s))[notes]
    return levels.struck_harder(part, gain_db)


def note_borders(part: Part, time_s: np.ndarray) -> np.ndarray:
    """Note k owns the frames from border k to border k + 1: its own, and its share of the rests around it."""
    between_s = np.maximum((part.offset_s[:-1] + part.onset_s[1:]) / 2, part.onset_s[1:] - _LEAD_S)
    return np.concatenate([[0], np.searchsorted(time_s, between_s), [len(time_s)]])


def echo_s(estimate: Estimate) -> float:
    """For how long after its end a note is still heard in the room."""
    fall_db = _ECHO_RANGE_DB + estimate.room.get("reverb_db", -np.inf)
    return min(max(fall_db, 0) / 60 * max(estimate.room.get("decay_s", 1.0), 0), _MAX_ECHO_S)


def voices_of(estimate: Estimate, source: int) -> range:
    """The places among the score's parts of the player `source`, who is counted from 0."""
    if not isinstance(source, numbers.Integral) or not 0 <= source < len(estimate.labels):
        choices = ", ".join(f"{index} for {label}" for index, label in enumerate(estimate.labels))
        raise InputError(f"The estimate has no source of index {source!r}. Give {choices}.")
    return estimate.score.players[source]


def check_number(what: str, value: float, low: float, high: float) -> None:
    """Refuses a `value` that is no number from `low` to `high`. `what` names it in the message."""
    if not isinstance(value, numbers.Real) or not low <= value <= high:
        raise InputError(f"{what} is {value!r}. Give a number from {low:g} to {high:g}.")


def _is_index(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and int(value) >= 0


def unrendered(estimate: Estimate, samples: int | None = None, **changes: Any) -> Estimate:
    """With these changes and with silent audio, of so many `samples` or as long as before."""
    audio = np.zeros((len(estimate.audio), samples or estimate.audio.shape[1]), np.float32)
    return dataclasses.replace(estimate, audio=audio, recording=None, draws=None, **changes)


def swing_cents(cents: np.ndarray, grid: Grid) -> np.ndarray:
    """A note's pitch less its slow drift; zero in the slides at its ends."""
    if not len(cents):
        return cents
    low, high = steady_range(cents)
    steady = (cents >= low) & (cents <= high)
    reach = round(0.32 / grid.frame_s)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * grid.frame_s / _DRIFT_S) ** 2)
    total, weight = (np.convolve(values, kernel)[reach:-reach] for values in (cents * steady, steady))
    return np.where(steady, cents - total / np.maximum(weight, 1e-9), 0.0)
