"""MusicXML into tracks and bars: ties joined, and every movement played with its repeats and jumps."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.instruments import instrument_from_name, instrument_from_program, instrument_from_sound
from ddspmm_jax.core.score import GRACE, Bar
from ddspmm_jax.io.scores.clock import DEFAULT_QUARTER_S, Clock
from ddspmm_jax.io.scores.limits import check_size
from ddspmm_jax.io.scores.musicxml.document import read_document
from ddspmm_jax.io.scores.musicxml.movements import find_movements, number_bars
from ddspmm_jax.io.scores.musicxml.notes import PartReader
from ddspmm_jax.io.scores.musicxml.signs import Signs, holds_on
from ddspmm_jax.io.scores.musicxml.unfolding import count_passes, unfold
from ddspmm_jax.io.scores.musicxml.verses import without_other_verses
from ddspmm_jax.io.scores.musicxml.written import SLACK_QUARTERS, Measure, WrittenNote
from ddspmm_jax.io.scores.tracks import Reading, TempoSource, Timing, Track, note_array

_ROUNDING_QUARTERS = 0.03  # tuplets that do not divide a file's unit add up to a little more or less
_REST_SIGNS_QUARTERS = (4, 8)  # a whole rest and a breve rest
_MOST_HELD = 8  # ties of one pitch that wait for their end
# A line is the rank of a note's staff and written voice.
_MARKS = dict(
    note_id=int, bar=int, beat=float, ornament=int, other_pitch=float, plucked=bool, slides=bool, line=int
)
_GUESSES = {
    TempoSource.WORDS: "it has no metronome mark, so its tempos are guessed from their words.",
    TempoSource.NONE: f"it has no tempo mark, so {60 / DEFAULT_QUARTER_S:g} quarters a minute is assumed.",
}


class _Written(NamedTuple):
    number: int
    quarters: float
    signature: tuple[int, int]
    missing: float  # the quarters before an upbeat
    movement: int
    movement_start: int


class _Order(NamedTuple):
    """For each bar as it is played."""

    places: list[int]  # among the written bars
    passes: list[int]
    starts: list[float]  # in quarters, and then the last one's end


def _unfolded(
    path: Path, signs: list[Signs], movements: Sequence[range], written: Sequence[_Written]
) -> tuple[_Order, list[str]]:
    """Every movement with its repeats and jumps, and what was wrong with those."""
    order = []
    passes = []
    notices = []
    for count, movement in enumerate(movements, 1):
        places, faults = unfold(signs[movement.start : movement.stop])
        order += [movement.start + place for place in places]
        passes += count_passes(signs[movement.start : movement.stop], places)
        notices += [
            f"in movement {count}, {fault}." if len(movements) > 1 else f"{fault}." for fault in faults
        ]
        check_size(path, bars=len(order))
    starts = [0.0, *itertools.accumulate(written[place].quarters for place in order)]
    return _Order(order, passes, starts), notices


def _clock(signs: list[Signs], written: Sequence[_Written], order: _Order) -> Clock:
    tempos = _on_passes(signs, _tempos(signs), order.places, order.passes)
    return Clock(
        {
            start + offset: 60 / rate
            for place, start, rates in zip(order.places, order.starts, tempos, strict=False)
            for offset, rate in rates.items()
            if offset < written[place].quarters
        }
    )


def read_musicxml(path: Path) -> Reading:
    """A track per part, whatever its staves."""
    root, notation = read_document(path)
    parts = root.findall("part")
    listed = {entry.get("id"): entry for entry in root.iterfind("part-list/score-part")}
    players = [_player(listed.get(part.get("id"), Element("score-part")), part) for part in parts]
    signs, readers = _read_parts(path, parts, players, itertools.count(notation.count("<note ")))
    if not signs:
        return Reading([])
    movements = find_movements(signs)
    written = _lay_out(signs, movements, [reader.measures for reader in readers])
    order, notices = _unfolded(path, signs, movements, written)
    check_size(path, notes=sum(len(r.measures[k].notes) for r in readers for k in order.places))
    source = _tempo_source(signs)
    notices += [_GUESSES[source]] if source in _GUESSES else []
    clock = _clock(signs, written, order)
    start_s = clock.seconds(np.array(order.starts)).tolist()
    check_size(path, end_s=start_s[-1])
    bars = tuple(
        Bar(bar.number, place, start_s[k], start_s[k + 1], bar.quarters, bar.signature, bar.movement)
        for k, (place, bar) in enumerate((place, written[place]) for place in order.places)
    )
    tracks = []
    for part, player, reader in zip(parts, players, readers, strict=True):
        measures = without_other_verses(reader.measures) if player.sung else reader.measures
        notes, marks = _tabled(measures, _play(measures, written, order))
        notes[:, :2] = clock.seconds(notes[:, :2])
        staves = max(reader.staves - len(reader.unplayed_staves), 1)
        tracks.append(dataclasses.replace(player, notes=notes, marks=marks, staves=staves))
        if not len(notes) and part.find(".//unpitched") is not None:
            notices.append(f'its percussion ("{player.name}") was left out.')
    return Reading(tracks, notices, bars, notation, Timing(clock, source, _GUESSES.get(source, "")))


def _player(entry: Element, part: Element) -> Track:
    """Without notes."""
    tags = ("part-name", "score-instrument/instrument-name", "part-abbreviation")
    names = [name for tag in tags if (name := " ".join(entry.findtext(tag, "").split()))]
    name = next(filter(instrument_from_name, names), names[0] if names else "")
    program = entry.findtext("midi-instrument/midi-program", "").strip()
    pitches = sum(1 for _ in part.iter("pitch"))
    # Figures and fingerings are typed as lyrics too.
    syllables = sum(bool(re.search(r"[^\W\d]", lyric.findtext("text", ""))) for lyric in part.iter("lyric"))
    return Track(
        name,
        note_array([]),
        int(program) - 1 if re.fullmatch(r"\d{1,3}", program) else None,
        sound=entry.findtext("score-instrument/instrument-sound", "").strip(),
        sung=syllables > pitches / 10,
    )


def _read_parts(
    path: Path, parts: Sequence[Element], players: Sequence[Track], spare_ids: Iterator[int]
) -> tuple[list[Signs], list[PartReader]]:
    measures = [part.findall("measure") for part in parts]
    longest = max(measures, key=len, default=[])
    check_size(path, bars=max(len(longest), len(longest) * len(parts) // 64))
    # With a spare at each end, for signs that point out of the score.
    signs = [Signs(), *(Signs(measure.get("number", "")[:20]) for measure in longest), Signs()]
    readers = []
    for player, own in zip(players, measures, strict=True):
        played = instrument_from_sound(player.sound) or instrument_from_program(player.program)
        readers.append(PartReader(instrument_from_name(player.name) or played or "", spare_ids))
        for place, measure in enumerate(own + [Element("measure")] * (len(longest) - len(own))):
            try:
                readers[-1].read(measure, *signs[place : place + 3])
            except (ValueError, OverflowError) as error:
                raise InputError(
                    f'{path}: bar {signs[place + 1].label} of "{player.name}" cannot be read ({error}). '
                    "Correct it, or export the score again."
                ) from error
        readers[-1].plucking.mark(readers[-1].measures)
    return signs[1:-1], readers


def _lay_out(
    signs: Sequence[Signs], movements: Sequence[range], parts: Sequence[list[Measure]]
) -> list[_Written]:
    """Each written bar's length and number. A bar lasts as long as what is in it, whatever the metre."""
    written = []
    signature = (4, 4)
    metred = False
    for count, movement in enumerate(movements, 1):
        shapes: list[tuple[float, tuple[int, int], float]] = []
        broken_off = False
        for place in movement:
            bar = signs[place]
            signature = signs[place].signature or signature
            full = 4 * signature[0] / signature[1]
            filled = max(part[place].filled for part in parts)
            rested = max(part[place].rested for part in parts)
            begins = not shapes or broken_off or signs[place - 1].closes or bar.forward
            ends = bar.closes or bar.ending is not None or place == movement[-1]
            may_be_short = begins or ends or bar.implicit
            metred |= bool(bar.signature)
            if metred and not _stands_for_several(signs, place, rested / full):
                rested = _rest_quarters(rested, filled, full, may_be_short, bar.implicit)
            quarters = (filled if filled and may_be_short else max(filled, rested)) or full
            quarters = full if abs(quarters - full) < _ROUNDING_QUARTERS else round(quarters, 9)
            upbeat = quarters < full and begins and not ends
            broken_off = quarters < full and not upbeat
            shapes.append((quarters, signature, full - quarters if upbeat else 0.0))
        numbers = number_bars(signs[movement.start : movement.stop], [bool(shape[2]) for shape in shapes])
        written += [
            _Written(n, *shape, count, movement.start) for n, shape in zip(numbers, shapes, strict=True)
        ]
    return written


