"""The instruments that have a name here, and how people spell them."""

import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

URMP_CODES = {
    "vn": "violin", "va": "viola", "vc": "cello", "db": "double_bass", "fl": "flute", "ob": "oboe",
    "cl": "clarinet", "sax": "saxophone", "bn": "bassoon", "tpt": "trumpet", "hn": "horn",
    "tbn": "trombone", "tba": "tuba",
}  # fmt: skip
CODES = URMP_CODES | {"sop": "soprano", "alt": "alto", "ten": "tenor", "bas": "bass_voice", "pf": "piano"}

SINGERS = ("soprano", "alto", "tenor", "bass_voice", "voice")
KEYBOARDS = ("piano", "harpsichord", "harp")  # a string for each pitch, and any number of them at once

# General MIDI, counted from 0.
PROGRAMS = {
    "violin": 40, "viola": 41, "cello": 42, "double_bass": 43, "flute": 73, "oboe": 68, "clarinet": 71,
    "saxophone": 65, "bassoon": 70, "trumpet": 56, "horn": 60, "trombone": 57, "tuba": 58,
    "piano": 0, "harpsichord": 6, "guitar": 24, "harp": 46, **dict.fromkeys(SINGERS, 52),
}  # fmt: skip

# Lowest and highest sounding MIDI pitch. The saxophone's runs from the baritone to the soprano.
RANGES = {
    "violin": (55, 100), "viola": (48, 88), "cello": (36, 81), "double_bass": (24, 67), "flute": (59, 98),
    "oboe": (58, 93), "clarinet": (49, 94), "saxophone": (36, 88), "bassoon": (34, 76), "trumpet": (52, 86),
    "horn": (34, 77), "trombone": (34, 77), "tuba": (26, 65), "piano": (21, 108), "harpsichord": (29, 89),
    "guitar": (38, 88), "harp": (23, 104), "soprano": (57, 86), "alto": (52, 79), "tenor": (45, 74),
    "bass_voice": (36, 67), "voice": (36, 86),
}  # fmt: skip

# A piano's program is also what a track has when nobody chose one, so it says nothing by itself.
_BY_PROGRAM = {program: name for name, program in PROGRAMS.items() if name != "piano"} | {
    59: "trumpet", 64: "saxophone", 66: "saxophone", 67: "saxophone", 72: "flute", 110: "violin",
    **dict.fromkeys(range(25, 31), "guitar"), **dict.fromkeys((52, 53, 54), "voice"),
}  # fmt: skip

# MusicXML's standard sounds, by how they begin.
_BY_SOUND = {
    "strings.violin": "violin", "strings.fiddle": "violin", "strings.viola": "viola",
    "strings.cello": "cello", "strings.contrabass": "double_bass", "wind.flutes.flute": "flute",
    "wind.reed.oboe": "oboe", "wind.reed.clarinet": "clarinet", "wind.reed.saxophone": "saxophone",
    "wind.reed.bassoon": "bassoon", "brass.trumpet": "trumpet", "brass.french-horn": "horn",
    "brass.natural-horn": "horn", "brass.trombone": "trombone", "brass.tuba": "tuba",
    "keyboard.piano": "piano", "keyboard.fortepiano": "piano",
    "keyboard.harpsichord": "harpsichord", "pluck.guitar": "guitar", "pluck.harp": "harp",
    "voice.soprano": "soprano", "voice.mezzo-soprano": "soprano", "voice.alto": "alto",
    "voice.countertenor": "alto", "voice.tenor": "tenor", "voice.baritone": "bass_voice",
    "voice.bass": "bass_voice", "voice": "voice",
}  # fmt: skip

