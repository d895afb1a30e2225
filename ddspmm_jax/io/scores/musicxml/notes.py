"""One part's bars into written notes, at sounding pitch and with their ornaments."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from ddspmm_jax.core.score import GRACE, TREMOLO, TRILL
from ddspmm_jax.io.scores.musicxml import signs as signs_module
from ddspmm_jax.io.scores.musicxml.accidentals import ALTERS, QuarterTones
from ddspmm_jax.io.scores.musicxml.document import number
from ddspmm_jax.io.scores.musicxml.harmonics import OPEN_STRINGS, sounding_pitches
from ddspmm_jax.io.scores.musicxml.pizzicato import Plucking
from ddspmm_jax.io.scores.musicxml.signs import Signs
from ddspmm_jax.io.scores.musicxml.written import SLACK_QUARTERS, Measure, WrittenNote

_STEPS = "CDEFGAB"
_SEMITONES = (0, 2, 4, 5, 7, 9, 11)
_SHARPS = "FCGDAEB"
# A mordent is the shortest trill. The values are steps to the other note.
_TRILLS = {"trill-mark": 1, "shake": 1, "inverted-mordent": 1, "mordent": -1}
_GRACE_QUARTERS = 1 / 8
_SLIDES = ("slide", "glissando")


@dataclasses.dataclass(slots=True, eq=False)
class _Chord:
    at: float
    voice: str
    staff: str
    grace: Element | None
    heads: list[tuple[Element, float]]  # the sounding <note> elements, and their lengths
    notes: list[WrittenNote] = dataclasses.field(default_factory=list)


class _Standing:
    """A setting that holds from a time on. A file goes back in time for each further voice of a bar."""

    def __init__(self, value: float) -> None:
        self._changes: list[tuple[float, str | None, float]] = [(0.0, None, value)]

    def set(self, at: float, staff: str | None, value: float) -> None:
        self._changes = sorted([*self._changes[-64:], (at, staff, value)], key=lambda change: change[0])

    def get(self, at: float, staff: str) -> float:
        for since, where, value in reversed(self._changes):
            if since <= at + SLACK_QUARTERS and where in (None, staff):
                return value
        return self._changes[0][2]

    def next_bar(self) -> None:
        self._changes = [(-math.inf, staff, value) for _, staff, value in self._changes]


class PartReader:
    """Holds what carries over from bar to bar."""

    def __init__(self, instrument: str, spare_ids: Iterator[int]) -> None:
        self.staves = 1
        self.unplayed_staves: set[str] = set()  # an ossia, cues, or the same music as tablature
        self.measures: list[Measure] = []
        self._strings = OPEN_STRINGS.get(instrument, ())
        self.plucking = Plucking(bowed=bool(self._strings) and instrument != "guitar")
        self._spare_ids = spare_ids  # for notes that have no element of their own
        self._divisions = 1.0
        self._bar_quarters = math.inf  # until there is a time signature
        self._transposition = _Standing(0)
        self._fifths = _Standing(0)
        self._quarter_tones = QuarterTones()
        self._trilling: set[str] = set()  # voices under a wavy line
        self._repeated_bars: dict[str | None, int] = {None: 0}  # under a % sign, by staff or for all

    def read(self, measure: Element, before: Signs, signs: Signs, after: Signs) -> None:
        """Reads the part's next measure, and adds its repeats and tempos to the bars' signs."""
        signs.implicit |= measure.get("implicit") == "yes"
        self._quarter_tones.spell_out(measure)
        chords, filled, rested = self._chords(measure, before, signs, after)
        voices = collections.defaultdict(list)
        for chord in chords:
            chord.notes = list(self._notes(chord, chords))
            voices[chord.voice].append(chord)
        for line in voices.values():
            _join_tremolos(line)
            _place_graces(line)
        notes = _without_realisations([note for chord in chords for note in chord.notes])
        self.measures.append(Measure(notes + self._repeated({note.staff for note in notes}), filled, rested))
        for setting in (self._transposition, self._fifths):
            setting.next_bar()

    def _repeated(self, written_staves: set[str]) -> list[WrittenNote]:
        """The notes that % signs stand for. A staff's sign ends where it has notes of its own."""
        self._repeated_bars |= dict.fromkeys(written_staves, 0)
        return [
            dataclasses.replace(note, note_id=next(self._spare_ids))
            for bars in sorted(set(self._repeated_bars.values()))
            if 0 < bars <= len(self.measures)
            for note in self.measures[-bars].notes
            if self._repeated_bars.get(note.staff, self._repeated_bars[None]) == bars
        ]

    def _chords(
        self, measure: Element, before: Signs, signs: Signs, after: Signs
    ) -> tuple[list[_Chord], float, float]:
        chords: list[_Chord] = []
        now = filled = rested = 0.0
        after_bar_rest = False
        for child in measure:
            if child.tag == "note":
                grace = child.find("grace")
                length = self._quarters(child, "duration") if grace is None else 0.0
                if child.find("chord") is None or not chords:
                    voice, staff = (child.findtext(tag, "1").strip() for tag in ("voice", "staff"))
                    chords.append(_Chord(now, voice, staff, grace, []))
                    now += length
                    rest = child.find("rest")
                    whole = not chords[-1].at and child.findtext("type", "whole") in ("whole", "breve")
                    after_bar_rest = rest is not None and (whole or rest.get("measure") == "yes")
                    if after_bar_rest:
                        rested = max(rested, now)
                    else:
                        filled = max(filled, now)
                # Cue notes show what someone else plays.
                played = child.find("cue") is None and chords[-1].staff not in self.unplayed_staves
                if played and child.find("pitch") is not None:
                    chords[-1].heads.append((child, length or now - chords[-1].at))
            elif child.tag == "backup":
                if after_bar_rest:
                    now = min(now, self._bar_quarters)
                after_bar_rest = False
                now = max(0.0, now - self._quarters(child, "duration"))
            elif child.tag == "forward":
                now += self._quarters(child, "duration")
                filled = max(filled, now)
            elif child.tag == "attributes":
                self._read_attributes(child, now, signs)
            elif child.tag == "barline":
                signs_module.read_barline(child, before, signs, after)
            elif child.tag in ("direction", "sound"):
                self._read_direction(child, now, signs)
        return chords, filled, rested

    def _quarters(self, parent: Element, tag: str) -> float:
        return max(0.0, number(parent.findtext(tag))) / self._divisions

    def _read_attributes(self, attributes: Element, now: float, signs: Signs) -> None:
        for child in attributes:
            if child.tag == "divisions" and number(child.text) > 0:
                self._divisions = number(child.text)
            elif child.tag == "staves":
                self.staves = max(self.staves, round(number(child.text)))
            elif child.tag == "staff-details" and (staff_type := child.findtext("staff-type", "").strip()):
                staff = {child.get("number", "1")}
                self.unplayed_staves = (
                    self.unplayed_staves - staff if staff_type == "regular" else self.unplayed_staves | staff
                )
            elif child.tag == "time":
                signs_module.read_time(child, signs)
                if signs.signature:
                    self._bar_quarters = 4 * signs.signature[0] / signs.signature[1]
            elif child.tag == "key":
                fifths = round(number(child.findtext("fifths")))
                signs.new_key |= fifths != self._fifths.get(now, child.get("number", "1"))
                self._fifths.set(now, child.get("number"), fifths)
            elif child.tag == "transpose":
                semitones = number(child.findtext("chromatic")) + 12 * number(child.findtext("octave-change"))
                self._transposition.set(now, child.get("number"), semitones)
            elif child.tag == "measure-style" and (repeat := child.find("measure-repeat")) is not None:
                if child.get("number") is None:
                    self._repeated_bars.clear()
                bars = round(number(repeat.text, 1)) if repeat.get("type") == "start" else 0
                self._repeated_bars[child.get("number")] = bars

    def _read_direction(self, direction: Element, now: float, signs: Signs) -> None:
        sound = next(direction.iter("sound"), Element("sound"))
        # A direction's own offset only moves its print, unless it says otherwise.
        shifts = [*sound.iterfind("offset"), *direction.iterfind("offset[@sound='yes']")]
        at = max(0.0, now + (number(shifts[0].text) / self._divisions if shifts else 0.0))
        signs_module.read_direction(direction, round(at, 6), signs)
        self.plucking.read(direction, (len(self.measures), round(at, 6)))

    def _notes(self, chord: _Chord, bar: Sequence[_Chord]) -> Iterator[WrittenNote]:
        if not chord.heads:
            self._trilling.discard(chord.voice)
            return
        elements = [element for element, _ in chord.heads]
        shift = self._transposition.get(chord.at, chord.staff)
        written = [_midi(*_spelling(element)) + shift for element in elements]
        signs = [[sign for group in element.iter("ornaments") for sign in group] for element in elements]
        tremolo = any(sign.tag == "tremolo" for found in signs for sign in found)
        for index, pitch in sounding_pitches(elements, written, self._strings).items():
            element, length = chord.heads[index]
            note_id = int(element.get("id", "")[1:])
            note = WrittenNote(
                element, note_id, chord.voice, chord.staff, chord.at, chord.at, chord.at + length, pitch
            )
            note.slides = any(element.find(f"notations/{tag}[@type='start']") is not None for tag in _SLIDES)
            steps = next((_TRILLS[sign.tag] for sign in signs[index] if sign.tag in _TRILLS), 0)
            if chord.grace is not None:
                note.ornament = GRACE
            elif steps or (chord.voice in self._trilling and written[index] == max(written)):
                interval = self._trill_interval(element, signs[index], steps or 1, chord, bar)
                note.ornament = TRILL
                note.other_pitch = pitch + interval
            elif tremolo:
                note.ornament = TREMOLO
            yield note
        # A wavy line without "tr" is vibrato.
        lines = {sign.get("type") for found in signs for sign in found if sign.tag == "wavy-line"}
        if "stop" in lines:
            self._trilling.discard(chord.voice)
        elif "start" in lines and any(sign.tag == "trill-mark" for found in signs for sign in found):
            self._trilling.add(chord.voice)

    def _trill_interval(
        self, element: Element, signs: Sequence[Element], steps: int, chord: _Chord, bar: Sequence[_Chord]
    ) -> float:
        """Semitones to the neighbouring note: by the trill's own accidental, the bar's, or the key's."""
        for sign in signs:
            if sign.get("trill-step") in ("half", "whole"):
                return steps * (1 if sign.get("trill-step") == "half" else 2)
        degree, own_alter = _spelling(element)
        fifths = self._fifths.get(chord.at, chord.staff)
        rank = _SHARPS.index(_STEPS[(degree + steps) % 7])
        alters = [float((fifths + 6 - rank) // 7)]
        nearby = bar[:256]  # a cadenza is one bar, and accidentals lapse in it
        earlier = sorted(
            (c for c in nearby if c.staff == chord.staff and c.at <= chord.at), key=lambda c: c.at
        )
        spelt = (_spelling(head) for other in earlier for head, _ in other.heads)
        alters += [alter for other_degree, alter in spelt if other_degree == degree + steps]
        marks = ((sign.text or "").strip() for sign in signs if sign.tag == "accidental-mark")
        alters += [ALTERS[mark] for mark in marks if mark in ALTERS][:1]
        semitones = steps * (_midi(degree + steps, alters[-1]) - _midi(degree, own_alter))
        return steps * (min(semitones, 2) if semitones > 0 else 1)


def _spelling(note: Element) -> tuple[int, float]:
    """Steps of the scale from C0, and the alteration in semitones."""
    texts = {child.tag: child.text for child in note.find("pitch")}  # type: ignore[union-attr]
    step = (texts.get("step") or "").strip().upper()
    if len(step) != 1 or step not in _STEPS or not texts.get("octave"):
        raise ValueError("a pitch lacks its step or its octave")
    return 7 * round(number(texts["octave"])) + _STEPS.index(step), number(texts.get("alter"))


def _midi(degree: int, alter: float) -> float:
    return 12 * (degree // 7 + 1) + _SEMITONES[degree % 7] + round(alter, 2)


def _join_tremolos(line: Sequence[_Chord]) -> None:
    """Two chords that alternate become the first, for the length of both."""

    def tremolo_type(chord: _Chord) -> str | None:
        return next((sign.get("type") for head, _ in chord.heads for sign in head.iter("tremolo")), None)

    for first, second in itertools.pairwise(line):
        if first.notes and second.notes and tremolo_type(first) == "start" and tremolo_type(second) == "stop":
            others = sorted(second.notes, key=lambda note: note.pitch)
            for note in sorted(first.notes, key=lambda note: note.pitch):
                note.offset = second.notes[0].offset
                note.other_pitch = others.pop(0).pitch if others else -1
            second.notes = others


def _place_graces(line: Sequence[_Chord]) -> None:
    """They start on the beat, and so stay in their bar. Those that lead to no note end the one before."""
    graces: list[_Chord] = []
    previous: list[WrittenNote] = []
    for chord in [*line, None]:
        if chord and chord.grace is not None:
            graces += [chord] if chord.notes else []
            continue
        main = chord.notes if chord else []
        if graces:
            at = graces[0].at
            previous = [note for note in previous if abs(note.offset - at) < SLACK_QUARTERS]
            early = any(g.grace is not None and g.grace.get("steal-time-previous") for g in graces)
            after = bool(previous) and (early or not main or main[0].at > at + SLACK_QUARTERS)
            givers = previous if after else main
            room = min((note.offset - note.onset for note in givers), default=math.inf)
            each = min(_GRACE_QUARTERS, room / 2 / len(graces))
            start = at - each * len(graces) * after
            for k, grace in enumerate(graces):
                for note in grace.notes:
                    note.onset = start + k * each
                    note.offset = start + (k + 1) * each
            for note in givers:
                if after:
                    note.offset = start
                else:
                    note.onset = max(note.onset, start + each * len(graces))
        graces = []
        previous = main


def _without_realisations(notes: list[WrittenNote]) -> list[WrittenNote]:
    """Engravers spell an ornament out for playback, in hidden notes beneath the one that is printed."""

    def hidden(note: WrittenNote) -> bool:
        return note.element.get("print-object") == "no"

    if not any(map(hidden, notes)):
        return notes
    shown = [n for n in notes if not hidden(n) and n.element.find(".//ornaments") is not None]
    return [
        note
        for note in notes
        if not (hidden(note) and any(o.at <= note.at + SLACK_QUARTERS < o.offset for o in shown))
    ]
