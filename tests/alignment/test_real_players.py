import numpy as np
import pytest

from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.scores.reading import read_score

from .tones import column


def load(folder):
    mono = read_recording(next(folder.glob("AuMix_*"))).mono
    return mono, read_score(sorted(folder.glob("Notes_*"))), read_score(next(folder.glob("Sco_*")))


def test_the_written_score_is_aligned_within_50_ms(bach10):
    mono, labels, written = load(bach10(2))
    match = match_score(mono, written)
    errors_s = [a.onset_s - b.onset_s for a, b in zip(match.score.parts, labels.parts, strict=True)]
    assert np.mean(abs(np.concatenate(errors_s)) <= 0.05) >= 0.9
    assert match.aligned and not match.warnings


def test_an_aligned_score_is_left_alone(bach10):
    mono, labels, _ = load(bach10(1))
    match = match_score(mono, labels)
    assert not match.aligned and not match.warnings
    for found, given in zip(match.score.parts, labels.parts, strict=True):
        np.testing.assert_array_equal([found.onset_s, found.pitch], [given.onset_s, given.pitch])


def test_baroque_pitch_is_a_tuning(bach10):
    mono, _, written = load(bach10(1))
    modern, baroque = match_score(mono, written), match_score(resample(mono, 415, 440), written)
    assert baroque.tuning_cents - modern.tuning_cents == pytest.approx(-101.3, abs=1)
    for found, given in zip(baroque.score.parts, written.parts, strict=True):
        np.testing.assert_array_equal(found.pitch, given.pitch)


def test_another_chorale_is_refused(bach10):
    with pytest.raises(InputError, match="does not match"):
        match_score(load(bach10(1))[0], load(bach10(2))[2])


@pytest.mark.parametrize(
    ("name", "first_s", "said"),
    [
        ("tuning_before", 11.3, "to 0:08.1 belongs"),
        ("false_start", 9.3, "false start"),
        ("mains_hum", 0.3, "hum"),
    ],
)
def test_other_sound_moves_no_note(bach10, shared, name, first_s, said):
    written = read_score(next(bach10(7).glob("Sco_*")))
    match = match_score(read_recording(shared / "cases" / f"{name}.wav").mono, written)
    for found, given in zip(match.score.parts, written.parts, strict=True):
        assert first_s - 0.2 < found.onset_s[0] < first_s + 0.1  # the violin swells from 0.2 s before
        np.testing.assert_array_equal(found.pitch, given.pitch)
    (warning,) = match.warnings
    assert said in warning


@pytest.mark.parametrize(
    ("name", "way", "within_s", "share"),
    [("violin_bourree", "1-20 twice, 21-68 once", 0.1, 0.92), ("piano_variation", "1-24 once", 0.05, 0.95)],
)
def test_published_recordings(shared, name, way, within_s, share):
    folder = shared / "published" / name
    match = match_score(
        read_recording(folder / "recording.mp3").mono, read_score(next(folder.glob("score*")))
    )
    assert match.way.replace("\N{EN DASH}", "-") == f"bars {way}"
    assert all(match.way in warning for warning in match.warnings)
    true_s, true_pitch = np.loadtxt(folder / "played.csv", delimiter=",", skiprows=1, usecols=(0, 2)).T[
        ..., None
    ]
    begins = ~np.concatenate([part.mark("extra") for part in match.score.parts])
    onset_s = column(match.score, "onset_s")[begins][np.cumsum(begins) - 1]  # of each sound's written note
    near = (abs(onset_s - true_s) <= within_s) & (column(match.score, "pitch") == true_pitch)
    assert near.any(axis=1).mean() >= share
