import dataclasses

import numpy as np
import pytest

from ddspmm_jax.core.notes import measure_notes
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.io.results.notes import write_notes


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
    assert table.dtype.names == tuple(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, atol=0.3 if "cents" in name else 0.03)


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
    assert note.level_db == -20 and abs(note.intonation_cents) < 43 and note.vibrato_hz == 0
