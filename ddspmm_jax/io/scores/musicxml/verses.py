"""Notes in a singer's part that are only another verse's way to sing the same bar."""

import collections
from collections.abc import Sequence

from ddspmm_jax.io.scores.musicxml.written import SLACK_QUARTERS, Measure, WrittenNote

_LONGEST_BAR_NOTES = 256


def _is_small(note: WrittenNote) -> bool:
    return not note.ornament and note.element.find("type[@size='cue']") is not None


def _verses(notes: Sequence[WrittenNote]) -> set[str]:
    return {lyric.get("number", "1") for note in notes for lyric in note.element.iter("lyric")}


def without_other_verses(measures: Sequence[Measure]) -> list[Measure]:
    """A second singer has a line of their own, in full-size notes. A verse's notes are small, or few."""
    counts = collections.Counter(
        (n.staff, n.voice) for bar in measures for n in bar.notes if not _is_small(n)
    )
    main = {staff: voice for (staff, voice), _ in sorted(counts.items(), key=lambda x: x[0], reverse=True)}

    def beside(note: WrittenNote, bar: Measure) -> list[WrittenNote]:
        """The full-size notes of the staff's first voice that sound with another note."""
        return [
            other
            for other in bar.notes[:_LONGEST_BAR_NOTES]
            if (other.staff, other.voice) == (note.staff, main.get(note.staff)) and not _is_small(other)
            if min(other.offset, note.offset) - max(other.onset, note.onset) > SLACK_QUARTERS
        ]

    further = [
        (note, bar, others)
        for bar in measures
        for note in bar.notes
        if (note.voice != main.get(note.staff) or _is_small(note)) and (others := beside(note, bar))
    ]
    apart = collections.Counter(
        (note.staff, note.voice)
        for note, _, others in further
        if not _is_small(note) and all(other.pitch != note.pitch for other in others)
    )

    def is_verse(note: WrittenNote, bar: Measure, others: Sequence[WrittenNote]) -> bool:
        line = note.staff, note.voice
        if _is_small(note) or not apart[line]:
            return True
        words = _verses([other for other in bar.notes[:_LONGEST_BAR_NOTES] if other.voice == note.voice])
        return apart[line] < counts[note.staff, main[note.staff]] / 8 and bool(words - _verses(others))

    left_out = {note for note, bar, others in further if is_verse(note, bar, others)}
    return [bar._replace(notes=[note for note in bar.notes if note not in left_out]) for bar in measures]
