import dataclasses

import numpy as np
import pytest
import soundfile

from ddspmm_jax.cli import main
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.editing.edit_list import Edit, edits_to_json, write_list
from ddspmm_jax.editing.remix import remix


@pytest.fixture(scope="module")
def result(duet_estimate, tmp_path_factory):
    score, folder = duet_estimate.score, tmp_path_factory.mktemp("render") / "result"
    parts = [
        dataclasses.replace(part, marks={"note_id": 100 * k + np.arange(len(part.pitch))})
        for k, part in enumerate(score.parts)
    ]
    dataclasses.replace(duet_estimate, score=dataclasses.replace(score, parts=tuple(parts))).save(folder)
    return folder


@pytest.mark.parametrize(
    ("arguments", "edit"),
    [
        (["--detune=1:40", "--span=4:6"], Edit(0, cents=40, start_s=4, end_s=6)),
        (["--gain=\N{MINUS SIGN}6", "--note=102"], Edit(1, note=2, gain_db=-6)),
        (["--mute=cello", "--span=:2", "--stems"], Edit(1, mute=True, end_s=2)),
    ],
)
def test_flags_follow_a_saved_list_into_the_remix(result, tmp_path, arguments, edit):
    write_list(edits_to_json([saved := Edit(0, note=1, vibrato=0)]), tmp_path / "edits.json")
    main.run(
        ["render", f"--estimate={result}", f"--out={tmp_path}", f"--edits={tmp_path}/edits.json", *arguments]
    )
    written = soundfile.read(tmp_path / "remix.wav", always_2d=True)[0]
    np.testing.assert_array_equal(written, remix(result, [saved, edit]).samples)
    assert (tmp_path / "stems/2_cello.wav").exists() == ("--stems" in arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--span=4-10"], "START:END"),
        (["--span=10:4"], "End it later"),
        (["--span=40:50"], "outside the estimate"),
        (["--span=1:2", "--stretch=2"], "cannot confine"),
        (["--note=102"], "note_id '102'"),
        (["--gain=2,5"], "Write 2.5 with a point"),
        (["--gain=1:-2,5,2:3"], "Write 2.5 with a point"),
        (["--vibrato=,5"], "Write .5 with a point"),
    ],
)
def test_a_bad_span_note_or_number_is_named_and_nothing_is_written(result, tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        main.run(["render", f"--estimate={result}", f"--out={tmp_path}/out", "--detune=1:9", *arguments])
    assert not list(tmp_path.iterdir())
