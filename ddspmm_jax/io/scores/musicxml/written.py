"""A part's notes as they are written, before repeats are taken and ties are joined."""

import dataclasses
from typing import NamedTuple
from xml.etree.ElementTree import Element

SLACK_QUARTERS = 1e-6


@dataclasses.dataclass(slots=True, eq=False)
class WrittenNote:
    """One note of a bar. Its times are in quarters from the bar's start."""

    element: Element
    note_id: int
    voice: str
    staff: str
    at: float  # as written, in quarters from the start of its bar
    onset: float  # as sounded: grace notes take their time from a neighbour
    offset: float
    pitch: float
    plucked_since: int = -1  # the place of the "pizz.", if it is under one
    ornament: int = 0
    other_pitch: float = -1
    slides: bool = False  # into the next note


class Measure(NamedTuple):
    """One part's bar."""

    notes: list[WrittenNote]
    filled: float  # quarters, without whole-bar rests, whose written length need not be the bar's
    rested: float
