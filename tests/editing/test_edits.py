import copy

import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, frame_count
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.editing import edits
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.estimates.notes import measure_notes, midi_cents


@pytest.fixture
def estimate():
    """A violin with vibrato, 30 cents sharp, then 20 flat, then 10 sharp; and a second with no notes."""
    time_s = np.arange(125) * FRAME_S
    violin = Part("", "violin", np.array([0.2, 1.3, 2.7]), np.array([1.3, 2.4, 3.9]), np.array([69, 76, 74]))
    tacet = violin.excerpt(0, 0.1)
    index = np.searchsorted([1.3, 2.55], time_s, side="right")
    pitch = np.array([69.3, 75.8, 74.1])[index] + 0.3 * np.sin(2 * np.pi * 5.5 * time_s)
    loudness_db = np.interp(time_s, [0.2, 0.29], [-60, -20])
    return Estimate(
        score=Score((violin, tacet)),
        params=SynthParams(
            np.float32([midi_to_hz(pitch), np.full(125, 110)]),
            np.float32([loudness_db, np.full(125, -90)]),
            np.float32([time_s, time_s])[..., None],
        ),
        audio=np.ones((2, 64000), np.float32),
        envelope_db=np.zeros((2, 4), np.float32),
        spread=(np.ones((2, 125), np.float32), np.ones((2, 125), np.float32)),
        tuning_cents=10.0,
    )


def measured(estimate, field):
    return [getattr(note, field) for note in measure_notes(estimate, 0)]


@pytest.mark.parametrize("source", [0, 1])
@pytest.mark.parametrize(
    ("edit", "values"),
    [
        (edits.transpose, [2]),
        (edits.change_gain, [3]),
        (edits.mute, []),
        (edits.retune, [1]),
        (edits.scale_vibrato, [2]),
    ],
)
def test_edits_touch_neither_their_input_nor_other_players(estimate, source, edit, values):
    before = copy.deepcopy(estimate)
    edited = edit(estimate, source, *values)
    np.testing.assert_equal(estimate.params, before.params)
    np.testing.assert_equal(estimate.score.parts[0].pitch, before.score.parts[0].pitch)
    for new, old in zip(edited.params, before.params, strict=True):
        np.testing.assert_array_equal(new[1 - source], old[1 - source], strict=True)
    assert edited.audio.shape == (2, 64000) and not edited.audio.any()


@pytest.mark.parametrize(
    ("edit", "values"),
    [
        (edits.transpose, [0, 0]),
        (edits.change_gain, [0, 0]),
        (edits.retune, [0, 0]),
        (edits.scale_vibrato, [0, 1]),
        (edits.stretch, [1]),
    ],
)
def test_neutral_values_change_nothing(estimate, edit, values):
    np.testing.assert_equal(edit(estimate, *values).params, estimate.params)


def test_transpose(estimate):
    edited = edits.transpose(estimate, 0, 2.25)
    np.testing.assert_allclose(
        midi_cents(edited.params.f0_hz[0]) - midi_cents(estimate.params.f0_hz[0]), 225, atol=0.01
    )
    assert edited.score.parts[0].pitch.tolist() == [71, 78, 76]


def test_gain_and_mute(estimate):
    assert edits.change_gain(estimate, 0, -6).params.loudness_db[0, 50] == -26
    assert edits.mute(estimate, 0).params.loudness_db[0].max() <= -200


@pytest.mark.parametrize(("amount", "cents"), [(1, [10, 10, 10]), (0.5, [20, -5, 10])])
def test_retune_aims_at_the_ensembles_pitch_and_keeps_vibrato(estimate, amount, cents):
    edited = edits.retune(estimate, 0, amount)
    assert measured(edited, "intonation_cents") == pytest.approx(cents, abs=0.5)
    assert measured(edited, "vibrato_cents") == pytest.approx([30] * 3, abs=0.5)


@pytest.mark.parametrize("factor", [0, 0.5, 2])
def test_scale_vibrato_keeps_intonation(estimate, factor):
    edited = edits.scale_vibrato(estimate, 0, factor)
    assert measured(edited, "vibrato_cents") == pytest.approx([30 * factor] * 3, abs=1.5)
    assert measured(edited, "intonation_cents") == pytest.approx([30, -20, 10], abs=1)


@pytest.mark.parametrize("factor", [0.6, 1.37, 3])
def test_stretch_keeps_vibrato_attacks_and_clean_note_changes(estimate, factor):
    edited = edits.stretch(estimate, factor)
    shape = (2, frame_count(round(64000 * factor)))
    assert edited.audio.shape == (2, round(64000 * factor))
    assert all(x.shape[:2] == shape and x.dtype == np.float32 for x in (*edited.params, *edited.spread))
    assert measured(edited, "onset_s") == pytest.approx(np.array([0.2, 1.3, 2.7]) * factor)
    assert measured(edited, "vibrato_hz") == pytest.approx([5.5] * 3, abs=0.2)
    assert measured(edited, "vibrato_cents") == pytest.approx([30] * 3, abs=3)
    assert measured(edited, "intonation_cents") == pytest.approx([30, -20, 10], abs=3)
    written = edited.score.parts[0].pitch_at(edited.frame_time_s)
    assert np.abs(midi_cents(edited.params.f0_hz[0]) - 100 * written)[written >= 0].max() < 75
    assert np.sum(edited.params.loudness_db[0, written >= 0] < -22) <= 3
    np.testing.assert_allclose(edited.params.timbre[0, :, 0], edited.frame_time_s / factor, atol=0.11)


@pytest.mark.parametrize(
    ("edit", "values", "message"),
    [
        (edits.mute, [2], "0 for 1_violin, 1 for 2_violin"),
        (edits.mute, [-1], "no source"),
        (edits.mute, ["violin"], "no source"),
        (edits.transpose, [0, 60], "smaller interval"),
        (edits.transpose, [0, float("nan")], "nan"),
        (edits.change_gain, [0, float("inf")], "gain"),
        (edits.retune, [0, 50], "from 0 to 1"),
        (edits.scale_vibrato, [0, -1], "from 0 to 10"),
        (edits.stretch, [0], "from 0.1 to 10"),
    ],
)
def test_bad_values_are_refused(estimate, edit, values, message):
    with pytest.raises(InputError, match=message):
        edit(estimate, *values)
