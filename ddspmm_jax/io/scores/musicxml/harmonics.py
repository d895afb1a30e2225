"""The sound of a string's harmonic, which is written as where the fingers go."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

# From the highest, as strings are numbered.
OPEN_STRINGS = {
    "violin": (76, 69, 62, 55), "viola": (69, 62, 55, 48), "cello": (57, 50, 43, 36),
    "double_bass": (43, 38, 33, 28), "guitar": (64, 59, 55, 50, 45, 40),
}  # fmt: skip
# Semitones from the stopped note to the touch, and to the sound.
_NODES: dict[float, int] = {12: 12, 7: 19, 19: 19, 5: 24, 24: 24, 4: 28, 9: 28, 16: 28, 28: 28, 3: 31, 31: 31}


def sounding_pitches(
    notes: Sequence[Element], pitches: Sequence[float], strings: Sequence[int]
) -> dict[int, float]:
    """What each note of a chord sounds as, by its index. A harmonic's two or three heads are one note."""
    roles = [_role(note, bool(strings)) for note in notes]
    sounds = dict(enumerate(pitches))
    if not any(roles):
        return sounds
    if "sounding" in roles:
        return {k: pitch for k, pitch in sounds.items() if roles[k] not in ("base", "touching")}
    stopped = [k for k, role in enumerate(roles) if role != "touching"]
    touched = [k for k, role in enumerate(roles) if role == "touching"]
    if not touched and roles.count("artificial") and len(notes) == 2:
        stopped, touched = ([k] for k in sorted(sounds, key=pitches.__getitem__))
    for touch in sorted(touched, key=pitches.__getitem__):
        bases = [k for k in stopped if pitches[touch] - pitches[k] in _NODES]
        if bases:
            kept = max(bases, key=lambda k: (roles[k] == "base", pitches[k]))
            stopped.remove(kept)
            del sounds[touch]
            sounds[kept] = pitches[kept] + _NODES[pitches[touch] - pitches[kept]]
        else:
            string = notes[touch].findtext("notations/technical/string", "").strip()
            named = [pitch for k, pitch in enumerate(strings, 1) if str(k) == string] or strings
            nodes = [(_NODES[pitches[touch] - s], s) for s in named if pitches[touch] - s in _NODES]
            kept = touch
            sounds[kept] = sum(min(nodes)) if nodes else pitches[touch]
        # A small note may show the sound as well.
        sounds = {k: pitch for k, pitch in sounds.items() if k == kept or pitch != sounds[kept]}
        stopped = [k for k in stopped if k in sounds]
    return sounds


def _role(note: Element, on_strings: bool) -> str:
    harmonic = next(note.iter("harmonic"), None)
    tags = set() if harmonic is None else {child.tag.removesuffix("-pitch") for child in harmonic}
    if note.findtext("notehead", "").strip() == "diamond" and (on_strings or harmonic is not None):
        tags.add("touching")
    return next((role for role in ("sounding", "base", "touching", "artificial") if role in tags), "")