def _rest_quarters(rested: float, filled: float, full: float, may_be_short: bool, implicit: bool) -> float:
    """How long a whole-bar rest lasts. Programs write the bar's true length, the metre's, or the sign's."""
    if rested > full:
        return full
    if filled or implicit or (may_be_short and rested not in _REST_SIGNS_QUARTERS):
        return rested
    return full


def _stands_for_several(signs: Sequence[Signs], place: int, bars: float) -> bool:
    """Whether the numbers skip just so many bars after this one, as after a rest of several."""
    labels = [bar.label for bar in signs[place : place + 2] if bar.label.isdecimal()]
    return len(labels) == 2 and int(labels[1]) - int(labels[0]) == bars


def _tempo_source(signs: Sequence[Signs]) -> TempoSource:
    if any(bar.tempos or bar.sounded_tempos for bar in signs):
        return TempoSource.NUMBERS
    return TempoSource.WORDS if any(bar.worded_tempo for bar in signs) else TempoSource.NONE


def _tempos(signs: Sequence[Signs]) -> list[dict[float, float]]:
    """Each bar's quarters a minute, by offset. A repeat goes back to the tempo of the bar that it goes to."""
    marks = [bar.tempos | bar.sounded_tempos for bar in signs]
    if any(marks):
        # A new metre under new words, as at a movement's start, does not keep the old number.
        for place, bar in enumerate(signs):
            if bar.signature and bar.worded_tempo and not any(marks[place : place + 2]):
                marks[place] = {0.0: bar.worded_tempo}
    else:
        marks = [{0.0: bar.worded_tempo} if bar.worded_tempo else {} for bar in signs]
    standing = next((mark[min(mark)] for mark in marks if mark), 60 / DEFAULT_QUARTER_S)
    tempos = []
    for bar, mark in zip(signs, marks, strict=True):
        tempos.append({0.0: standing})
        for offset in sorted(mark | bar.tempo_ratios):
            rate = mark.get(offset) or standing * bar.tempo_ratios[offset]
            standing = tempos[-1][offset] = min(max(rate, 1e-3), 1e6)
    return tempos


