"""Written microtones, from the score's file to the result's."""

import csv
import dataclasses

import numpy as np
import pretty_midi
import pytest

import ddspmm_jax as dm
from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.score import Score
from ddspmm_jax.io.scores.reading import read_score

from . import tones


def lowered(score, classes, semitones=0.5):
    parts = [part.shifted(-semitones * np.isin(part.pitch % 12, classes)) for part in score.parts]
    return Score(tuple(parts))


@pytest.mark.parametrize(
    ("voices", "classes", "semitones", "tuning_cents"),
    [
        (1, (4, 11), 0.5, 0),
        (1, (0, 4, 7, 9, 11), 0.5, 20),
        (3, (2, 4, 9, 11), 0.5, -35),
        (2, (0, 2, 4, 5, 7, 9, 11), 0.5, 10),
        (2, (4, 9, 11), 0.33, -100),
    ],
)
def test_they_are_neither_a_tuning_nor_a_key(voices, classes, semitones, tuning_cents):
    score = lowered(Score(tones.trio().parts[:voices]), classes, semitones)
    truth = tones.retimed(score, [0, 6, 13], [0.5, 7.5, 14])
    match = match_score(tones.play(truth, tuning_cents), score)
    tones.assert_follows(match, truth)
    assert match.tuning_cents == pytest.approx(tuning_cents, abs=3)
    assert match.drift is None and match.confidence > 0.95


def test_only_a_wrong_one_is_called_wrong():
    score = lowered(Score(tones.trio().parts[:2]), (4, 9, 11))
    upper, lower = score.parts
    slip = 1 * (np.arange(len(upper.pitch)) == np.flatnonzero(upper.pitch % 1)[2])
    mono = tones.play(Score((upper.shifted(slip), lower)))
    score = match_score(mono, score).score
    np.testing.assert_array_equal(score.parts[0].mark("departure"), slip)
    assert not score.parts[1].mark("departure").any()
    assert all(part.mark("played").all() for part in score.parts)


def test_every_output_keeps_them(duet, tmp_path):
    score = lowered(duet.score, (1, 6))
    sharp = Score((score.parts[0].shifted(0.1 * (score.parts[0].pitch % 1 > 0)), score.parts[1]))
    mono = np.resize(tones.play(sharp, after_s=2), len(duet.mixture))
    dm.estimate(mono, score).save(tmp_path)
    rows = list(csv.DictReader((tmp_path / "notes.csv").read_text().splitlines()))
    written, played = tones.column(score, "pitch"), tones.column(sharp, "pitch")
    assert (written % 1).any()
    for name in ("score_pitch", "played_pitch"):
        assert [row[name] for row in rows] == [f"{pitch:g}" for pitch in written]
    cents = [float(row["intonation_cents"]) for row in rows]
    np.testing.assert_allclose(cents, 100 * (played - written), atol=4)
    loaded = dm.load_estimate(tmp_path)
    assert not loaded.warnings
    for kept in (loaded.score, read_score(tmp_path / "aligned.mid")):
        np.testing.assert_array_equal(tones.column(kept, "pitch"), written)
    np.testing.assert_allclose(sounded(tmp_path / "performance.mid"), played, atol=0.1)


def test_a_keyboards_are_bent_in_the_performance(make_estimate, tmp_path):
    estimate = make_estimate(sources=1)
    part = dataclasses.replace(estimate.score.parts[0], instrument="harp", pitch=np.array([60, 63.5, 63]))
    dataclasses.replace(estimate, score=Score((part,))).save(tmp_path, outputs=["midi"])
    assert sorted(sounded(tmp_path / "performance.mid")) == [60, 63, 63.5]


def sounded(path):
    """The pitch in the middle of each note."""
    pitches = []
    for player in pretty_midi.PrettyMIDI(str(path)).instruments:
        span = next((change.value for change in player.control_changes if change.number == 6), 2)
        for note in player.notes:
            bends = [0] + [b.pitch for b in player.pitch_bends if b.time <= (note.start + note.end) / 2]
            pitches.append(note.pitch + span * bends[-1] / 8192)
    return pitches
