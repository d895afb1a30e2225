import numpy as np
import pretty_midi
import pytest

from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.io.results.performance import write_performance


def read_back(estimate, tmp_path):
    write_performance(estimate, tmp_path / "performance.mid")
    return pretty_midi.PrettyMIDI(str(tmp_path / "performance.mid")).instruments


def held(events, time_s):
    return events[np.searchsorted([event.time for event in events], time_s, side="right") - 1]


@pytest.mark.parametrize(("slip", "bend_range"), [(0, 2), (-12, 24)])
@pytest.mark.parametrize("offset_s", [0.0, 1e-5, -1e-5, 0.01])
def test_bends_give_the_pitch_curve(make_estimate, tmp_path, slip, bend_range, offset_s):
    edges_s = np.array([3, 20, 21, 50, 90]) * FRAME_S + offset_s  # legato, and on or beside frame centres
    part = Part("Скрипка", "violin", edges_s[:-1], edges_s[1:], np.array([60, 67, 67, 55]))
    estimate = make_estimate(sources=1, score=Score((part,)), start_s=1.7)
    written = part.pitch_at(estimate.frame_time_s)
    played = written + 0.4 * np.sin(35 * estimate.frame_time_s) + slip * (np.arange(94) > 70)
    estimate.params.f0_hz[0] = pretty_midi.note_number_to_hz(played)
    (track,) = read_back(estimate, tmp_path)
    declaration = [(change.number, change.value) for change in track.control_changes[:4]]
    assert declaration == [(101, 0), (100, 0), (6, bend_range), (38, 0)]
    assert track.program == 40 and [note.pitch for note in track.notes] == [60, 67, 67, 55]
    for frame in np.flatnonzero(written >= 0):
        time_s = 1.7 + frame * FRAME_S
        (note,) = [note for note in track.notes if note.start <= time_s < note.end]
        bend = pretty_midi.pitch_bend_to_semitones(held(track.pitch_bends, time_s).pitch, bend_range)
        assert note.pitch + bend == pytest.approx(played[frame], abs=0.003)


def test_expression_keeps_the_balance(make_estimate, tmp_path):
    tracks = read_back(make_estimate(sources=8), tmp_path)
    assert len(tracks) == 8 and not any(track.is_drum for track in tracks)
    values = np.array([held(track.control_changes, 0.5).value for track in tracks])
    np.testing.assert_allclose(40 * np.log10(values / 127), -3 * np.arange(8), atol=0.3)
