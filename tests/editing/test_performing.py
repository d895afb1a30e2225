import dataclasses
import tracemalloc

import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core import spooling
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.evaluation.metrics import level_db, mfccs


def test_a_saved_estimate_renders_to_its_own_audio(duet_estimate, tmp_path):
    duet_estimate.save(tmp_path)
    np.testing.assert_array_equal(dm.render(dm.load_estimate(tmp_path)).audio, duet_estimate.audio)


def test_notes_csv_finds_the_violins_vibrato(duet_estimate, tmp_path):
    duet_estimate.save(tmp_path)
    notes = np.genfromtxt(tmp_path / "notes.csv", delimiter=",", names=True)
    long_note = notes[notes["source"] == 1][-1]
    assert long_note["vibrato_hz"] == pytest.approx(5.5, abs=0.3)
    assert long_note["vibrato_cents"] == pytest.approx(30, abs=6)


def test_transposing_moves_one_part_alone(duet_estimate):
    moved = dm.render(dm.transpose(duet_estimate, 0, 2))
    before, after = (track_f0(x.audio[0, :64000], low_hz=500, high_hz=1200) for x in (duet_estimate, moved))
    both = (before > 0) & (after > 0)
    assert np.median(1200 * np.log2(after[both] / before[both])) == pytest.approx(200, abs=5)
    np.testing.assert_array_equal(moved.audio[1], duet_estimate.audio[1])


def test_gain_and_mute_are_exact(duet_estimate):
    edited = dm.render(dm.mute(dm.change_gain(duet_estimate, 0, -6), 1))
    np.testing.assert_allclose(edited.audio[0], duet_estimate.audio[0] * 10 ** (-6 / 20), atol=1e-5)
    assert not edited.audio[1].any()


def test_another_instrument_changes_only_the_timbre(duet, duet_estimate):
    played = dm.render(dm.change_instrument(duet_estimate, 0, "Klarinette"))
    sounding = duet.stems[0].f0_hz > 0
    assert played.labels == ("1_clarinet", "2_cello")
    np.testing.assert_array_equal(played.params.f0_hz, duet_estimate.params.f0_hz)
    assert np.abs(level_db(played.audio[0]) - level_db(duet_estimate.audio[0]))[sounding].mean() < 0.2
    assert np.abs(mfccs(played.audio[0]) - mfccs(duet_estimate.audio[0]))[sounding].mean() > 3
    with pytest.raises(dm.InputError, match="does not know 'kazoo'"):
        dm.change_instrument(duet_estimate, 0, "kazoo")


def test_the_prior_performs_a_score(duet):
    played = dm.perform(duet.score, seed=1)
    for part, f0_hz, loudness_db in zip(played.score.parts, *played.params[:2], strict=True):
        written = part.pitch_at(played.frame_time_s)
        cents = 1200 * np.log2(f0_hz / midi_to_hz(written))[written >= 0]
        assert 1 < np.abs(cents).mean() < 30
        assert np.median(loudness_db[written >= 0]) > loudness_db[:5].max() + 15


def test_a_long_piece_is_synthesized_without_holding_a_whole_player(duet_estimate, monkeypatch):
    monkeypatch.setattr(spooling, "MAX_HELD_BYTES", 2**20)
    params = SynthParams(*(np.concatenate([x] * 30, axis=1) for x in duet_estimate.params))
    silence = np.broadcast_to(np.float32(0), (2, (params.f0_hz.shape[1] - 1) * 512))
    long = dataclasses.replace(duet_estimate, params=params, audio=silence)
    tracemalloc.start()
    audio = dm.render(long).audio
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < audio[0].nbytes
    assert audio[1, -160_000:].std() == pytest.approx(duet_estimate.audio[1, -160_000:].std(), rel=0.05)
