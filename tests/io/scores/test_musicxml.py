import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import GRACE, TREMOLO, TRILL
from ddspmm_jax.io.scores.musicxml import document as document_module
from ddspmm_jax.io.scores.reading import read_score

FORWARD = '<barline location="left"><repeat direction="forward"/></barline>'
BACKWARD = '<barline location="right"><repeat direction="backward"/></barline>'
FINAL = '<barline location="right"><bar-style>light-heavy</bar-style></barline>'
METRE = "<attributes><time><beats>2</beats><beat-type>4</beat-type></time></attributes>"
CHORD, DIAMOND = "<chord/>", "<notehead>diamond</notehead>"
TIE, TIED = '<tie type="start"/>', '<tie type="stop"/>'


def note(name, quarters=2, before="", after=""):
    """Such as "C", which is C4, "F#" or "Bb5"."""
    step, sign, octave = re.fullmatch(r"(.)([#b]?)(\d?)", name).groups()
    alter = {"#": "<alter>1</alter>", "b": "<alter>-1</alter>", "": ""}[sign]
    pitch = f"<pitch><step>{step}</step>{alter}<octave>{octave or 4}</octave></pitch>"
    return f"<note>{before}{pitch}{f'<duration>{quarters}</duration>' if quarters else ''}{after}</note>"


def words(text, sound=""):
    return f"<direction><direction-type><words>{text}</words></direction-type><sound {sound}/></direction>"


def symbol(name):
    return f"<direction><direction-type><{name}/></direction-type></direction>"


def ornament(content):
    return f"<notations><ornaments>{content}</ornaments></notations>"


def harmonic(content):
    return f"<notations><technical><harmonic>{content}</harmonic></technical></notations>"


def backup(quarters):
    return f"<backup><duration>{quarters}</duration></backup>"


def tempo(rate):
    words = "<direction-type><words>Andante</words></direction-type>"
    return f'<direction>{words}<sound tempo="{rate}"/></direction>'


def ending(number, bar, repeat=""):
    start = f'<barline location="left"><ending number="{number}" type="start"/></barline>'
    return f'{start}{bar}<barline location="right"><ending number="{number}" type="stop"/>{repeat}</barline>'


def document(parts, transpose="", numbers=None):
    """Bars of 2/4 by part name. The first part is the one that transposes."""
    listed = body = ""
    for k, (name, bars) in enumerate(parts.items()):
        time = "<divisions>1</divisions><time><beats>2</beats><beat-type>4</beat-type></time>"
        bars = [f"<attributes>{time}{'' if k else transpose}</attributes>{bars[0]}", *bars[1:]]
        listed += f'<score-part id="P{k}"><part-name>{name}</part-name></score-part>'
        labels = numbers or range(1, len(bars) + 1)
        measures = "".join(
            f'<measure number="{n}">{bar}</measure>' for n, bar in zip(labels, bars, strict=True)
        )
        body += f'<part id="P{k}">{measures}</part>'
    return f'<score-partwise version="4.0"><part-list>{listed}</part-list>{body}</score-partwise>'


def read(tmp_path, parts, transpose="", numbers=None):
    (tmp_path / "a.musicxml").write_text(document(parts, transpose, numbers), encoding="utf-8")
    return read_score(tmp_path / "a.musicxml")


def rows(part):
    return np.column_stack([part.onset_s, part.offset_s, part.pitch]).round(6).tolist()


def test_sounding_pitch_ties_and_tempo(tmp_path):
    tied = [note("D", after=f'<tie type="{kind}"/>') for kind in ("start", "stop")]
    score = read(
        tmp_path,
        {
            "Klarinette in B": [tempo(60) + tied[0], tied[1], tempo(120) + note("E")],
            "Flûte": [note("G"), note("A", before="<cue/>"), note("G", 1) + note("G", 1)],
        },
        "<transpose><diatonic>-1</diatonic><chromatic>-2</chromatic></transpose>",
    )
    assert [part.instrument for part in score.parts] == ["clarinet", "flute"]
    assert rows(score.parts[0]) == [[0, 4, 60], [4, 5, 62]]
    assert rows(score.parts[1]) == [[0, 2, 67], [4, 4.5, 67], [4.5, 5, 67]]
    assert score.notices == ()


