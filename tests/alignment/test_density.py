"""Scores whose partials lie close together: those of very low instruments, and of many players."""

import numpy as np
import pytest

from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import midi_to_hz

from .tones import assert_follows, column, in_hall, line, play, retimed, transposed

LOW = Score((line(22, 22, beats=20),))


def reedy(score, formant_hz=450):
    """One line, whose harmonics rise by 12 dB an octave up to a formant."""
    (part,) = score.parts
    rng = np.random.default_rng(0)
    mono = 1e-4 * rng.normal(size=round((score.end_s + 0.3) * SAMPLE_RATE_HZ))
    for onset_s, offset_s, f0_hz in zip(part.onset_s, part.offset_s, midi_to_hz(part.pitch), strict=True):
        time_s = np.arange(int((offset_s - onset_s) * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
        hz = f0_hz * np.arange(1, 41)[:, None]
        amplitude = np.minimum(hz / formant_hz, formant_hz / hz) ** 2 * rng.uniform(0.5, 1, hz.shape)
        tone = (amplitude * np.sin(np.float32(2 * np.pi * (hz * time_s + rng.random(hz.shape))))).sum(axis=0)
        envelope = np.minimum(np.minimum(time_s, time_s[::-1]) / 0.03, 1)
        mono[round(onset_s * SAMPLE_RATE_HZ) :][: len(tone)] += 0.1 * envelope * tone / tone.std()
    return mono.astype(np.float32)


def ensemble(players, seed=0):
    return Score(tuple(line(seed + k, int(x), beats=24) for k, x in enumerate(np.linspace(74, 34, players))))


@pytest.mark.parametrize("formant_hz", [200, 450, 700])
def test_a_very_low_line_keeps_its_written_pitches(formant_hz):
    match = match_score(reedy(LOW, formant_hz), LOW)
    assert_follows(match, LOW)
    assert match.confidence > 0.9 and not match.warnings


def test_a_very_low_line_under_two_others():
    upper = Score((line(1, 62, beats=20), line(2, 50, beats=20)))
    truth = Score(upper.parts + LOW.parts)
    match = match_score(reedy(LOW) + play(upper), retimed(truth, [0, 10], [0.5, 12]))
    assert_follows(match, truth)
    assert not match.warnings


@pytest.mark.parametrize("shift", [12, -12, 2])
def test_a_very_low_line_at_another_written_pitch_is_transposed(shift):
    match = match_score(reedy(LOW), transposed(LOW, [shift]))
    assert_follows(match, LOW)
    (warning,) = match.warnings
    assert "was transposed" in warning


@pytest.mark.parametrize("players", [9, 16])
def test_many_players_are_told_from_another_piece(players):
    truth = ensemble(players)
    mono = in_hall(play(truth))
    match = match_score(mono, truth)
    assert_follows(match, truth)
    assert not match.warnings
    try:
        verdict = match_score(mono, ensemble(players, seed=50)).warnings[0]
    except InputError as error:
        verdict = str(error)
    assert "MAY NOT BELONG" in verdict or "does not match" in verdict


def test_one_of_nine_players_is_transposed():
    truth = ensemble(9)
    match = match_score(play(truth), transposed(truth, [2] + [0] * 8))
    np.testing.assert_array_equal(column(match.score, "pitch"), column(truth, "pitch"))
    (warning,) = match.warnings
    assert "Part 1" in warning