# Whole words, in lower case and without accents. None marks another instrument whose name holds one of ours.
_SPELLINGS = {
    None: r"(english|engl?|basset|alto|tenor|baritone|flugel) horns?|englisch horn|corn?o? (anglais|ingles)e?"
    r"|(cor|corno) d[ei] basset(to)?|viol[ae] d[ae]? (gamba|gambe|amore|amour)|(bass|contrabass) clarinet"
    r"|(double|contra) bassoon|pan flute|flauto dolce|flute a bec|flauta dulce"
    r"|bass guitar|(jaw|jew s|mouth|blues) harp|(thumb|toy) piano",
    "double_bass": r"(double|string|upright) ?bass(es)?|[ck]ontr[ae]b+ass?(e|es|o|i)?|contraba(j|ix)os?"
    r"|db|cb|kb|d b|контрабас|コントラバス|低音提琴|콘트라베이스",
    "cello": r"(violon)?cell(o|os|i|e|es)|violonchelos?|violoncelos?|vcl?|vlc|виолончель|チェロ|大提琴|첼로",
    "viola": r"violas?|viole|bratschen?|altviool|vla|va|vle|ヴィオラ|ビオラ|中提琴|비올라",
    "violin": r"violin(s|o|os|i|e|en|es)?|violons?|viool|geigen?|fiddle|skrzypce|vl?ns?|vl|vno"
    r"|viol(?= (i|ii|\d))|скрипка|ヴァイオリン|バイオリン|小提琴|바이올린",
    "flute": r"flutes?|flaut(o|i|a|as)|(quer|piccolo|pikkolo)?flo?e?ten?|fluit|flt?"
    r"|pi(cc|kk)ol[oi]s?|picc|ottavino|flautin"
    r"|флейта|フルート|长笛|長笛|플루트",
    "oboe": r"oboe[sn]?|oboi|hautbois|hobo|ob|htb|гобои|オーボエ|双簧管|雙簧管|오보에",
    "clarinet": r"[ck]larinet(s|e|es|te|tes|ten|to|ti)?|[ck]lar|cl|kl|clt"
    r"|кларнет|クラリネット|单簧管|單簧管|클라리넷",
    "saxophone": r"(sopran|alt|tenor|bariton)?sax(es|o|o?phones?|ophon|ofon[oe]?)?"
    r"|sassofono|саксофон|サックス",
    "bassoon": r"bassoons?|bassons?|fagot(t|te|to|ti|es)?|bsn|bn|fg|fag|фагот|ファゴット|巴松",
    "trumpet": r"trumpets?|trompet(e|en|te|tes|a|as)?|tromb[ae]|tpt|trp|tp|труба|トランペット|小号",
    "horn": r"(wald|french)?horn(s|er)?|corn[oi]|cors?|hoorn|trompas?|hr?n|валторна|ホルン|圆号",
    "trombone": r"trombon(e|es|i)?|(bass|alt|tenor)?posaunen?|tbn|trbn?|тромбон|トロンボーン|长号",
    "tuba": r"(bass)?tubas?|tba|туба|チューバ|大号",
    "piano": r"(forte)?pianos?|piano ?forte|(hammer)?[ck]lavier|flugel|pno|pfte|pf|klav|fortepian"
    r"|фортепиано|рояль|ピアノ|钢琴|鋼琴|피아노",
    "harpsichord": r"harpsichord|(clavi)?cembalo|clavecin|klavecimbel|cemb|hpsc?h?d|клавесин|チェンバロ",
    "guitar": r"guitar(s|e|es|ra|ras)?|gitar(ren?|a)|gitaar|chitarra|violao|gtr|guit|гитара|ギター|吉他",
    "harp": r"harp(s|e|a)?|harfe|arpa|hrp|арфа|ハープ|竖琴",
}

# These also name sizes of instruments and lines of a chorale, so they count only when they stand alone.
_SINGER_SPELLINGS = {
    "soprano": r"(mezzo ?)?sopran(o|os|i|e)?|mezzo|sopr?|s|cantus|superius|dessus|сопрано|ソプラノ|女高音",
    "alto": r"(contr)?alt(o|os|i|us)?|(counter|contra|contre) ?tenor|a|альт|アルト|女低音",
    "tenor": r"tenor(s|e|i|es)?|ten|t|тенор|テノール|テナー|男高音",
    "bass_voice": r"bass(e|es|o|i|us)?|bas|b|bajo|baixo|bar[iy]ton[eo]?|бас|баритон|バス|バリトン|男低音",
    "voice": r"voices?|vocals?|voix|voce|voz|vox|(sing)?stimme|gesang|chant|canto|singer|choir|chorus"
    r"|chor|coro|choeur|голос|вокал|歌|ボーカル|人声",
}
# Words that tell one player of an instrument from another.
_QUALIFIERS = r"\d+|[ivx]+|st|nd|rd|th|solo|prim[oa]|second[oa]?|first|(in|en) \w+( flat)?|[a-h]b|grand"