def test_octave_transposition_and_none(tmp_path):
    octave = "<diatonic>0</diatonic><chromatic>0</chromatic><octave-change>-1</octave-change>"
    # A score in C: the clarinet's name alone must not move it.
    score = read(
        tmp_path, {"Contrabass": [note("C")], "Clarinet": [note("C")]}, f"<transpose>{octave}</transpose>"
    )
    assert [part.pitch[0] for part in score.parts] == [48, 60]


def test_an_octave_line_is_only_engraving(tmp_path):
    start, stop = (
        f'<direction><direction-type><octave-shift type="{kind}" size="8"/></direction-type></direction>'
        for kind in ("down", "stop")
    )
    assert list(read(tmp_path, {"Violin": [start + note("C") + stop, note("D")]}).parts[0].pitch) == [60, 62]


def test_repeats_with_endings_marked_on_the_top_staff(tmp_path):
    first = ending(1, tempo(120) + note("E"), '<repeat direction="backward"/>')
    score = read(
        tmp_path,
        {
            "Oboe": [tempo(60) + note("C"), FORWARD + note("D"), first, ending(2, note("F"))],
            "Viola": [note("C"), FORWARD + note("D"), note("E") + BACKWARD, note("F")],
        },
    )
    for part in score.parts:
        assert rows(part) == [[0, 2, 60], [2, 4, 62], [4, 5, 64], [5, 7, 62], [7, 8, 65]]


def bracket(passes, kind="start"):
    side = "left" if kind == "start" else "right"
    return f'<barline location="{side}"><ending number="{passes}" type="{kind}"/></barline>'


