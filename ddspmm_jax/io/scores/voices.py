"""A track's notes, and their division into monophonic voices."""

import dataclasses
import itertools

import numpy as np

from ddspmm_jax.core.score import MAX_SOURCES

_CHORD_SPREAD_S = 0.03
_ROUNDING_S = 0.002
_CUT_COST_SEMITONES = 24


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """A player's notes as a file has them: in any order, and perhaps overlapping."""

    name: str
    notes: np.ndarray  # [notes, 3]: onset_s, offset_s, MIDI pitch
    program: int | None = None
    instrument: str | None = None  # where the file says it outright


def note_array(rows: object) -> np.ndarray:
    return np.array(rows, dtype=float).reshape(-1, 3)


def polyphony(notes: np.ndarray) -> int:
    """The most notes that sound at once, not counting legato overlaps and doubled notes."""
    notes = _without_doubles(_sorted(notes))
    return _depth(notes, _releases_s(notes))


def split_voices(notes: np.ndarray) -> list[np.ndarray]:
    """The fewest monophonic voices that hold the notes, highest first. Polyphony is at most MAX_SOURCES."""
    notes = _sorted(notes)
    count = polyphony(notes)
    # A doubled note is a unison if a voice is free to play it, and otherwise a slip.
    if count <= 1 or _depth(notes, _releases_s(notes)) > count:
        notes = _without_doubles(notes)
    if count <= 1:
        return [single_line(notes)]
    voice_of = _assign(notes, _releases_s(notes), count)
    return [single_line(notes[voice_of == voice]) for voice in range(count)]


def single_line(notes: np.ndarray) -> np.ndarray:
    """Each note ends by the time that the next starts. Of notes that start together, the highest stays."""
    notes = _sorted(notes)
    notes = notes[np.diff(notes[:, 0], prepend=-np.inf) > 0]
    notes[:-1, 1] = np.minimum(notes[:-1, 1], notes[1:, 0])
    return notes


def _sorted(notes: np.ndarray) -> np.ndarray:
    notes = notes[notes[:, 1] > notes[:, 0]]
    return notes[np.lexsort((-notes[:, 1], -notes[:, 2], notes[:, 0]))]


def _without_doubles(notes: np.ndarray) -> np.ndarray:
    order = np.lexsort((notes[:, 0], notes[:, 2]))
    first, second = notes[order[:-1]], notes[order[1:]]
    spread_s = np.minimum(_CHORD_SPREAD_S, (first[:, 1] - first[:, 0]) / 2)
    doubled = (first[:, 2] == second[:, 2]) & (second[:, 0] - first[:, 0] < spread_s)
    return np.delete(notes, order[1:][doubled], axis=0)


def _releases_s(notes: np.ndarray) -> np.ndarray:
    """When each note's player is free again: its offset, or the onset of a note that it is slurred to."""
    onsets, offsets = notes[:, 0].tolist(), notes[:, 1].tolist()
    releases = notes[:, 1].copy()
    candidates = np.searchsorted(notes[:, 0], notes[:, 1] - 0.25).tolist()
    ends = np.searchsorted(notes[:, 0], notes[:, 1]).tolist()
    for i, (onset, offset) in enumerate(zip(onsets, offsets, strict=True)):
        first = max(i + 1, candidates[i])
        for j in range(first, min(ends[i], first + 8 * MAX_SOURCES)):
            overlap, lead = offset - onsets[j], onsets[j] - onset
            shorter = min(offset - onset, offsets[j] - onsets[j])
            follows = lead > min(_CHORD_SPREAD_S, overlap) and offsets[j] > offset + _ROUNDING_S
            if (follows and overlap <= max(0.11, 0.45 * shorter)) or (overlap <= _ROUNDING_S and lead > 0):
                releases[i] = onsets[j]
                break
    return releases


def _sounding(notes: np.ndarray, releases_s: np.ndarray) -> np.ndarray:
    """How many notes sound at each onset."""
    started = np.searchsorted(notes[:, 0], notes[:, 0], side="right")
    return started - np.searchsorted(np.sort(releases_s), notes[:, 0], side="right")


def _depth(notes: np.ndarray, releases_s: np.ndarray) -> int:
    return int(_sounding(notes, releases_s).max(initial=0))


def _assign(notes: np.ndarray, releases_s: np.ndarray, count: int) -> np.ndarray:
    """Each chord goes, in order of pitch, to the free voices that have the least way to move."""
    onsets, offsets, pitches = notes.T.tolist()
    full_s = onsets[_sounding(notes, releases_s).argmax()]
    last_pitch = sorted(notes[(notes[:, 0] <= full_s) & (releases_s > full_s), 2].tolist(), reverse=True)
    free_s, quiet_s = [-np.inf] * count, [-np.inf] * count
    voice_of = np.zeros(len(notes), int)
    start = 0
    while start < len(notes):
        now_s = onsets[start]
        free = [voice for voice in range(count) if free_s[voice] <= now_s]
        end, until_s = start + 1, min(now_s + _CHORD_SPREAD_S, releases_s[start])
        while end < min(len(notes), start + len(free)) and onsets[end] < until_s:
            until_s = min(until_s, releases_s[end])
            end += 1
        chord = sorted(range(start, end), key=lambda note: -pitches[note])
        # A note that sounds alone is the first voice's, so that a double stop does not pull the tune away.
        followed = end < len(notes) and onsets[end] < releases_s[start]
        if len(chord) == 1 and len(free) == count and not followed:
            free = [0]
        costs = {
            voices: sum(
                abs(pitches[note] - last_pitch[voice])
                + _CUT_COST_SEMITONES * (quiet_s[voice] > now_s + _ROUNDING_S)
                for note, voice in zip(chord, voices, strict=True)
            )
            for voices in itertools.combinations(free, len(chord))
        }
        for note, voice in zip(chord, min(costs, key=costs.__getitem__), strict=True):
            voice_of[note], last_pitch[voice] = voice, pitches[note]
            free_s[voice], quiet_s[voice] = releases_s[note], offsets[note]
        start = end
    return voice_of
