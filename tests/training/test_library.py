"""Solos made of a sample library's files: played from its notes, or joined."""

import dataclasses

import numpy as np
import pytest
import soundfile
from piece_writer import write_piece
from recorded_notes import NOTE_GRID, recorded_notes
from sample_player import play

from ddspmm_jax.core.level import LEVEL_DB, player_level_db
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.training.joining import joined

NOTES = {"A4_15_forte": 69.3, "D5_15_piano": 73.8, "C5_15_forte": 60.0, "G4_phrase_forte": 67.0}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Notes of 1.5 s with a tuning and a vibrato of their own. The C5 is misnamed."""
    (folder := tmp_path_factory.mktemp("library") / "violin").mkdir()
    time_s = np.arange(66150) / 44100
    for name, pitch in NOTES.items():
        phase = 2 * np.pi * np.cumsum(midi_to_hz(pitch + 0.2 * np.sin(9 * np.pi * time_s))) / 44100
        sound = (0.02 if "piano" in name else 0.2) * sum(np.sin(k * phase) / k for k in range(1, 9))
        soundfile.write(folder / f"violin_{name}_arco-normal.wav", np.pad(sound, 30000), 44100, "FLOAT")
    return folder.parent


@pytest.mark.parametrize("seed", range(3))
def test_the_labels_of_a_played_part_are_true(library, tmp_path, seed):
    notes = recorded_notes(read_pieces(library, grid=NOTE_GRID))["violin"]
    assert [note.pitch for note in notes] == pytest.approx([69.3, 73.8], abs=0.05)
    onset_s, offset_s = np.array([0.2, 0.7, 5.5]), np.array([0.7, 4.5, 6.5])  # longer than any recording
    part = Part("", "violin", onset_s, offset_s, np.array([68, 71, 75]))
    write_piece(tmp_path, "01_X", play(np.random.default_rng(seed), [part], {"violin": notes}, 7))
    (stem,) = read_pieces(tmp_path)[0].stems
    assert list(stem.part.pitch) == [68, 71, 75] and abs(stem.tuning_cents) < 30
    np.testing.assert_allclose(stem.part.onset_s, onset_s, atol=0.061)
    labelled = stem.f0_hz > 0
    heard_hz = np.maximum(track_f0(stem.audio, low_hz=200, high_hz=1000), 1)
    cents = np.abs(1200 * np.log2(heard_hz[labelled] / stem.f0_hz[labelled]))
    assert labelled.sum() > 140 and np.median(cents) < 2 and np.mean(cents > 15) < 0.05
    assert stem.audio[80000:84000].std() < 0.03 * stem.audio[16000:48000].std()


def test_joined_files_keep_their_labels_and_dynamics(library):
    first, second = joined([piece.stems[0] for piece in read_pieces(library)] * 5)
    assert (len(first.audio), len(first.f0_hz)) == (24 * 16000, 750) and len(second.f0_hz) < 450
    assert player_level_db(first.audio, (first.part,)) == pytest.approx(LEVEL_DB, abs=1)
    pitch, heard_hz = (
        first.part.pitch_at(first.grid.time_s(750)),
        track_f0(first.audio, low_hz=200, high_hz=900),
    )
    for found_hz in (first.f0_hz, heard_hz):
        assert np.mean(np.abs(found_hz / midi_to_hz(pitch) - 1)[pitch > 0] < 0.05) > 0.93
    soft, loud = (first.audio[np.repeat(pitch == x, 512)].std() for x in (74, 69))
    assert loud / soft == pytest.approx(10, rel=0.1)


def test_a_studios_rumble_is_not_learned(library):
    stem = read_pieces(library, only=["A4"])[0].stems[0]
    rumble = np.float32(0.2 * np.sin(np.arange(len(stem.audio)) * 2 * np.pi * 30 / 16000))
    (clean,), (cleaned,) = (joined([dataclasses.replace(stem, audio=stem.audio + x)]) for x in (0, rumble))
    assert (cleaned.audio - clean.audio).std() < 0.001 * clean.audio.std()


def test_the_players_of_an_ensemble_swell_together(library):
    notes, rng = recorded_notes(read_pieces(library, grid=NOTE_GRID)), np.random.default_rng(0)
    part = Part("", "violin", np.arange(24) / 2, np.arange(1, 25) / 2, np.tile([69, 71], 12))
    power = np.array(
        [
            [(x.audio.reshape(12, -1) ** 2).mean(1) for x in play(rng, [part] * 2, notes, 12)]
            for _ in range(24)
        ]
    )
    level_db = 10 * np.log10(power)
    level_db -= level_db.mean(-1, keepdims=True)
    assert np.corrcoef(level_db[:, 0].ravel(), level_db[:, 1].ravel())[0, 1] > 0.2
