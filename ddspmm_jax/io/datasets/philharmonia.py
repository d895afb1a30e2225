"""The file names of the Philharmonia Orchestra's sample library, such as `cello_As2_15_forte_arco-normal`."""

import re
from typing import NamedTuple

_PITCH_CLASSES = ("C", "Cs", "D", "Ds", "E", "F", "Fs", "G", "Gs", "A", "As", "B")
# Percussion has no note.
_NAME = re.compile(r"[a-z-]+_(?:([A-G]s?)(\d))?_(025|05|1|15|long|very-long|phrase)_([a-z-]+)_(.+)")
_SUSTAINED = ("15", "long", "very-long", "phrase")
# Mutes, plucking, tremolo, trills and glissandi are other sounds than an instrument's ordinary one.
_ORDINARY = re.compile(
    r"(arco-)?(normal|legato|nonlegato|staccato|tenuto|tongued-slur|(molto|non)-vibrato"
    r"|au-talon|detache|martele|portato|punta-d.arco|spiccato)"
)


class SampleName(NamedTuple):
    """What a file's name in that library says of its sound."""

    pitch_class: str
    octave: str
    length: str  # "15" is 1.5 s; a "phrase" has several notes, and is named after one of them
    dynamic: str
    articulation: str

    @property
    def pitch(self) -> int:
        """The MIDI number. Some names are a semitone or an octave off their sound."""
        return _PITCH_CLASSES.index(self.pitch_class) + 12 * (int(self.octave) + 1)

    @property
    def usable(self) -> bool:
        """Whether it is a phrase or a long note, played in an ordinary way."""
        sustained = self.pitch_class in _PITCH_CLASSES and self.length in _SUSTAINED
        return sustained and bool(_ORDINARY.fullmatch(self.articulation))

    @property
    def keys(self) -> tuple[str, ...]:
        """What selects it."""
        return self.pitch_class, self.pitch_class + self.octave, self.length, self.dynamic, self.articulation


def sample_name(stem: str) -> SampleName | None:
    """What a file's name without its suffix says, or None if it is not one of the library's."""
    match = _NAME.fullmatch(stem)
    return SampleName(*match.groups("")) if match else None