def _on_passes(
    signs: Sequence[Signs], tempos: Sequence[dict[float, float]], order: Sequence[int], passes: Sequence[int]
) -> Iterator[dict[float, float]]:
    """`tempos` in the order played. A mark for some passes only holds until the next mark or repeat."""
    standing = None
    for k, (place, count) in enumerate(zip(order, passes, strict=True)):
        if signs[place].has_tempo or (k and place <= order[k - 1]):
            standing = None
        own = signs[place].pass_tempos.get(count, {})
        yield ({0.0: standing} if standing else tempos[place]) | own
        standing = own[max(own)] if own else standing


def _ties(note: Element, count: int) -> set[str | None]:
    """The types of those that hold on this pass. Only <tie> can be for some passes; <tied> is its print."""
    ties = [*note.iter("tie"), *note.iter("tied")]
    return {tie.get("type") for tie in ties} - {tie.get("type") for tie in ties if not holds_on(tie, count)}


@dataclasses.dataclass(eq=False)
class _Sounding:
    """A note as it is played, with those that are tied to it. Times are in quarters."""

    onset: float
    offset: float
    first: WrittenNote
    bar: _Written
    ornament: int
    other_pitch: float
    slides: bool
    voice: str = ""  # of the last of its written notes

    def extend(self, note: WrittenNote, offset: float) -> None:
        """Ties `note` to it."""
        self.offset = offset
        self.slides = note.slides
        if self.ornament in (0, GRACE) and note.ornament != GRACE:
            self.ornament = note.ornament
            self.other_pitch = note.other_pitch

    def row(self, lines: dict[tuple, int]) -> list[float]:
        """Its onset, offset and pitch, and then its _MARKS."""
        note = self.first
        bar = self.bar
        beat = 1 + (bar.missing + min(note.at, max(note.onset, 0.0))) * bar.signature[1] / 4
        place = note.note_id, bar.number, round(beat, 6)
        manner = self.ornament, self.other_pitch, note.plucked_since >= bar.movement_start, self.slides
        return [self.onset, self.offset, note.pitch, *place, *manner, lines[note.staff, note.voice]]


