import dataclasses
import json

import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import Score
from ddspmm_jax.editing.edit_list import (
    Edit,
    apply_edits,
    edits_from_json,
    edits_to_json,
    load_edits,
    write_list,
)
from ddspmm_jax.estimates.notes import measure_notes


def measured(estimate, field, voice=0):
    return [getattr(note, field) for note in measure_notes(estimate, voice)]


def test_edits_of_notes_and_spans_compose(make_estimate):
    edits = [
        Edit(0, note=0, cents=-30, vibrato=0.5),
        Edit(0, note=1, retune=1),
        Edit(0, start_s=61.0, gain_db=-6),
        Edit(0, note=2, gain_db=2),
    ]
    edited = apply_edits(make_estimate(start_s=60.0), edits)
    assert measured(edited, "intonation_cents") == pytest.approx([-18, 0, 12], abs=1)
    assert measured(edited, "vibrato_cents") == pytest.approx([15, 30, 30], abs=1)
    assert measured(edited, "level_db") == pytest.approx([-20, -26, -24])
    assert edited.score.parts[0].pitch.tolist() == [76, 78, 80]


def test_a_notes_edit_leaves_long_rests_alone(make_estimate):
    estimate = make_estimate(sources=1)
    estimate = dataclasses.replace(estimate, score=Score((estimate.score.parts[0].take([1]),)))
    moved = apply_edits(estimate, Edit(0, note=0, cents=9)).params.f0_hz != estimate.params.f0_hz
    assert estimate.frame_time_s[moved[0]][[0, -1]] == pytest.approx([0.95, 2.05], abs=0.032)


def test_a_transposed_trill_keeps_its_marks(make_estimate):
    estimate = make_estimate()
    marks = {"other_pitch": [78, 76, -1], "extra": [False, True, False], "departure": [0, 2, 0]}
    part = dataclasses.replace(estimate.score.parts[0], marks={k: np.array(x) for k, x in marks.items()})
    estimate = dataclasses.replace(estimate, score=Score((part, estimate.score.parts[1])))
    for edit in Edit(0, note=0, semitones=-3), Edit(0, end_s=2.2, semitones=-3):
        moved = apply_edits(estimate, edit).score.parts[0]
        assert (moved.pitch - moved.mark("departure")).tolist() == [73, 73, 80]
        assert moved.mark("other_pitch").tolist() == [75, 73, -1]


def test_a_saved_list_loads_as_it_was(tmp_path):
    edits = [
        Edit(np.int64(1), note=0, cents=np.float32(2.5)),
        Edit(0, start_s=0, mute=True, instrument="oboe"),
    ]
    write_list(edits_to_json(edits), tmp_path / "é.json")
    assert load_edits(tmp_path / "é.json") == edits
    assert json.loads((tmp_path / "é.json").read_text())["edits"][0] == {"source": 1, "note": 0, "cents": 2.5}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('{"cents": 3}', 'no "source"'),
        ('{"source": 0, "cent": 3}', "Edit 1 has 'cent'"),
        ('{"source": 0, "cents": NaN}', "Edit 1: The detuning"),
        ('{"source": 0, "gain_db": "3"}', "The gain"),
        ('{"source": 0, "note": 1.5}', "whole number"),
        ('{"source": 0, "mute": "no"}', "true or false"),
        ('{"source": 0, "start_s": 2, "end_s": 1}', "End it later"),
        ('{"source": 0, "start_s": 3}', "runs from 0 to 3 s"),
        ('{"source": 0, "note": 3}', "no note of index 3"),
        ('{"source": 0, "voice": 1}', "no voice of index 1"),
        ('{"source": 2}', "no source"),
        ("{", "not JSON"),
        ('], "format_version": 2, "more": [', "Upgrade"),
        ('], "edits": 3, "more": [', "looks like"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(make_estimate, tmp_path, row, message):
    (tmp_path / "edits.json").write_text(f'{{"format_version": 1, "edits": [{row}]}}')
    with pytest.raises(InputError, match=message):
        apply_edits(make_estimate(), tmp_path / "edits.json")


def test_a_whole_number_may_have_a_point():
    stored = {"format_version": 1.0, "edits": [{"source": 1.0, "voice": 0.0, "note": 2.0, "cents": 5}]}
    (edit,) = edits_from_json(stored)
    assert (edit.source, edit.voice, edit.note) == (1, 0, 2) and isinstance(edit.note, int)
    with pytest.raises(InputError, match="whole number"):
        edits_from_json(stored | {"edits": [{"source": 1, "note": 2.5}]})
