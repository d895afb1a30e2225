"""Which of a part's notes are plucked, by its words and by the signs on its notes."""

import bisect
import enum
import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from ddspmm_jax.io.scores.musicxml.signs import words_of
from ddspmm_jax.io.scores.musicxml.written import SLACK_QUARTERS, Measure, WrittenNote

_PLUCK = r"pizz\w*|plucked|gezupft"
_BOW = (
    rf"(senza|non?|ohne|sans|end) ({_PLUCK})|(col?l?)?arco|archet|bowed|(with|col) (the )?(bow|legno)"
    r"|gestrichen|mit (dem )?bogen"
)
_LIKENESS = rf"\b(quasi|come|comme|like|wie|as if|alla) (a |una? |ein )?({_PLUCK})|({_PLUCK})\W+like"
_ORDINARY = r"\b(ord|ordin(ario|ary|aire)|norm|normale?|nat|natur(ale?|el))\b"
# What else an "ord." or a "nat." may speak of.
_OTHER_MATTER = r"\b(pos|harm|arm|flag|vib)"
_PLACE_ON_STRING = r"\b(pont(icello)?|tasto|tastiera)\b"
_LEFT_HAND = r"\b(l\.? ?h|m\.? ?[gs]|left.hand|linke[rn]? hand|main gauche|mano (sinistra|izquierda))\b|\+"

Moment = tuple[int, float]  # a bar's place, and quarters into it


class _Word(enum.Enum):
    PLUCK = enum.auto()
    LEFT_HAND = enum.auto()
    BOW = enum.auto()
    ORDINARY = enum.auto()
    PLACE_ON_STRING = enum.auto()


class Plucking:
    """Gathers a part's directions. How far one holds depends on those that follow it."""

    def __init__(self, bowed: bool) -> None:
        self._bowed = bowed
        self._words: list[tuple[Moment, _Word]] = []
        self._crosses: set[Moment] = set()  # that are typed as words

    def read(self, direction: Element, moment: Moment) -> None:
        """Notes any word of a direction that begins or ends plucking at this `moment`."""
        text = words_of(direction).casefold()
        if text == "+":
            self._crosses.add(moment)
        elif word := _meaning(text, next(direction.iter("sound"), Element("sound")).get("pizzicato")):
            self._words.append((moment, word))
        if re.search(_PLACE_ON_STRING, text):
            self._words.append((moment, _Word.PLACE_ON_STRING))

    def mark(self, measures: Sequence[Measure]) -> None:
        """Sets each note's `plucked_since`."""
        changes = self._changes()
        moments = [moment for moment, _ in changes]
        # On other instruments, "+" stops a horn or damps a string.
        crosses_pluck = self._bowed or any(word is not _Word.BOW for _, word in changes)
        passages: list[list[tuple[Moment, WrittenNote]]] = [[] for _ in range(len(changes) + 1)]
        for place, measure in enumerate(measures):
            for note in measure.notes:
                passage = passages[bisect.bisect(moments, (place, note.at + SLACK_QUARTERS))]
                passage.append(((place, round(note.at, 6)), note))
        for k, ((since, _), word) in enumerate(changes, 1):
            bowed_again = k < len(changes) and changes[k][1] is _Word.BOW
            for note in self._held(word, passages[k], bowed_again):
                note.plucked_since = since
        for passage in passages:
            for moment, note in passage:
                if _is_snapped(note) or (crosses_pluck and self._is_crossed(moment, note)):
                    note.plucked_since = moment[0]

    def _changes(self) -> list[tuple[Moment, _Word]]:
        """Between plucking and bowing, in order of time."""
        changes = []
        displaced = False  # an "ord." then only brings the finger back from the bridge or the fingerboard
        for moment, word in sorted(self._words, key=lambda said: said[0]):
            if word is _Word.ORDINARY and not displaced:
                changes.append((moment, _Word.BOW))
            elif word in (_Word.PLUCK, _Word.LEFT_HAND, _Word.BOW):
                changes.append((moment, word))
            displaced = word is _Word.PLACE_ON_STRING
        return changes

    def _held(
        self, word: _Word, passage: Sequence[tuple[Moment, WrittenNote]], bowed_again: bool
    ) -> list[WrittenNote]:
        """The notes that a word plucks, of those up to the next word. It may only explain their crosses."""
        if word is _Word.BOW or not passage:
            return []
        first = min(moment for moment, _ in passage)
        crossed = [moment for moment, note in passage if self._is_crossed(moment, note)]
        if word is _Word.PLUCK:
            return [] if first in crossed and not bowed_again else [note for _, note in passage]
        return [] if crossed else [note for moment, note in passage if bowed_again or moment == first]

    def _is_crossed(self, moment: Moment, note: WrittenNote) -> bool:
        signs = (sign for group in note.element.iter("technical") for sign in group)
        return moment in self._crosses or any(
            s.tag == "stopped" or (s.text or "").strip() == "+" for s in signs
        )


def _meaning(text: str, sounded: str | None) -> _Word | None:
    """Of a direction's words. Its <sound> holds, whatever they say."""
    said = list(re.finditer(rf"\b(?:(?P<bow>{_BOW})|{_PLUCK})\b", re.sub(_LIKENESS, "", text)))
    if not said and not sounded:
        return _Word.ORDINARY if re.search(_ORDINARY, text) and not re.search(_OTHER_MATTER, text) else None
    if sounded != "yes" if sounded else said[-1]["bow"]:
        return _Word.BOW
    return _Word.LEFT_HAND if re.search(_LEFT_HAND, text) else _Word.PLUCK


def _is_snapped(note: WrittenNote) -> bool:
    element = note.element
    return element.get("pizzicato") == "yes" or next(element.iter("snap-pizzicato"), None) is not None
