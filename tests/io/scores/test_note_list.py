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
    ],
)
def test_doubtful_lists_are_refused(tmp_path, text, cause):
    (tmp_path / "notes.txt").write_text(text)
    with pytest.raises(InputError, match=f"notes.txt.*{cause}"):
        read_score(tmp_path / "notes.txt")
