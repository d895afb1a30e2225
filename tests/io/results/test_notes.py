import csv
import dataclasses

import numpy as np
import pytest

from ddspmm_jax.core.score import Bar, Part, Score
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.estimates.notes import measure_notes
from ddspmm_jax.io.results.bars import write_bars
from ddspmm_jax.io.results.notes import write_notes
from ddspmm_jax.web.report.players import describe_players
from ddspmm_jax.web.report.pulse import find_pulse


def measure(estimate, duration_s, cents):
    """One A4 that begins at time 0."""
    part = Part("", "violin", np.array([0.0]), np.array([duration_s]), np.array([69]))
    estimate.params.f0_hz[0] = midi_to_hz(69 + cents / 100)
    estimate.params.loudness_db[0] = -20
    return measure_notes(dataclasses.replace(estimate, score=Score((part,))), 0)[0]


def test_table(make_estimate, tmp_path):
    write_notes(make_estimate(tuning_cents=8.0), tmp_path / "notes.csv")
    table = np.genfromtxt(tmp_path / "notes.csv", delimiter=",", names=True)
    expected = {
        "source": [1, 1, 1, 2, 2, 2], "onset_s": [0.05, 1.05, 2.05] * 2, "duration_s": 0.9,
        "score_pitch": [76, 78, 80, 69, 71, 73], "intonation_cents": 12, "level_db": [-20] * 3 + [-23] * 3,
        "vibrato_hz": 5.5, "vibrato_cents": 30, "ensemble_cents": 4,
    }  # fmt: skip
    assert table.dtype.names[:9] == tuple(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, atol=0.3 if "cents" in name else 0.03)


