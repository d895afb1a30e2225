"""What a bar says to all players: repeats, endings, jumps, headings, metre and tempo."""

import dataclasses
import math
import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ddspmm_jax.io.scores.musicxml.document import number

_QUARTERS = {"breve": 8, "whole": 4, "half": 2, "quarter": 1, "eighth": 0.5, "16th": 0.25, "32nd": 0.125}
# Unicode's notes, and SMuFL's.
_GLYPHS = {"\U0001d15e": 2, "♩": 1, "\U0001d15f": 1, "♪": 0.5, "\ueca3": 2, "\ueca5": 1, "\ueca7": 0.5}
# Rough quarters a minute, for a score that has no number. A slow song read at 120 is hard to align.
_TEMPO_WORDS = {
    r"grave|largo|lent[o]?|adagio|langsam|slow(ly)?": 50,
    r"larghetto|andante|andantino|ruhig|gehend": 72,
    r"moderato|m[aä](ss|ß)ig|mod[eé]r[eé]|allegretto|etwas (bewegt|geschwind|lebhaft)": 96,
    r"allegro|schnell|geschwind|lebhaft|rasch|bewegt|vif|fast": 132,
    r"vivace|presto|prestissimo": 160,
}
_DA_CAPO = r"\bd\.\s*c\b|^dc\b|\bda\s*capo\b"
_DAL_SEGNO = r"\bd\.\s*s\b|^ds\b|\bdal\s*(segno\b|[𝄋\ue047])"
# "Tacet on D.C." and "2nd time and D.S. only" speak of a jump that is elsewhere.
_ASIDE = r"\b(on|in|at|after|for|nel|dopo|beim?|au)\s+(the\s+)?(d\.|da\s*capo|dal\s)|\b(only|tacet|senza d)"


class Jump(NamedTuple):
    """A da capo or a dal segno."""

    segno: str | None  # its name, which may be empty; None for a da capo
    until: str = ""  # "fine" or "coda", where the words say
    repeats: bool = False  # whether they are taken again
    sounded: bool = True  # false where only words give it


@dataclasses.dataclass
class Signs:
    """One written bar, gathered from every part: often only the top staff has endings and jumps."""

    label: str = ""
    implicit: bool = False  # it is not counted, as a pickup
    forward: bool = False
    times: int = 0  # how often an end repeat has its passage played; 0 without one
    after_jump: bool = False  # the end repeat holds after a da capo too
    ending: frozenset[int] | None = None  # the passes of an ending that starts here
    ending_stops: bool = False
    segno: str | None = None
    coda: str | None = None
    to_coda: str | None = None
    coda_sign: str = ""  # at the bar's "start" or "end": with no sound, it may lead away or be led to
    fine: bool = False
    jump: Jump | None = None
    barline: str = ""  # "double" or "final"
    heading: str = ""  # of a "movement", a "trio" or another "section"
    new_key: bool = False
    signature: tuple[int, int] | None = None
    tempos: dict[float, float] = dataclasses.field(default_factory=dict)  # quarters a minute, by offset
    sounded_tempos: dict[float, float] = dataclasses.field(default_factory=dict)
    tempo_ratios: dict[float, float] = dataclasses.field(default_factory=dict)
    worded_tempo: float | None = None
    pass_tempos: dict[int, dict[float, float]] = dataclasses.field(default_factory=dict)  # by pass

    @property
    def closes(self) -> bool:
        """Whether a passage may end with this bar."""
        return bool(self.times or self.jump or self.barline == "final")

    @property
    def has_tempo(self) -> bool:
        """Whether the bar gives a tempo, by a number or by a word."""
        return bool(self.tempos or self.sounded_tempos or self.worded_tempo)