def _tied_to(
    held: list[_Sounding], note: WrittenNote, onset: float, bar: _Written, tie_stops: bool, went_back: bool
) -> _Sounding | None:
    """Which of the `held` notes of its pitch this one goes on with, if any."""
    # The notes of a broken chord are tied across the others to the chord that they build.
    reach = bar.quarters if tie_stops and not went_back else _ROUNDING_QUARTERS
    fitting = (
        x
        for x in held
        if -_ROUNDING_QUARTERS < onset - x.offset < reach
        and (tie_stops or (x.voice == note.voice and not (went_back and not note.onset)))
    )
    return min(fitting, key=lambda x: x.voice != note.voice, default=None)


def _play(measures: Sequence[Measure], written: Sequence[_Written], order: _Order) -> list[_Sounding]:
    """A part's notes."""
    played = []
    tied: dict[float, list[_Sounding]] = {}  # by pitch
    for k, (place, pass_number, start) in enumerate(zip(*order, strict=False)):
        bar = written[place]
        went_back = k > 0 and place <= order.places[k - 1]
        if place == bar.movement_start and not went_back:
            tied.clear()
        for note in sorted(measures[place].notes, key=lambda note: note.onset):
            if not holds_on(note.element, pass_number):
                continue
            ties = _ties(note.element, pass_number)
            onset = start + note.onset
            offset = start + note.offset
            if note.offset < bar.quarters + _ROUNDING_QUARTERS:
                offset = min(offset, start + bar.quarters)
            held = [x for x in tied.get(note.pitch, ())[-_MOST_HELD:] if x.offset > onset - bar.quarters]
            tied[note.pitch] = held
            if sounding := _tied_to(held, note, onset, bar, bool(ties & {"stop", "continue"}), went_back):
                held.remove(sounding)
                sounding.extend(note, offset)
            else:
                sounding = _Sounding(onset, offset, note, bar, note.ornament, note.other_pitch, note.slides)
                played.append(sounding)
            if ties & {"start", "continue"}:
                held.append(sounding)
                sounding.voice = note.voice
    return played


def _tabled(measures: Sequence[Measure], played: list[_Sounding]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """[notes, 3] of onset, offset and pitch, and the notes' marks."""
    lines = {(note.staff, note.voice) for bar in measures for note in bar.notes}
    ranks = {x: k for k, x in enumerate(sorted(lines, key=lambda x: [(len(name), name) for name in x]))}
    table = np.array([note.row(ranks) for note in played], float).reshape(-1, 3 + len(_MARKS))
    table = table[table[:, 1] > table[:, 0] + SLACK_QUARTERS]
    marks = {name: table[:, 3 + k].astype(dtype) for k, (name, dtype) in enumerate(_MARKS.items())}
    return table[:, :3].copy(), marks
