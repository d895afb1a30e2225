"""Quarter tones that a file prints but does not sound: some programs write their sign without its <alter>."""

from xml.etree.ElementTree import Element, SubElement

from ddspmm_jax.io.scores.musicxml.document import number

_QUARTER_TONES = {
    **dict.fromkeys(["three-quarters-flat", "flat-down"], -1.5),
    **dict.fromkeys(["quarter-flat", "flat-up", "natural-down", "koron"], -0.5),
    **dict.fromkeys(["quarter-sharp", "sharp-down", "natural-up", "sori"], 0.5),
    **dict.fromkeys(["three-quarters-sharp", "sharp-up"], 1.5),
}
_SEMITONES = {"natural": 0, "sharp": 1, "flat": -1, "double-sharp": 2, "sharp-sharp": 2, "flat-flat": -2}
ALTERS = _QUARTER_TONES | _SEMITONES
# This sign is a quarter tone in Arabic music, and nearly a semitone in Turkish, so any <alter> decides.
_UNLESS_ALTERED = {"slash-flat": -0.5}


class QuarterTones:
    """A part's. A sign holds for its line of the staff until the bar ends, and along a tie."""

    def __init__(self) -> None:
        self._tied: dict[tuple[str, ...], float] = {}

    def spell_out(self, measure: Element) -> None:
        """Gives each of the bar's quarter tones its <alter>."""
        standing: dict[tuple[str, ...], float] = {}
        for note in measure.iterfind("note[pitch]"):
            line = tuple(note.findtext(tag, "").strip() for tag in ("staff", "pitch/step", "pitch/octave"))
            alter = number(note.findtext("pitch/alter"))
            ties = {tie.get("type") for tie in (*note.iter("tie"), *note.iter("tied"))}
            if sign := note.findtext("accidental", "").strip():
                signs = _QUARTER_TONES if alter else _QUARTER_TONES | _UNLESS_ALTERED
                standing[line] = 0.0 if alter % 1 else signs.get(sign, 0.0)
            meant = standing.get(line, self._tied.get(line, 0.0) if "stop" in ties else 0.0)
            if "start" in ties:
                self._tied[line] = meant
            if meant and not alter % 1:
                _set_alter(note.findall("pitch")[0], meant)


def _set_alter(pitch: Element, semitones: float) -> None:
    alter = pitch.find("alter")
    if alter is None:
        alter = SubElement(pitch, "alter")
    alter.text = str(semitones)
