"""The instruments that have a name here, and how people spell them."""

import re
import unicodedata

URMP_CODES = {
    "vn": "violin", "va": "viola", "vc": "cello", "db": "double_bass", "fl": "flute", "ob": "oboe",
    "cl": "clarinet", "sax": "saxophone", "bn": "bassoon", "tpt": "trumpet", "hn": "horn",
    "tbn": "trombone", "tba": "tuba",
}  # fmt: skip

# General MIDI, counted from 0.
PROGRAMS = {
    "violin": 40, "viola": 41, "cello": 42, "double_bass": 43, "flute": 73, "oboe": 68, "clarinet": 71,
    "saxophone": 65, "bassoon": 70, "trumpet": 56, "horn": 60, "trombone": 57, "tuba": 58,
}  # fmt: skip

# Lowest and highest sounding MIDI pitch. The saxophone's runs from the baritone to the soprano.
RANGES = {
    "violin": (55, 100), "viola": (48, 88), "cello": (36, 81), "double_bass": (24, 67), "flute": (59, 98),
    "oboe": (58, 93), "clarinet": (49, 94), "saxophone": (36, 88), "bassoon": (34, 76), "trumpet": (52, 86),
    "horn": (34, 77), "trombone": (34, 77), "tuba": (26, 65),
}  # fmt: skip

_BY_PROGRAM = {program: name for name, program in PROGRAMS.items()} | {
    59: "trumpet", 64: "saxophone", 66: "saxophone", 67: "saxophone", 110: "violin",
}  # fmt: skip

# Whole words, in lower case and without accents. None marks another instrument whose name holds one of ours.
_SPELLINGS = {
    None: r"(english|engl?|basset|alto|tenor|baritone|flugel) horns?|englisch horn|corn?o? (anglais|ingles)e?"
    r"|(cor|corno) d[ei] basset(to)?|viol[ae] d[ae]? (gamba|gambe|amore|amour)|(bass|contrabass) clarinet"
    r"|(double|contra) bassoon|pan flute|flauto dolce|flute a bec|flauta dulce",
    "double_bass": r"(double|string|upright) ?bass(es)?|[ck]ontr[ae]b+ass?(e|es|o|i)?|contraba(j|ix)os?"
    r"|db|cb|kb|d b|контрабас|コントラバス|低音提琴",
    "cello": r"(violon)?cell(o|os|i|e|es)|violonchelos?|violoncelos?|vcl?|vlc|виолончель|チェロ|大提琴",
    "viola": r"violas?|viole|bratschen?|altviool|vla|va|vle|ヴィオラ|ビオラ|中提琴",
    "violin": r"violin(s|o|os|i|e|en|es)?|violons?|viool|geigen?|fiddle|skrzypce|vl?ns?|vl|vno"
    r"|viol(?= (i|ii|\d))|скрипка|ヴァイオリン|バイオリン|小提琴",
    "flute": r"flutes?|flaut(o|i|a|as)|(quer)?flo?e?ten?|fluit|flt?|флейта|フルート|长笛",
    "oboe": r"oboe[sn]?|oboi|hautbois|hobo|ob|htb|гобои|オーボエ|双簧管",
    "clarinet": r"[ck]larinet(s|e|es|te|tes|ten|to|ti)?|[ck]lar|cl|kl|clt|кларнет|クラリネット|单簧管",
    "saxophone": r"(sopran|alt|tenor|bariton)?sax(es|o|o?phones?|ophon|ofon[oe]?)?"
    r"|sassofono|саксофон|サックス",
    "bassoon": r"bassoons?|bassons?|fagot(t|te|to|ti|es)?|bsn|bn|fg|fag|фагот|ファゴット|巴松",
    "trumpet": r"trumpets?|trompet(e|en|te|tes|a|as)?|tromb[ae]|tpt|trp|tp|труба|トランペット|小号",
    "horn": r"(wald|french)?horn(s|er)?|corn[oi]|cors?|hoorn|trompas?|hr?n|валторна|ホルン|圆号",
    "trombone": r"trombon(e|es|i)?|(bass|alt|tenor)?posaunen?|tbn|trbn?|тромбон|トロンボーン|长号",
    "tuba": r"(bass)?tubas?|tba|туба|チューバ|大号",
}


def _plain(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def instruments_in(text: str) -> list[str]:
    """Every instrument that a text names, in order."""
    # "ViolinII" and "Vln1" are two words each.
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", _plain(text))
    words = " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
    words = re.sub(r"\b(in|en) [a-h]b\b", "", words)  # "in Db" is a key, and no double bass
    words = re.sub(r"\bcontrabass (?=tuba|trombone)", "", words)
    found = []
    for name, spelling in _SPELLINGS.items():
        pattern = re.compile(rf"\b(?:{_plain(spelling)})\b")
        if name:
            found += [(match.start(), name) for match in pattern.finditer(words)]
        words = pattern.sub(lambda match: "#" * len(match[0]), words)
    return [name for _, name in sorted(found)]


def instrument_from_name(text: str) -> str | None:
    """The instrument that a name such as "Vln. 1" or "Klarinette in B" means; None if not exactly one."""
    found = set(instruments_in(text))
    return found.pop() if len(found) == 1 else None


def instrument_from_program(program: int | None) -> str | None:
    return None if program is None else _BY_PROGRAM.get(program)


def instrument_from_user(text: str) -> str:
    """Our name for an instrument that the user names, or else the user's own as a slug."""
    # A track named "Bass" may be a chorale's lowest voice, but here it can only be the instrument.
    return instrument_from_name(text) or {"bass": "double_bass"}.get(slug(text), slug(text))


def slug(text: str) -> str:
    """Lower-case letters, digits and underscores: safe in a file name. Empty if the text has none."""
    words = re.findall(r"[^\W_]+", _plain(text).casefold())
    return "_".join(words)[:48].rstrip("_")
