"""From the note model's outputs to probabilities and a room."""

import numpy as np
import pytest

from ddspmm_jax.core.echo import DRY_DB
from ddspmm_jax.core.grid import frame_count
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.datasets.responses import read_response
from ddspmm_jax.scene.operators import Reverberation
from ddspmm_jax.transcription import hearing
from ddspmm_jax.transcription.decoding import DEPARTURES, calibrated, onset_probabilities
from ddspmm_jax.transcription.rooms import echo_of


def heard(audio, parts):
    return hearing.hear(audio, parts, np.zeros(frame_count(len(audio))))


def test_a_doubt_counts_for_more_in_a_performance_with_many_faults():
    def likely(*wrong):
        rows = np.zeros((len(wrong), len(DEPARTURES) + 1))
        rows[:, :2] = np.c_[1 - np.array(wrong), wrong]
        return calibrated(rows)

    clean = likely(0.8, *[0.001] * 200)
    faulty = likely(0.8, *[0.001] * 180, *[0.999] * 20)
    assert clean[0, 1] < 0.3 and faulty[0, 1] > 0.5
    np.testing.assert_allclose(faulty.sum(1), 1)


@pytest.mark.parametrize(("late_db", "decay_s"), [(-10, 0.5), (-3, 1.5)])
def test_an_echo_has_the_late_energy_that_was_heard(late_db, decay_s):
    echo = echo_of(np.array([late_db / 10, *np.log2([decay_s] * 3)]))
    energy = echo.matrix(4000, 0.001)[:, 0]
    assert 10 * np.log10(energy[50:].sum() / (1 + energy[:50].sum())) == pytest.approx(late_db, abs=0.15)
    assert 10 * np.log10(energy[100] / energy[200]) == pytest.approx(6 / decay_s, rel=0.01)


@pytest.mark.parametrize(
    ("room", "decay_s"),
    [("13th_century_venetian_home", 0.63), ("st_patricks_church_patrington_position_1", 1.6)],
)
def test_a_measured_room_is_heard_and_a_dry_recording_has_none(shared, room, decay_s):
    (piece,) = read_pieces(shared / "ensembles", only=["01"])
    stems = np.array([stem.audio for stem in piece.stems])
    parts = [stem.part for stem in piece.stems]
    wet = Reverberation(response=read_response(shared / f"rooms/test/{room}.flac")).on_players(stems)
    assert heard(np.asarray(wet).sum(0), parts).echo.decay_s == pytest.approx(decay_s, rel=0.35)
    assert heard(stems.sum(0), parts).echo.reverb_db == DRY_DB


def test_an_onset_is_likely_only_where_the_note_begins(duet):
    found = heard(duet.mixture, duet.score.parts)
    late = duet.score.retimed(lambda time_s: time_s + 0.15)
    right, wrong = (
        np.concatenate([onset_probabilities(found, x) for x in s.parts]) for s in (duet.score, late)
    )
    assert np.median(right) > 0.6 and np.median(wrong) < 0.2


def test_the_blocks_hardly_show(duet, monkeypatch):
    whole = heard(duet.mixture, duet.score.parts).values[..., 0]
    monkeypatch.setattr(hearing, "_BLOCK_FRAMES", 70)
    assert np.mean(
        (heard(duet.mixture, duet.score.parts).values[..., 0] > 0) != (whole > 0)
    ) < 0.05 * np.mean(whole > 0)
