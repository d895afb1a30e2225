import zipfile

import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.scores.reading import read_score

FORWARD = '<barline location="left"><repeat direction="forward"/></barline>'
BACKWARD = '<barline location="right"><repeat direction="backward"/></barline>'


def note(step, quarters=2, before="", after=""):
    pitch = f"<pitch><step>{step}</step><octave>4</octave></pitch>"
    return f"<note>{before}{pitch}<duration>{quarters}</duration>{after}</note>"


def tempo(rate):
    words = "<direction-type><words>Andante</words></direction-type>"
    return f'<direction>{words}<sound tempo="{rate}"/></direction>'


def ending(number, bar, repeat=""):
    start = f'<barline location="left"><ending number="{number}" type="start"/></barline>'
    return f'{start}{bar}<barline location="right"><ending number="{number}" type="stop"/>{repeat}</barline>'


def document(parts, transpose=""):
    """Bars of 2/4 by part name. The first part is the one that transposes."""
    listed = body = ""
    for k, (name, bars) in enumerate(parts.items()):
        time = "<divisions>1</divisions><time><beats>2</beats><beat-type>4</beat-type></time>"
        bars = [f"<attributes>{time}{'' if k else transpose}</attributes>{bars[0]}", *bars[1:]]
        listed += f'<score-part id="P{k}"><part-name>{name}</part-name></score-part>'
        measures = "".join(f'<measure number="{i + 1}">{bar}</measure>' for i, bar in enumerate(bars))
        body += f'<part id="P{k}">{measures}</part>'
    return f'<score-partwise version="4.0"><part-list>{listed}</part-list>{body}</score-partwise>'


def read(tmp_path, parts, transpose=""):
    (tmp_path / "a.musicxml").write_text(document(parts, transpose), encoding="utf-8")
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


def test_da_capo(tmp_path):
    fine, again = (
        f"<direction><direction-type><words>{words}</words></direction-type></direction>"
        for words in ("Fine", "D.C. al Fine")
    )
    assert list(read(tmp_path, {"Oboe": [note("C") + fine, note("D") + again]}).parts[0].pitch) == [
        60,
        62,
        60,
    ]


def test_chords_are_voices_and_chord_symbols_are_not(tmp_path):
    symbol = "<harmony><root><root-step>F</root-step></root><kind>major</kind></harmony>"
    score = read(tmp_path, {"Horns": [symbol + note("C") + note("G", before="<chord/>")]})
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
