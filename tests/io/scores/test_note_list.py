import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.scores.reading import read_score

URMP = "0.250\t\t438.700\t\t0.500\n0.750\t\t1174.659\t\t1.250\n"
FORMS = {
    "urmp": URMP.encode(),
    "windows": URMP.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": URMP.encode("utf-16"),
    "decimal commas": b"Anfang;H\xf6he;Dauer\n0,25;440;0,5\n;;\n0,75;1.174,66;1,25\n",
    "quoted": b'"0.25","440","0.5"\n"0.75","1,174.66","1.25"',
    "title and footer": b"2nd violin, take 3\n# a comment\n0.25 440 .5\n7.5e-1  1175 1.25\nEnd of list\n",
    "tabs, then spaces": b"0.25\t440\t0.5\n0.75 1175 1.25\n",
    "comma and space": b"0.25, 440, 0.5\n0.75, 1174.659, 1.25\n",
    "unsorted, with a rest": b"0.75, 1175, 1.25\n0, 0, 0.25\n0.25, 440, 0.52\n",
    "named columns": b",midi_pitch,start (ms),end (ms)\n0,69,250,750\n1,86,750,2000\n",
    "Basic Pitch": b"start_time_s,end_time_s,pitch_midi,velocity,pitch_bend\n0.75,2,86,70"
    + b",-1" * 300
    + b"\n0.25,0.75,69,64\n",
    "two bends": b"start_ms,end_ms,pitch_midi,velocity,pitch_bend\n250,750,69,64,1,1\n750,2000,86,70,0\n",
    "empty cells": b"Velocity;Note;Remark;Start;End\n;69;soft;0,25;0,75\n80;86;;0,75;2\n",
    "MIDI numbers as pitch": b"onset,pitch,duration\n0.25,69,0.5\n0.75,86,1.25\n",
    "a remark under the header": b"end,start,midi\nfirst take,,\n0.75,0.25,69\n2,0.75,86\n",
    "a row index": b"onset hz duration\n1 0.25 440 0.5\n2 0.75 1175 1.25\n",
    "units apart": b"onset (ms) pitch (Hz) duration (ms)\n250 440 500\n750 1175 1250\n",
    "a column of text": b"0.25\t440\t0.5\tA4\n0.75\t1175\t1.25\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_form_equals_its_clean_twin(tmp_path, form):
    path = tmp_path / "Notes_1_vn_01_Air.txt"
    path.write_bytes(FORMS[form])
    (part,) = read_score(path).parts
    assert part.instrument == "violin"
    assert [list(part.onset_s), list(part.offset_s), list(part.pitch)] == [
        [0.25, 0.75],
        [0.75, 2.0],
        [69, 86],
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n/a 440 0.25\n" + URMP, "line 1: cannot read"),
        (URMP + "2.0\t\t44", "line 3: cannot read"),
        (URMP + "then\n" + URMP, "line 3: cannot read"),
        (URMP + "#N/A\t440\t1", "line 3: cannot read"),
        (URMP + "2 nan 1", "line 3: a value is missing"),
        (URMP + "2 440 -1", "line 3: .* negative"),
        (URMP + "2 440 1 1", "different columns"),
        ("0 0.5 440\n", "line 1: the pitch is not between"),
        ("0 60 1\n1 62 1\n", "MIDI numbers or Hz"),
        ("".join(f"{k} 440 {k + 1}\n" for k in range(5)), "offsets or durations"),
        ("0.01 440\n0.02 441\n", "line 1: cannot read"),
        ("onset hz duration\n", "no rows"),
        ("start,end,midi,velocity,pitch_bend\n,2,76,70,1,1,1\n", "line 2: cannot read"),
        ("start;duration;pitch;velocity;player\nn/a;1;72;60;oboe\n1;1;74;60;oboe\n", "line 2: cannot read"),
        ("onset pitch duration\n0 55 1\n1 73 1\n", "MIDI numbers or Hz"),
        ("onset,hz,duration\n250,440,500\n", "milliseconds"),
        ("onset,hz,duration,velocity\n0,440,1,64\n1,,1,64\n", "line 3: cannot read"),
        ("onset,hz,duration,player\n0,440,1,oboe\n1,440,1,\n", "line 3: no player"),
    ],
)
def test_doubtful_lists_are_refused(tmp_path, text, cause):
    (tmp_path / "notes.txt").write_text(text)
    with pytest.raises(InputError, match=f"notes.txt.*{cause}"):
        read_score(tmp_path / "notes.txt")


@pytest.mark.parametrize(
    ("header", "first", "second", "instruments"),
    [
        ("Start;Duration;Pitch;Velocity;Instrument", "{};1;{};60;violin", "{};1;{};55;Cello", "violin cello"),
        ("Part,Onset,Note,Length", "Flute 1,{},{},1", "Flute 2,{},{},1", "flute flute"),
        ("track\tinstrument\ttime\tmidi\tdur", "1\toboe\t{}\t{}\t1", "2\toboe\t{}\t{}\t1", "oboe oboe"),
        ("onset midi duration player", "{} {} 1 French horn", "{} {} 1 double bass", "horn double_bass"),
        ("voice,onset,midi,duration", "Soprano,{},{},1", "Tenor,{},{},1", "soprano tenor"),
        ("source,onset_s,score_pitch,duration_s", "1,{},{},1", "2,{},{},1", "any any"),
    ],
)
def test_a_column_tells_the_players_apart(tmp_path, header, first, second, instruments):
    rows = [first.format(0, 72), second.format(0, 48), first.format(1, 74).upper(), second.format(1.5, 50)]
    (tmp_path / "notes.csv").write_text("\n".join([header, *rows]))
    score = read_score(tmp_path / "notes.csv")
    assert [part.instrument for part in score.highest] == instruments.split()
    assert [list(part.pitch) for part in score.parts] == [[72, 74], [48, 50]]
    assert [list(part.mark("note_id")) for part in score.parts] == [[0, 2], [1, 3]]


@pytest.mark.parametrize(
    ("heading", "values", "pitches"),
    [("midi", (62, 63.5), [62, 63.5]), ("hz", (440, 452.89), [69, 69.5]), ("hz", (443, 453.1), [69, 70])],
)
def test_written_quarter_tones_are_kept_and_played_pitches_rounded(tmp_path, heading, values, pitches):
    (tmp_path / "notes.csv").write_text("onset,{},duration\n0,{},1\n1,{},1\n".format(heading, *values))
    assert read_score(tmp_path / "notes.csv").parts[0].pitch.tolist() == pitches