# The signs of each bar, and the bars as played.
FORMS = {
    "two end repeats": (["", BACKWARD, "", BACKWARD], "12123434"),
    "three times": ([FORWARD, '<barline><repeat direction="backward" times="3"/></barline>', ""], "1212123"),
    "repeat on the next bar's left": (["", BACKWARD.replace("right", "left")], "112"),
    "first ending alone": (["", ending(1, "", '<repeat direction="backward"/>'), "", ""], "12134"),
    "short bracket": (["", ending(1, ""), BACKWARD, ending(2, ""), ""], "123145"),
    "open brackets": (["", bracket("1-2") + BACKWARD, bracket("3."), ""], "1212134"),
    "ending without its repeat": (["", ending(1, ""), ending(2, "")], "1213"),
    "da capo by sound": (["", words("Ende gut", 'fine="yes"'), words("Ab initio", 'dacapo="yes"')], "12312"),
    "da capo by words": (["", words("Fine"), words("Menuetto D.C. al Fine")], "12312"),
    "no repeats in a da capo": ([BACKWARD, words("Fine") + BACKWARD, words("D.C.") + BACKWARD], "11223312"),
    "repeats by request": ([words("Fine") + BACKWARD, words("D.C. con repetizione")], "11211"),
    "da capo without a fine": (["", BACKWARD, words("Trio"), words("Menuetto da capo")], "12123412"),
    "words that are no signs": (
        ["", words("pp al fine"), words("tacet on D.C."), words("Da Capo")],
        "12341234",
    ),
    "dal segno by sound": (
        ["", '<sound segno="a"/>', '<sound tocoda="b"/>', '<sound dalsegno="a"/>', '<sound coda="b"/>'],
        "1234235",
    ),
    "dal segno by symbols": (
        ["", symbol("segno"), symbol("coda"), words("D.S. al Coda"), symbol("coda")],
        "123425",
    ),
    "to coda in words": (["", words("To Coda"), words("D.C. al Coda") + FINAL, words("Coda")], "123124"),
    "coda after the fine": ([words("Fine"), words("D.C."), words("Coda")], "1213"),
    "two trios": ([words("Fine") + FINAL, words("Trio I") + words("D.C."), words("D.C.")], "12131"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    signs, played = FORMS[form]
    score = read(tmp_path, {"Oboe": [sign + note("CDEFG"[k]) for k, sign in enumerate(signs)]})
    assert "".join(str(bar.number) for bar in score.bars) == played
    assert list(score.parts[0].mark("note_id")) == [bar.place for bar in score.bars]
    assert {bar.movement for bar in score.bars} == {1} and len(score.notices) == 1


@pytest.mark.parametrize(
    ("numbers", "opening", "movement"),
    [
        ([1, 2, 1, 2], "", 2),
        ([1, 2, 3, 4], METRE + tempo(60), 2),
        ([1, 2, 3, 4], words("II. Adagio") + METRE, 2),
    ],
)
def test_a_da_capo_stays_in_its_movement(tmp_path, numbers, opening, movement):
    bars = [FORWARD + words("pizz."), FINAL, opening + words("Fine"), words("D.C.") + BACKWARD]
    score = read(tmp_path, {"Viola": [bar + note("C") for bar in bars]}, numbers=numbers)
    assert [(bar.movement, bar.place) for bar in score.bars] == [(1, 0), (1, 1)] + [
        (movement, place) for place in (2, 3, 2, 3, 2)
    ]
    assert list(score.parts[0].mark("plucked")) == [True] * 2 + [False] * 5


def test_a_trio_that_is_numbered_afresh_goes_back_to_its_minuet(tmp_path):
    bars = [bar + note("C") for bar in ("", words("Fine") + FINAL, METRE, words("D.C."))]
    score = read(tmp_path, {"Viola": bars}, numbers=[1, 2, 1, 2])
    assert [(bar.movement, bar.place) for bar in score.bars] == [(1, k) for k in (0, 1, 2, 3, 0, 1)]


def test_a_pickup_and_a_bar_split_by_a_repeat(tmp_path):
    rest = '<note><rest measure="yes"/><duration>2</duration></note>'
    tune = [
        note("C", 1),
        note("D"),
        note("E", 1) + BACKWARD,
        FORWARD + note("F", 1),
        note("G", 1) + note("A", 1),
    ]
    score = read(
        tmp_path, {"Oboe": tune, "Tuba": [rest, note("C"), rest, rest, rest]}, numbers=[0, 1, 2, "X1", 3]
    )
    assert [(bar.number, bar.quarters, bar.end_s) for bar in score.bars[3:]] == [
        (0, 1, 2.5), (1, 2, 3.5), (2, 1, 4), (2, 1, 4.5), (3, 2, 5.5)
    ]  # fmt: skip
    assert list(score.parts[0].mark("beat")[3:]) == [2, 1, 1, 2, 1, 2]
    assert list(score.parts[1].onset_s) == [0.5, 2.5]


def test_a_bar_that_one_part_leaves_unfilled_keeps_its_length(tmp_path):
    rest = "<note><rest/><duration>2</duration></note>"
    score = read(tmp_path, {"Oboe": [note("C", 1), note("D"), note("E", 1), note("F")], "Tuba": [rest] * 4})
    assert [bar.quarters for bar in score.bars] == [1, 2, 2, 2]


def test_a_tie_into_both_endings_and_none_round_a_repeat(tmp_path):
    first = ending(1, note("C", after=TIED + TIE), '<repeat direction="backward"/>')
    score = read(tmp_path, {"Oboe": [note("C", after=TIE), first, ending(2, note("C"))]})
    assert rows(score.parts[0]) == [[0, 2, 60], [2, 4, 60]]


def metronome(unit, rest):
    mark = f"<metronome><beat-unit>{unit}</beat-unit>{rest}</metronome>"
    return f"<direction><direction-type>{mark}</direction-type></direction>"


@pytest.mark.parametrize(
    ("mark", "rate"),
    [
        (metronome("half", "<per-minute>c. 30</per-minute>"), 60),
        (metronome("quarter", "<beat-unit-dot/><per-minute>40-44</per-minute>"), 60),
        (metronome("quarter", "<per-minute>50</per-minute>") + '<sound tempo="80"/>', 80),
        (metronome("half", "<beat-unit>quarter</beat-unit>"), 60),
        (words("Andante ♪ = 160"), 80),
        (METRE + words("Adagio"), 50),
        (words("Adagio") + '<sound tempo="0"/>', 120),
    ],
)
def test_tempo_marks(tmp_path, mark, rate):
    score = read(tmp_path, {"Oboe": [tempo(120) + note("C"), mark + note("D")]})
    assert rows(score.parts[0])[1] == [1, round(1 + 120 / rate, 6), 62]


def test_a_transposition_in_mid_bar_holds_from_its_time_in_every_voice(tmp_path):
    change = "<attributes><transpose><chromatic>-3</chromatic></transpose></attributes>"
    bar = note("G", 1) + change + note("G", 1) + backup(2) + note("C", 1) + note("C", 1)
    score = read(tmp_path, {"Clarinets": [bar, note("G")]})
    assert [list(part.pitch) for part in score.parts] == [[67, 64, 64], [60, 57]]


@pytest.mark.parametrize(
    ("chord", "pitches"),
    [
        (note("A") + note("D5", before=CHORD, after=DIAMOND), [93]),
        (note("A") + note("E5", before=CHORD, after=DIAMOND) + note("E6", before=CHORD), [88]),
        (
            note("A", after=harmonic("<base-pitch/>")) + note("A6", 2, CHORD, harmonic("<sounding-pitch/>")),
            [93],
        ),
        (note("G", after=harmonic("<natural/><touching-pitch/>")), [67]),
        (note("D5", after=DIAMOND), [74]),
        (note("C", after=DIAMOND), [79]),
        (note("E6", after=harmonic("<natural/>")), [88]),
        (note("A") + note("D5", before=CHORD), [74, 69]),
    ],
)
def test_harmonics(tmp_path, chord, pitches):
    assert [part.pitch.item() for part in read(tmp_path, {"Violin": [chord]}).parts] == pitches


def test_grace_notes_take_their_time_from_a_neighbour(tmp_path):
    grace = "<grace/>"
    bar = note("E", 0, grace) + note("D", 0, grace) + note("C") + note("B3", 0, grace)
    (part,) = read(tmp_path, {"Oboe": [tempo(60) + bar, note("C")]}).parts
    assert rows(part) == [[0, 0.125, 64], [0.125, 0.25, 62], [0.25, 1.875, 60], [1.875, 2, 59], [2, 4, 60]]
    assert list(part.mark("ornament")) == [GRACE, GRACE, 0, GRACE, 0]
    assert list(part.mark("beat")[:3]) == [1, 1, 1]


def test_trills_and_tremolos_are_one_note_with_the_other_pitch(tmp_path):
    trill, wave = "<trill-mark/>", '<wavy-line type="{}"/>'
    bars = [
        "<attributes><key><fifths>1</fifths></key></attributes>" + note("E", after=ornament(trill)),
        note("F", 1) + note("E", 1, after=ornament(trill)),
        note("A", after=ornament(trill + wave.format("start") + "<accidental-mark>flat</accidental-mark>")),
        note("B", 1, after=ornament(wave.format("stop"))) + note("G", 1, after=ornament("<mordent/>")),
        note("C", after=ornament("<tremolo>3</tremolo>")),
        "".join(
            note(n, 1, after=ornament(f'<tremolo type="{t}">3</tremolo>'))
            for n, t in (("C", "start"), ("G", "stop"))
        ),
    ]
    (part,) = read(tmp_path, {"Violin": bars}).parts
    assert list(zip(part.pitch, part.mark("ornament"), part.mark("other_pitch"), strict=True)) == [
        (64, TRILL, 66), (65, 0, -1), (64, TRILL, 65), (69, TRILL, 70), (71, TRILL, 72), (67, TRILL, 66),
        (60, TREMOLO, -1), (60, TREMOLO, 67),
    ]  # fmt: skip
    assert rows(part)[-1] == [5, 6, 60]


def test_pizzicato_lasts_until_arco_and_a_repeat_finds_it_as_written(tmp_path):
    bars = [note("C", 1) + words("pizz.") + note("D", 1), note("E") + BACKWARD, words("arco") + note("F")]
    (part,) = read(tmp_path, {"Cello": bars}).parts
    assert list(part.mark("plucked")) == [False, True, True] * 2 + [False]


def test_a_bar_under_a_percent_sign_is_the_one_before(tmp_path):
    repeat = '<measure-repeat type="start">1</measure-repeat>'
    sign = f"<attributes><measure-style>{repeat}</measure-style></attributes>"
    (part,) = read(tmp_path, {"Tuba": [note("C"), sign + "<note><rest/><duration>2</duration></note>"]}).parts
    assert (rows(part), len(set(part.mark("note_id")))) == ([[0, 1, 60], [1, 2, 60]], 2)


def rest(quarters, after="", attributes=""):
    return f"<note><rest {attributes}/><duration>{quarters}</duration>{after}</note>"


def percent(kind, bars="", staff=""):
    sign = f'<measure-repeat type="{kind}">{bars}</measure-repeat>'
    number = f'number="{staff}"' if staff else ""
    return f"<attributes><measure-style {number}>{sign}</measure-style></attributes>"


def test_each_staff_has_its_own_percent_signs(tmp_path):
    def hands(right, left):
        upper, lower = (
            note(name, after=f"<staff>{staff}</staff>") if name else rest(2, f"<staff>{staff}</staff>")
            for staff, name in enumerate((right, left), 1)
        )
        return upper + backup(2) + lower

    bars = [
        "<attributes><staves>2</staves></attributes>" + hands("C5", "C3"),
        hands("D5", "D3"),
        percent("start", 2, staff=2) + hands("E5", ""),
        percent("start", 1, staff=1) + hands("", ""),
        percent("stop", staff=2) + hands("", ""),
        percent("stop") + hands("", "G3"),
    ]
    found = sorted(row[::2] for part in read(tmp_path, {"Piano": bars}).parts for row in rows(part))
    assert [row for row in found if row[1] > 60] == [[0, 72], [1, 74], [2, 76], [3, 76], [4, 76]]
    assert [row for row in found if row[1] < 60] == [[0, 48], [1, 50], [2, 48], [3, 50], [5, 55]]


WHOLE = "<type>whole</type>"


@pytest.mark.parametrize(
    ("beats", "silence"),
    [
        (3, rest(4, WHOLE)),
        (3, rest(8, "<type>breve</type>")),
        (2, rest(4, attributes='measure="yes"')),
        (6, rest(4, WHOLE)),
    ],
)
@pytest.mark.parametrize("alone", [False, True])
def test_a_whole_bar_rest_lasts_its_bar(tmp_path, beats, silence, alone):
    time = f"<attributes><time><beats>{beats}</beats><beat-type>4</beat-type></time></attributes>"
    tone = note("C", beats)
    parts = {"Cello": [note("C"), time + silence, tone, silence + BACKWARD, tone]}
    parts |= {} if alone else {"Viola": [note("C"), time + tone, tone, tone, tone]}
    assert [bar.quarters for bar in read(tmp_path, parts).bars] == [2, beats, beats, beats] * 2 + [beats]


def test_a_voice_beside_a_long_rest_and_a_rest_of_several_bars(tmp_path):
    bars = [note("C"), rest(4, WHOLE) + backup(2) + note("D"), rest(6), note("E")]
    (part,) = read(tmp_path, {"Cello": bars}, numbers=[1, 2, 3, 6]).parts
    assert list(part.onset_s) == [0, 1, 5]


def only(passes, written):
    return re.sub("<(note|tie|sound)", rf'<\1 time-only="{passes}"', written, count=1)


@pytest.mark.parametrize(
    ("bars", "played"),
    [
        ([only(2, note("C")), note("D") + BACKWARD], [[1, 2, 62], [2, 3, 60], [3, 4, 62]]),
        (
            [only("1, 3", note("C")) + BACKWARD.replace("direction", 'times="3" direction')],
            [[0, 1, 60], [2, 3, 60]],
        ),
        (
            [only(1, note("C")) + only(2, note("E", before=CHORD)) + words("D.C.")],
            [[0, 1, 60], [1, 2, 64]],
        ),
        (
            [rest(2), ending(1, rest(2), '<repeat direction="backward"/>'), ending(2, only(2, note("C")))],
            [[3, 4, 60]],
        ),
        (
            [note("C", 1, after=only(2, TIE)) + note("C", 1, after=only(2, TIED)) + BACKWARD],
            [[0, 0.5, 60], [0.5, 1, 60], [1, 2, 60]],
        ),
        (
            [tempo(60) + only(2, tempo(120)) + note("C"), rest(2) + BACKWARD, note("D")],
            [[0, 2, 60], [4, 5, 60], [6, 7, 62]],
        ),
    ],
)
def test_what_is_for_some_passes_is_played_on_those(tmp_path, bars, played):
    assert rows(read(tmp_path, {"Flute": bars}).parts[0]) == played


@pytest.mark.parametrize(
    ("name", "line", "plucked"),
    [
        ("Violin", "C, L.H. pizz., +, +, C, C", "01100"),
        ("Violin", "pizz. (m.g.), +, C, +, arco, C", "1010"),
        ("Violin", "C, +, C", "010"),
        ("Violin", "pizz., +, C", "10"),
        ("Violin", "pizz., +, C, arco, C", "110"),
        ("Erhu", "left hand pizz., C, C", "10"),
        ("Viola", "l.h. pizz., C, C, arco, C", "110"),
        ("Cello", "pizz., C, ord., C, gezupft, C, norm., C, Pizzicato, C, col legno, C", "101010"),
        ("Cello", "pizz., C, senza pizz., C, pizz., C, coll'arco, C", "1010"),
        ("Cello", "Bartók pizz., C, pizz. ord., C, pos. nat., C, nat., C", "1110"),
        ("Cello", "pizz., C, sul pont., C, ord., C, arco, C", "1110"),
        ("Cello", "quasi pizz., C, C", "00"),
        ("Clarinet", "quasi pizz., C, pizz., C", "00"),
        ("Cor anglais", "pizz., C", "0"),
        ("Soprano", "Vln. pizz., C", "0"),
        ("Horn", "+, C", "00"),
    ],
)
def test_which_notes_are_plucked(tmp_path, name, line, plucked):
    notes = {"C": note("C"), "+": note("D", after="<notations><technical><stopped/></technical></notations>")}
    written = "".join(notes.get(item) or words(item) for item in line.split(", "))
    (part,) = read(tmp_path, {name: [written]}).parts
    assert "".join(map(str, part.mark("plucked").astype(int))) == plucked


def test_a_song_is_two_players_whose_notes_are_found_in_the_notation(tmp_path):
    hands = (
        "<attributes><staves>2</staves></attributes>"
        + note("E")
        + backup(2)
        + note("C3", after="<staff>2</staff>")
    )
    lyric = "<lyric><text>Ich</text></lyric>"
    score = read(
        tmp_path,
        {
            "": [note("G", after=lyric).replace("<note>", "<note id='n3'>"), note("A", before="<cue/>")],
            " ": [hands, note("D")],
        },
    )
    assert score.labels == ("1_voice", "2_piano")
    steps = {
        n.get("id"): n.findtext("pitch/step") for n in ElementTree.fromstring(score.notation).iter("note")
    }
    assert [[steps[f"n{k}"] for k in part.mark("note_id")] for part in score.parts] == [
        ["G"],
        ["E", "D"],
        ["C"],
    ]
    assert len(steps) == 5


@pytest.mark.parametrize("encoding", ["Shift_JIS", "EUC-JP", "UTF-16", "UTF-32", "utf-8-sig", "GB18030"])
def test_declared_encodings(tmp_path, encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?>' + document(
        {"フルート": [words("\x0b") + note("A")]}
    )
    (tmp_path / "a.xml").write_bytes(text.encode(encoding))
    (part,) = read_score(tmp_path / "a.xml").parts
    assert (part.name, part.instrument) == ("フルート", "flute")


def test_timewise(tmp_path):
    bars = "".join(
        f'<measure><part id="a">{note(k, 4)}</part><part id="b">{note("C3", 4)}</part></measure>'
        for k in "CD"
    )
    (tmp_path / "a.xml").write_text(f"<score-timewise>{bars}</score-timewise>")
    assert [list(part.pitch) for part in read_score(tmp_path / "a.xml").parts] == [[60, 62], [48, 48]]


def test_a_score_past_a_limit_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.delattr(document_module, "fromstring")
    with pytest.raises(InputError, match="17 parts; the limit is 16"):
        read(tmp_path, {f"Violin {k}": [note("C")] for k in range(17)})


@pytest.mark.parametrize(
    ("bar", "cause"),
    [
        (note("C", "long"), 'bar 1 of "Oboe" cannot be read'),
        (note("H"), "lacks its step"),
        (note("C", 1e9), "hours"),
        (note("C") + '<barline><repeat direction="backward" times="999999999"/></barline>', "more bars"),
    ],
)
def test_nonsense_is_refused(tmp_path, bar, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, {"Oboe": [bar]})


def test_chords_are_voices_and_chord_symbols_are_not(tmp_path):
    harmony = "<harmony><root><root-step>F</root-step></root><kind>major</kind></harmony>"
    score = read(tmp_path, {"Horns": [harmony + note("C") + note("G", before="<chord/>")]})
    assert [rows(part) for part in score.parts] == [[[0, 1, 67]], [[0, 1, 60]]]
    assert "no tempo" in score.notices[0]


def test_compressed_and_truncated(tmp_path):
    path = tmp_path / "a.mxl"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        listing = '<container><rootfiles><rootfile full-path="b.xml"/></rootfiles></container>'
        archive.writestr("META-INF/container.xml", listing)
        archive.writestr("b.xml", document({"Tuba": [note("C")]}))
    assert rows(read_score(path).parts[0]) == [[0, 1, 60]]
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"a\.mxl is truncated"):
        read_score(path)


def voiced(voice, *notes, staff=1):
    return "".join(
        x.replace("</note>", f"<voice>{voice}</voice><staff>{staff}</staff></note>") for x in notes
    )


def sung(name, quarters=2, verse=1, after=""):
    return note(name, quarters, after=f'{after}<lyric number="{verse}"><text>la</text></lyric>')


def voices_of(tmp_path, parts, instruments=None):
    (tmp_path / "a.musicxml").write_text(document(parts))
    score = read_score(tmp_path / "a.musicxml", instruments)
    return [(part.instrument, part.pitch.tolist()) for part in score.parts]


@pytest.mark.parametrize("kind", ["ossia", "cue", "alternate"])
def test_a_staff_that_is_not_regular_is_not_played(tmp_path, kind):
    staves = f'<staves>2</staves><staff-details number="2"><staff-type>{kind}</staff-type></staff-details>'
    bar = f"<attributes>{staves}</attributes>" + note("G") + backup(2) + voiced(5, note("B"), staff=2)
    assert voices_of(tmp_path, {"Solo": [bar, note("A")]}) == [("any", [67, 69])]


@pytest.mark.parametrize(
    "other",
    [
        voiced(2, sung("G", 1, 2), sung("G", 1, 2)),
        voiced(2, *(sung(x, 1, 2, '<type size="cue">quarter</type>') for x in "EF")),
        voiced(2, sung("G", 1, 2), sung("F", 1, 2)),
    ],
)
def test_another_verses_rhythm_is_no_second_singer(tmp_path, other):
    bars = [sung("G") + backup(2) + other, *[sung("A")] * 9]
    assert voices_of(tmp_path, {"Voice": bars}) == [("voice", [67, *[69] * 9])]


@pytest.mark.parametrize("instruments", [["soprano", "alto"], ["violin", "viola"]])
def test_players_on_one_staff_keep_their_voices_through_rests_and_crossings(tmp_path, instruments):
    rest = "<note><rest/><duration>2</duration></note>"
    pairs = [(sung("C5"), "E"), (rest, "G"), (sung("D"), "A"), (sung("B"), "B")]
    bars = [upper + backup(2) + voiced(2, sung(lower, verse=2)) for upper, lower in pairs]
    found = voices_of(tmp_path, {"Part": [*bars, sung("C5") + note("F", before=CHORD)]}, instruments)
    assert found == [(instruments[0], [72, 62, 71, 72]), (instruments[1], [64, 67, 69, 71, 65])]


@pytest.mark.parametrize("instruments", [None, "flute,oboe,cello", "flute,any,cello", "flute,cello"])
def test_a_tacet_part_is_named_and_may_be_given_an_instrument(tmp_path, instruments):
    parts = {
        "Flute": [note("C5")],
        "Oboe": ["<note><rest/><duration>2</duration></note>"],
        "Vc": [note("C3")],
    }
    assert voices_of(tmp_path, parts, instruments) == [("flute", [72]), ("cello", [48])]
    assert any('"Oboe" has no notes' in x for x in read_score(tmp_path / "a.musicxml", instruments).notices)


@pytest.mark.parametrize(
    ("start", "method", "message"),
    [
        ('<!DOCTYPE x [<!ENTITY a "b">]>', zipfile.ZIP_DEFLATED, "declares entities"),
        ('<!DOCTYPE x [<!ATTLIST note a CDATA "b">]>', zipfile.ZIP_STORED, "declares entities"),
        ("", zipfile.ZIP_BZIP2, "neither stored nor deflated"),
        ("", zipfile.ZIP_LZMA, "neither stored nor deflated"),
    ],
)
def test_what_could_unfold_without_bound_is_refused(tmp_path, start, method, message):
    with zipfile.ZipFile(tmp_path / "a.mxl", "w", method) as archive:
        archive.writestr("a.xml", start + document({"Flute": [note("C")]}))
    with pytest.raises(InputError, match=message):
        read_score(tmp_path / "a.mxl")


@pytest.mark.parametrize("opening", ["", words("Presto")])
def test_a_parts_file_without_a_metronome_mark_takes_anothers(tmp_path, opening):
    parts = {
        "Cello": [opening + note("C3"), note("D3")],
        "Flute": [tempo(60) + note("C"), tempo(30) + note("D")],
    }
    for name, bars in parts.items():
        (tmp_path / f"{name}.xml").write_text(document({name: bars}))
    score = read_score([tmp_path / f"{name}.xml" for name in parts])
    assert rows(score.parts[0]) == [[0, 2, 48], [2, 6, 50]]
    assert [bar.end_s for bar in score.bars] == [2, 6]
    assert score.notices == ("Cello.xml: it takes the tempo of Flute.xml.",)


def altered(name, alter="", sign="", quarters=1, after=""):
    text = note(name, quarters, after=after + (sign and f"<accidental>{sign}</accidental>"))
    return text.replace("<octave>", f"<alter>{alter}</alter><octave>") if alter else text


@pytest.mark.parametrize(
    ("bars", "pitches"),
    [
        ([altered("E", "-0.5") + altered("F", "0.5"), altered("C", "1.5")], [63.5, 65.5, 61.5]),
        ([altered("A", "-0.33") + altered("B", "-0.22", "quarter-flat")], [68.67, 70.78]),
        ([altered("E", sign="quarter-flat") + note("E", 1), note("E")], [63.5, 63.5, 64]),
        ([altered("F", "1", "three-quarters-sharp") + altered("F", sign="natural")], [66.5, 65]),
        ([altered("B", sign="slash-flat") + altered("E", "-1", "slash-flat")], [70.5, 63]),
        ([altered("E", "", "koron", 2, TIE), note("E", 1, after=TIED) + note("E", 1)], [63.5, 64]),
    ],
)  # fmt: skip
def test_microtones_are_kept(tmp_path, bars, pitches):
    assert read(tmp_path, {"Violin": bars}).parts[0].pitch.tolist() == pitches


def test_a_trill_to_a_quarter_tone(tmp_path):
    sign = ornament("<trill-mark/><accidental-mark>quarter-flat</accidental-mark>")
    (part,) = read(tmp_path, {"Violin": [note("D", after=sign)]}).parts
    assert part.pitch.tolist() == [62] and part.mark("other_pitch").tolist() == [63.5]