def table(write, estimate, tmp_path):
    write(estimate, tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    return {name: [row[name] for row in rows] for name in rows[0]}


BARS = (Bar(0, 0, 0.0, 1.1, 1.0), Bar(7, 1, 1.1, 2.1, 2.0), Bar(1, 2, 2.1, 3.0, 3.0, (6, 8), 2))


def test_a_trill_an_octave_departure_and_a_note_left_out(make_estimate, tmp_path):
    marks = {
        "note_id": [4, 4, 4, 5, 9], "bar": [0, 0, 0, 7, 1], "beat": [4, 4, 4, 1 + 1 / 3, 1],
        "extra": [False, True, True, False, False], "other_pitch": [62, 62, 62, -1, -1],
        "departure": [0, 0, 0, -12, 0], "played": [True] * 4 + [False], "confidence": [1, 1, 1, 0.5, 0],
    }  # fmt: skip
    edges_s, pitch = np.array([0, 0.3, 0.6, 1.2, 2.05, 2.9]), np.array([60, 62, 60, 55, 70])
    part = Part("", "violin", edges_s[:-1], edges_s[1:], pitch, 0, {k: np.array(v) for k, v in marks.items()})
    estimate = make_estimate(sources=1, score=Score((part,), bars=BARS))
    sounding = part.pitch_at(estimate.frame_time_s)
    estimate.params.f0_hz[0] = midi_to_hz(sounding + np.where(sounding == 62, 0.4, 0.1))
    expected = {
        "onset_s": ["0.000", "1.200", "2.050"], "duration_s": ["1.200", "0.850", "0.850"],
        "score_pitch": ["60", "67", "70"], "played_pitch": ["60", "55", ""],
        "intonation_cents": ["10.0", "10.0", ""], "ensemble_cents": ["10.0", "10.0", ""],
        "note_id": ["4", "5", "9"], "bar": ["0", "7", "1"], "beat": ["4", "1.333", "1"], "velocity": [""] * 3,
        "movement": ["1", "1", "2"], "confidence": ["1.00", "0.50", "0.00"],
    }  # fmt: skip
    assert expected.items() <= table(write_notes, estimate, tmp_path).items()
    mid_trill = dataclasses.replace(estimate, score=Score((part.take(np.arange(1, 5)),)))
    assert table(write_notes, mid_trill, tmp_path)["score_pitch"] == expected["score_pitch"]


@pytest.mark.parametrize("marks", [{}, {"velocity": np.array([30, 0, 127])}])
def test_a_piano_has_velocities_and_no_vibrato(make_estimate, tmp_path, marks):
    estimate = make_estimate(sources=1)
    part = dataclasses.replace(estimate.score.parts[0], instrument="piano", marks=marks)
    columns = table(write_notes, dataclasses.replace(estimate, score=Score((part,))), tmp_path)
    assert columns["velocity"] == (["30", "", "127"] if marks else ["127"] * 3)
    assert columns["vibrato_hz"] == columns["vibrato_cents"] == [""] * 3
    assert columns["note_id"] == columns["bar"] == columns["confidence"] == [""] * 3


def test_bars(make_estimate, tmp_path):
    estimate = make_estimate(start_s=10.0)
    estimate = dataclasses.replace(estimate, score=Score(estimate.score.parts, bars=BARS))
    columns = table(write_bars, estimate, tmp_path)
    assert list(columns.items())[:3] == [
        ("bar", ["0", "7", "1"]),
        ("time_s", ["10.000", "11.100", "12.100"]),
        ("tempo_bpm", ["54.55", "120.00", "200.00"]),
    ]


@pytest.mark.parametrize("duration_s", [0.5, 1.0, 2.9])
@pytest.mark.parametrize(("rate_hz", "extent_cents"), [(4.0, 20), (5.5, 30), (6.3, 100), (8.0, 15)])
def test_vibrato_despite_noise_drift_and_a_slide(make_estimate, duration_s, rate_hz, extent_cents):
    estimate = make_estimate()
    time_s = estimate.frame_time_s
    cents = extent_cents * np.sin(2 * np.pi * rate_hz * time_s + 1) + 8 * (time_s - duration_s / 2) - 15
    cents += np.random.default_rng(0).normal(0, 2, len(time_s)) - 300 * (time_s < 0.05)
    note = measure(estimate, duration_s, cents)
    assert note.vibrato_hz == pytest.approx(rate_hz, abs=0.2)
    assert note.vibrato_cents == pytest.approx(extent_cents, abs=3)
    assert note.intonation_cents == pytest.approx(-15, abs=3)


def test_jitter_is_seldom_taken_for_vibrato(make_estimate):
    estimate, rng = make_estimate(), np.random.default_rng(0)
    notes = [measure(estimate, rng.uniform(0.3, 2), rng.normal(0, 8, 94)) for _ in range(200)]
    assert np.mean([note.vibrato_hz > 0 for note in notes]) < 0.06


def test_a_note_between_two_frames_takes_the_nearest(make_estimate):
    part = Part("", "violin", np.array([0.33]), np.array([0.34]), np.array([76]))
    (note,) = measure_notes(make_estimate(score=Score((part,))), 0)
    assert note.level_db == -20 and abs(note.intonation_cents) < 43 and np.isnan(note.vibrato_hz)


def test_a_note_does_not_take_its_neighbours_pitch(make_estimate):
    part = Part("", "violin", np.array([0.05, 0.33]), np.array([0.33, 0.34]), np.array([76, 79]))
    held, brief = measure_notes(make_estimate(score=Score((part,))), 0)
    assert abs(held.intonation_cents) < 43 and np.isnan(brief.intonation_cents)


@pytest.mark.parametrize(("duration_s", "cell"), [(0.1, ""), (0.3, ""), (0.45, ""), (0.6, "0.0")])
def test_no_vibrato_is_0_only_where_it_would_show(make_estimate, tmp_path, duration_s, cell):
    part = Part("", "violin", np.array([0.05]), np.array([0.05 + duration_s]), np.array([76]))
    estimate = make_estimate(sources=1, score=Score((part,)))
    estimate.params.f0_hz[0] = midi_to_hz(76.1)
    columns = table(write_notes, estimate, tmp_path)
    assert columns["vibrato_cents"] == [cell] and columns["intonation_cents"] == ["10.0"]


def test_what_was_not_heard_has_no_figures(make_estimate, tmp_path):
    estimate = make_estimate(missing_s=((0.2, 0.3), (1.0, 1.8)))
    first, second = estimate.score.parts
    parts = first.marked(played=np.array([True, True, False])), second
    estimate = dataclasses.replace(estimate, score=Score(parts))
    columns = table(write_notes, estimate, tmp_path)
    for name in ("intonation_cents", "ensemble_cents", "level_db", "vibrato_hz", "vibrato_cents"):
        assert list(map(bool, columns[name])) == [True, False, False, True, False, True]
    players = describe_players(estimate, find_pulse(estimate.score), measure_notes)
    shown, beside = (player["voices"][0]["notes"] for player in players)
    for name in ("intonation_cents", "level_db", "vibrato_hz", "vibrato_cents", "balance_db", "late_ms"):
        assert [value is not None for value in shown[name]] == [True, False, False]
    assert shown["velocity"] == shown["confidence"] == [None] * 3
    assert beside["balance_db"] == [-3, None, None]


def test_a_bar_that_the_recordings_end_crowds_has_no_tempo(make_estimate, tmp_path):
    edges_s = [0, 0.4, 0.8, 2.9, 3]
    bars = tuple(Bar(k, k, *edges_s[k : k + 2], 1.0) for k in range(4))
    estimate = make_estimate()
    estimate = dataclasses.replace(estimate, score=Score(estimate.score.parts, bars=bars))
    assert table(write_bars, estimate, tmp_path)["tempo_bpm"] == ["150.00", "150.00", "28.57", ""]
