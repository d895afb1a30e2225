import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.results.parameters import read_parameters

HEADER = "time_s,f0_hz,loudness_db,score_pitch,timbre_0\n"
ROWS = ["0.0,440.125,-20.5,69,1e-05\n", "0.032,1046.5,-21.0,69,-0.25\n", "0.064,220.0,-90.0,-1,1.125\n"]
PLAIN = HEADER + "".join(ROWS)
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def each_line(edit):
    return "".join(edit(line) + "\n" for line in PLAIN.splitlines())


def read(tmp_path, content):
    path = tmp_path / "1_violin.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_parameters(path, np.arange(3) * 0.032, np.array([69, 69, -1]), features=1)


SAVED_AS = {
    "semicolons and decimal commas": GERMAN,
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.split()),
    "thousands": GERMAN.replace("1046,5", "1.046,5"),
    "sep line": "sep=;\n" + GERMAN,
    "BOM and CRLF": "\ufeff" + PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "title in Latin-1": ("Geige, geändert,,,\n\n" + PLAIN).encode("latin-1"),
    "blank rows": PLAIN.replace("\n", "\n,,,,\n\n"),
    "totals": PLAIN + "Mean,568.9,-43.8,,\n",
    "reordered columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "extra columns": each_line(lambda line: f'remark,{line},"a, b",'),
    "retyped header": "Time (s), F0 (Hz), Loudness dB ,SCORE_PITCH,timbre 0\n" + "".join(ROWS),
    "sorted rows": HEADER + "".join(ROWS[::-1]),
    "rounded times": PLAIN.replace("0.032", "0.03").replace("0.064", "0.06"),
    "scientific times": PLAIN.replace("0.032", "3.2E-02").replace("0.064", "6.4E-02").replace("0.0,", "0,"),
    "typographic minus": PLAIN.replace("-2", "−2"),
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_spreadsheet_dialects_give_the_same_values(tmp_path, name):
    table = read(tmp_path, SAVED_AS[name])
    expected = [[440.125, 1046.5, 220], [-20.5, -21, -90], [1e-5, -0.25, 1.125]]
    np.testing.assert_array_equal(np.column_stack(table.params).T, np.float32(expected))
    assert table.notices == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("1046.5", "#REF!"), "line 3: f0_hz is '#REF!'"),
        ("\n\n" + PLAIN.replace("1046.5", ""), "line 5: f0_hz is empty"),
        (PLAIN.replace("1046.5", "=B2*2"), "line 3.*formula"),
        (PLAIN.replace("1046.5", "-3"), "line 3: f0_hz is '-3'.*above 0"),
        (PLAIN.replace("1046.5", '"1,046"'), "line 3.*two readings"),
        (GERMAN.replace("1046,5", "1.046"), "line 3.*two readings"),
        (GERMAN.replace("1046,5", "1.046.502"), "line 3: f0_hz is '1.046.502'"),
        (PLAIN.replace("1046.5", "1046,5"), "line 3: 6 cells under 5"),
        (PLAIN.replace("-21.0", "nan"), "line 3: loudness_db is 'nan'.*finite"),
        (PLAIN.replace("-21.0", "900"), "line 3: loudness_db is '900'"),
        (PLAIN.replace("-0.25", "1e99"), "line 3: timbre_0"),
        (PLAIN.replace(ROWS[1], ""), "2 of 3 rows.*0.032"),
        (PLAIN.replace("0.032", "#N/A"), "line 3: time_s is '#N/A'"),
        (PLAIN + ROWS[1], "line 5.*same frame"),
        (PLAIN.replace("0.064", "64"), "line 4.*outside"),
        (PLAIN.replace("timbre_0", "f0_hz"), "more than one column is named f0_hz"),
        (PLAIN.replace("timbre_0", "colour"), "no column is named timbre_0"),
        (HEADER, "0 of 3 rows"),
        ("".join(ROWS), "no header"),
        (b"PK\x03\x04", "Export it as CSV"),
    ],
)
def test_errors_name_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=f"1_violin.csv.*{message}"):
        read(tmp_path, content)


def test_editing_the_written_pitch_is_pointed_out(tmp_path):
    assert "no effect" in read(tmp_path, PLAIN.replace(",69,", ",71,")).notices[0]
