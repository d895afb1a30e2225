"""The figures of notes, on estimates whose errors are known."""

import dataclasses

import numpy as np
import pytest

from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import Stem, SynthParams, midi_to_hz
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.evaluation.note_metrics import note_metrics, relative_loudness_db

TIME_S = GRID.time_s(160)
PART = Part("", "flute", np.arange(4) + 0.5, np.arange(4) + 1.3, np.array([72, 74, 76, 77]))
F0_HZ = midi_to_hz(PART.pitch[(TIME_S.clip(0.5, 4) - 0.4).astype(int)])
AUDIO = np.float32(np.sin(0.3 * np.arange(160 * 512)))
STEM = Stem(AUDIO, F0_HZ, PART)


def figures(part=PART, cents=0.0):
    params = SynthParams((F0_HZ * 2 ** (cents / 1200))[None], np.full((1, 160), -20.0), np.zeros((1, 160, 1)))
    estimate = Estimate(score=Score((part,)), params=params, audio=AUDIO[None], envelope_db=np.zeros((1, 17)))
    return note_metrics([STEM], estimate)


def test_the_labels_themselves_have_no_error():
    found = figures()
    assert found.pop("onsets_percent") == found.pop("ends_percent") == 100
    np.testing.assert_allclose(list(found.values()), 0, atol=0.01)


def test_each_fault_shows_in_its_own_figure():
    edges_s = {
        "onset_s": PART.onset_s + np.array([0.06, 0.04, 0, 0]),
        "offset_s": PART.offset_s - [0.11, 0.11, 0.09, 0],
    }
    found = figures(dataclasses.replace(PART, **edges_s), np.where(TIME_S > 3.4, 11, 9))
    assert [found[f"{x}_percent"] for x in ("onsets", "ends", "notes_over_10", "called_wrong")] == [
        75,
        50,
        25,
        0,
    ]
    steps = np.array([1, 0, 0, 0])
    wrong = PART.shifted(steps).marked(departure=steps, played=np.array([True, True, False, True]))
    assert figures(wrong)["called_wrong_percent"] == 50


def test_a_rooms_gain_is_no_error_of_loudness():
    assert relative_loudness_db(STEM, 3 * AUDIO) == pytest.approx(0, abs=1e-3)
    last_note = np.arange(len(AUDIO)) > 3.4 * 16000
    assert relative_loudness_db(STEM, AUDIO * 10 ** (last_note * 8 / 20)) == pytest.approx(2, abs=0.1)