def read_time(time: Element, signs: Signs) -> None:
    """Also 3+2 over 8, and 3/8 + 2/4."""
    pairs = [
        (sum(map(int, re.findall(r"\d{1,3}", beats.text or ""))), int(unit.text or ""))
        for beats, unit in zip(time.iterfind("beats"), time.iterfind("beat-type"), strict=False)
        if re.fullmatch(r"\s*[1-9]\d{0,2}\s*", unit.text or "")
    ]
    common = math.lcm(*(unit for _, unit in pairs))
    if count := sum(beats * common // unit for beats, unit in pairs):
        signs.signature = signs.signature or (count, common)


def read_barline(barline: Element, before: Signs, signs: Signs, after: Signs) -> None:
    """A sign belongs to the bar on its own side of the line, whichever bar the file put it in."""
    side = barline.get("location", "right")
    left = before if side == "left" else signs
    right = after if barline.get("location") == "right" else signs
    repeats = barline.findall("repeat")
    for repeat in repeats:
        if repeat.get("direction") == "forward":
            right.forward = True
        else:
            left.times = max(left.times, round(_first_number(repeat.get("times")) or 2))
            left.after_jump |= repeat.get("after-jump") == "yes"
    style = barline.findtext("bar-style", "").strip()
    if side != "middle" and not repeats and style in ("light-heavy", "light-light", "heavy-heavy"):
        left.barline = "final" if style == "light-heavy" else left.barline or "double"
    for ending in barline.iterfind("ending"):
        if ending.get("type") == "start":
            signs.ending = signs.ending or _passes(ending.get("number", "")) or _passes(ending.text or "")
        else:
            left.ending_stops = True
    following = after if side == "right" else signs
    if barline.get("segno") or barline.find("segno") is not None:
        following.segno = barline.get("segno", "")
    if barline.get("coda"):
        following.coda = barline.get("coda")
    elif barline.find("coda") is not None:
        following.coda_sign = "start"


def read_direction(direction: Element, offset: float, signs: Signs) -> None:
    """A <direction>, or a <sound> that stands alone. Where both speak, the sound holds."""
    text = words_of(direction)
    sounds = {name: value for sound in direction.iter("sound") for name, value in sound.items()}
    if (rate := _first_number(sounds.get("tempo"))) and (passes := _passes(sounds.get("time-only", ""))):
        for count in passes:
            signs.pass_tempos.setdefault(count, {})[offset] = rate
    else:
        _read_tempo(direction, text, sounds.get("tempo"), offset, signs)
    if re.match(r"([IVX]+|\d)\.(?!\s*(volta|mal|time|corda))|[IVX]+\s+[A-Z][a-z]|(?i:movement|mvt)", text):
        signs.heading = "movement"
    text = text.casefold()
    if re.match(r"trio\b|alternativ|(men|min)uet\w* (ii|2)\b", text) and not re.search(_DA_CAPO, text):
        signs.heading = signs.heading or "trio"
    elif re.match(r"coda\b|var(iation|iazione|iatio)?\b|minore\b|maggiore\b|mineur\b|majeur\b", text):
        signs.heading = signs.heading or "section"

    until = re.search(r"\b(fine|coda)\b", text)
    manner = (
        until[1] if until else "",
        bool(re.search(r"\b(con|with|mit|avec) (le |the )?(r[eéi]p|wied)", text)),
    )
    if "dalsegno" in sounds or sounds.get("dacapo") == "yes":
        if manner[0] or not (signs.jump and signs.jump.sounded):
            signs.jump = Jump(sounds.get("dalsegno"), *manner)
    elif re.search(f"{_DA_CAPO}|{_DAL_SEGNO}", text) and not re.search(_ASIDE, text):
        worded = Jump("" if re.search(_DAL_SEGNO, text) else None, *manner, sounded=False)
        signs.jump = signs.jump._replace(until=manner[0], repeats=manner[1]) if signs.jump else worded
    elif "tocoda" in sounds or re.match(r"\W*(to|al|alla|zur|à la)\s+(coda\b|[𝄌\ue048])", text):
        signs.to_coda = sounds.get("tocoda", signs.to_coda or "")
    elif "coda" in sounds or re.fullmatch(r"\W*coda\W*", text):
        signs.coda = sounds.get("coda", signs.coda or "")
    elif direction.find("direction-type/coda") is not None or text in ("𝄌", "\ue048"):
        signs.coda_sign = "end" if offset else "start"
    elif direction.find("direction-type/segno") is not None or text in ("𝄋", "\ue047"):
        signs.segno = signs.segno or ""
    signs.segno = sounds.get("segno", signs.segno)
    signs.fine |= sounds.get("fine", "no") != "no" or bool(re.fullmatch(r"\W*(il )?(fine?|ende)\W*", text))
    signs.forward |= sounds.get("forward-repeat") == "yes"


def holds_on(element: Element, count: int) -> bool:
    """Whether a note or a tie is played on this pass through its bar."""
    listed = element.get("time-only")
    return not listed or count in (_passes(listed) or {count})


def words_of(direction: Element) -> str:
    """The start of a direction's text, on one line."""
    texts = (e.text or "" for e in direction.iterfind("direction-type/*") if e.tag in ("words", "rehearsal"))
    return " ".join(" ".join(texts)[:200].split())


def _read_tempo(direction: Element, text: str, sounded: str | None, offset: float, signs: Signs) -> None:
    if rate := _first_number(sounded):
        signs.sounded_tempos.setdefault(offset, rate)
    for mark in direction.iterfind("direction-type/metronome"):
        units: list[float] = []
        for child in mark:
            if child.tag == "beat-unit":
                units.append(_QUARTERS.get((child.text or "").strip(), 1))
            elif child.tag == "beat-unit-dot" and units:
                units[-1] *= 1.5 if math.log2(units[-1]).is_integer() else 7 / 6
            elif child.tag == "beat-unit-tied" and units:
                units[-1] += _QUARTERS.get(child.findtext("beat-unit", ""), 0)
        if units and (rate := _first_number(mark.findtext("per-minute"))):
            signs.tempos.setdefault(offset, rate * units[0])
        elif len(units) == 2:  # the old unit on the left lasts as long as the new one on the right
            signs.tempo_ratios[offset] = units[1] / units[0]
    typed = re.search(rf"([{''.join(_GLYPHS)}])\s*([.\uecb7]?)\s*=(.*)", text)
    if typed and (rate := _first_number(typed[3])):
        signs.tempos.setdefault(offset, rate * _GLYPHS[typed[1]] * (1.5 if typed[2] else 1))
    if text and not signs.worded_tempo:
        rates = (rate for words, rate in _TEMPO_WORDS.items() if re.search(rf"(?i)\b({words})\b", text))
        signs.worded_tempo = next(rates, None)


def _first_number(text: str | None) -> float:
    """Of "c. 60" or "60-66"; 0 if there is none."""
    found = re.search(r"\d{1,9}([.,]\d+)?", text or "")
    return number(found[0]) if found else 0.0


def _passes(text: str) -> frozenset[int]:
    """Of "1, 2" or "1.-3."."""
    spans = re.findall(r"(\d{1,2})\.?(?:\s*[-–]\s*(\d{1,2}))?", text[:200])
    return frozenset(k for first, last in spans for k in range(int(first), int(last or first) + 1)) - {0}
