"""Each way to edit a level moves the MIDI file's notes by as much."""

import dataclasses

import numpy as np
import pretty_midi
import pytest

from ddspmm_jax.core.score import Score
from ddspmm_jax.editing.edit_list import Edit, apply_edits
from ddspmm_jax.editing.edits import change_gain
from ddspmm_jax.io.results.estimate import load_estimate
from ddspmm_jax.io.results.performance import write_performance


@pytest.fixture(scope="module")
def quartet(make_estimate):
    """Two lines, a piano with velocities, and a harp without."""
    estimate = make_estimate(sources=4)
    violin, cello, third, fourth = estimate.score.parts
    piano = dataclasses.replace(third.marked(velocity=np.array([40, 64, 120])), instrument="piano")
    harp = dataclasses.replace(fourth, instrument="harp")
    return dataclasses.replace(estimate, score=Score((violin, cello, piano, harp)))


def read(path):
    return pretty_midi.PrettyMIDI(str(path)).instruments


def levels_db(path):
    """[players, notes], from velocity, volume and expression."""

    def level(track, note):
        controls = {7: 100, 11: 127}
        controls |= {x.number: x.value for x in track.control_changes if x.time < note.start + 0.4}
        return note.velocity * controls[7] * controls[11]

    return 40 * np.log10([[level(track, note) for note in track.notes] for track in read(path)])


def note_levels_db(estimate):
    return estimate.params.loudness_db[:, [15, 47, 78]]


@pytest.mark.parametrize(
    ("edits", "lowered_db"),
    [
        ([Edit(0, gain_db=3)], 0),
        ([Edit(0, gain_db=-6)], 0),
        ([Edit(1, start_s=1, end_s=2, gain_db=11)], 0),
        ([Edit(0, note=1, gain_db=15)], 6.7),
        ([Edit(2, gain_db=4)], 0),
        ([Edit(2, gain_db=12)], 6.9),
        ([Edit(3, gain_db=12)], 0),
        ([Edit(source, gain_db=5) for source in range(4)], 0),
        ([Edit(2, gain_db=20), Edit(2, gain_db=-60), Edit(2, gain_db=38)], 0),
        ([Edit(2, gain_db=0.1)] * 9, 0),
    ],
)
def test_every_note_moves_by_its_edits(quartet, tmp_path, edits, lowered_db):
    edited = apply_edits(quartet, edits)
    write_performance(quartet, tmp_path / "before.mid")
    notices = write_performance(edited, tmp_path / "after.mid")
    moved_db = levels_db(tmp_path / "after.mid") - levels_db(tmp_path / "before.mid")
    assert moved_db + lowered_db == pytest.approx(note_levels_db(edited) - note_levels_db(quartet), abs=0.35)
    assert [f"{lowered_db} dB lower" in notice for notice in notices] == [True] * bool(lowered_db)


def test_edits_made_in_several_sittings_add_up(quartet, tmp_path):
    outputs = ["parameters", "midi"]
    change_gain(change_gain(quartet, 2, 20), 0, 2).save(tmp_path / "raised", outputs=outputs)
    change_gain(load_estimate(tmp_path / "raised"), 2, -20).save(tmp_path / "back", outputs=outputs)
    violin, _, piano, _ = read(tmp_path / "back/performance.mid")
    assert [note.velocity for note in piano.notes] == [40, 64, 120]
    assert [note.velocity for note in violin.notes] == [112] * 3


@pytest.mark.parametrize("source", range(4))
def test_a_muted_note_is_left_out_whatever_follows(quartet, tmp_path, source):
    edits = [Edit(source, note=1, mute=True), Edit(source, gain_db=15)]
    write_performance(apply_edits(quartet, edits), tmp_path / "a.mid")
    assert [len(track.notes) for track in read(tmp_path / "a.mid")] == [3 - (k == source) for k in range(4)]