def _plain(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _words(text: str) -> str:
    # "ViolinII" and "Vln1" are two words each.
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", _plain(text[:1000]))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


@functools.cache
def _pattern(spelling: str) -> re.Pattern:
    return re.compile(rf"\b(?:{_plain(spelling)})\b")


def _find(words: str, spellings: Mapping[Any, str]) -> tuple[list[str], list[str]]:
    """The names that are spelt, in order, and the words that are neither theirs nor qualifiers."""
    found = []
    for name, spelling in spellings.items():
        if name:
            found += [(match.start(), name) for match in _pattern(spelling).finditer(words)]
        words = _pattern(spelling).sub(lambda match: ("#" if name else "_") * len(match[0]), words)  # noqa: B023
    return [name for _, name in sorted(found)], re.findall(r"\w+", _pattern(_QUALIFIERS).sub("", words))


def instruments_in(text: str) -> list[str]:
    """Every instrument that a text names, in order. Singers are not among them."""
    words = re.sub(r"\b(in|en) [a-h]b\b", "", _words(text))  # "in Db" is a key, and no double bass
    sizes = r"\bcontrabass (?=tuba|trombone)|\bpicc(olo)? (?=tr|tp|cl|ob|viol)|(?<=ino|llo|mba|tto) piccolo"
    return _find(re.sub(sizes, "", words), _SPELLINGS)[0]


def singer_from_name(text: str) -> str | None:
    """The singer that a name such as "Sopran II" or "Bass" means, if it is a singer's part."""
    found, others = _find(_words(text), _SINGER_SPELLINGS)
    ranges = set(found) - {"voice"}
    return None if others or not found else ranges.pop() if len(ranges) == 1 else "voice"


def instrument_from_name(text: str) -> str | None:
    """The instrument that a name such as "Vln. 1" or "Klarinette in B" means; None if not exactly one."""
    if found := set(instruments_in(text)):
        return found.pop() if len(found) == 1 else None
    # "Bass" is as often a double bass, and a letter could be anything.
    vague = re.fullmatch(r"(bass(e|es|o|i)?|bajo|baixo|[satb])( \d+| i+)?", _words(text))
    return None if vague else singer_from_name(text)


def names_only_a_player(text: str) -> bool:
    """As "Trumpet 2 in Bb" does, and "Trumpet Voluntary" does not."""
    found, others = _find(_words(text), _SPELLINGS | _SINGER_SPELLINGS)
    return bool(found) and not others


def instrument_from_sound(sound: str) -> str | None:
    """From MusicXML's <instrument-sound>."""
    return next((name for start, name in _BY_SOUND.items() if f"{sound}.".startswith(f"{start}.")), None)


def instrument_from_program(program: int | None) -> str | None:
    """The instrument of a General MIDI program, counted from 0, if we know one."""
    return None if program is None else _BY_PROGRAM.get(program)


def instrument_from_user(text: str) -> str:
    """Our name for an instrument that the user names, or else the user's own as a slug."""
    # A track named "Bass" may be a chorale's lowest voice, but here it can only be the instrument.
    return instrument_from_name(text) or {"bass": "double_bass"}.get(slug(text), slug(text))


def slug(text: str) -> str:
    """Lower-case letters, digits and underscores: safe in a file name. Empty if the text has none."""
    # A Latin letter can do without its accent, but other scripts spell with their marks.
    letters = "".join(_plain(c) if _plain(c).isascii() else c for c in unicodedata.normalize("NFKC", text))
    return "_".join("".join(c if is_letter(c) else " " for c in letters.casefold()).split())[:48].rstrip("_")


def without_marks(name: str) -> str:
    """As the first two releases spelt it, and so as their models have it."""
    return "_".join(re.findall(r"[^\W_]+", _plain(name)))


def is_letter(character: str) -> bool:
    """Or a digit, or a mark such as a vowel's sign, which `isalnum` leaves out."""
    return unicodedata.category(character)[0] in "LMN"
