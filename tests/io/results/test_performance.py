import dataclasses

import mido
import numpy as np
import pretty_midi
import pytest

from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Bar, Part, Score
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


def test_bar_lines_fall_where_they_were_played(make_estimate, tmp_path):
    estimate = make_estimate(sources=1)
    bars = (
        Bar(1, 0, 0.0, 1.2, 3.0, (3, 4)),
        Bar(2, 1, 1.2, 2.1, 3.0, (3, 4)),
        Bar(3, 2, 2.1, 3.0, 2.0, (2, 4)),
    )
    part = dataclasses.replace(estimate.score.parts[0], marks={"played": np.array([True, False, True])})
    (track,) = read_back(dataclasses.replace(estimate, score=Score((part,), bars=bars)), tmp_path)
    np.testing.assert_allclose([note.start for note in track.notes], [0.05, 2.05], atol=1e-3)
    downbeats_s = pretty_midi.PrettyMIDI(str(tmp_path / "performance.mid")).get_downbeats()
    np.testing.assert_allclose(downbeats_s[:3], [0, 1.2, 2.1], atol=1e-3)


def as_players(estimate, voices, **changes):
    parts = [
        dataclasses.replace(part, voice=k % voices, pitch=np.full(3, 30 + k), **changes)
        for k, part in enumerate(estimate.score.parts)
    ]
    return dataclasses.replace(estimate, score=Score(tuple(parts)))


@pytest.mark.parametrize(("players", "voices", "channels"), [(16, 2, 32), (2, 17, 30)])
def test_no_two_players_share_a_channel(make_estimate, tmp_path, players, voices, channels):
    estimate = make_estimate(sources=players * voices, recording=None)
    write_performance(as_players(estimate, voices), tmp_path / "a.mid")
    tracks, places = mido.MidiFile(tmp_path / "a.mid").tracks[1:], []
    for track in tracks:
        port = next((message.port for message in track if message.type == "midi_port"), 0)
        notes = [message for message in track if message.type == "note_on"]
        assert len(notes) == 3 * voices and all(note.channel != 9 for note in notes)
        places += {(port, note.channel) for note in notes}
    assert len(tracks) == players and len(places) == len(set(places)) == channels


def test_a_piano_has_plain_notes_with_their_velocities(make_estimate, tmp_path):
    estimate = as_players(make_estimate(), 2, instrument="piano", marks={"velocity": np.array([20, 64, 127])})
    upper, lower = estimate.score.parts
    # The lower voice strikes the key that the upper one holds.
    lower = dataclasses.replace(lower, onset_s=lower.onset_s + 0.3, pitch=np.array([30, 31, 31]))
    (track,) = read_back(dataclasses.replace(estimate, score=Score((upper, lower))), tmp_path)
    notes = sorted((round(n.start, 2), round(n.end, 2), n.pitch, n.velocity) for n in track.notes)
    assert notes[:4] == [
        (0.05, 0.35, 30, 20),
        (0.35, 0.95, 30, 20),
        (1.05, 1.95, 30, 64),
        (1.35, 1.95, 31, 64),
    ]
    assert len(notes) == 6 and not track.pitch_bends and not track.control_changes
