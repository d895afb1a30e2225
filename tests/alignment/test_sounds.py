"""Sounds that are no plain notes in a steady tuning: drift, hum, chords, pianos and ornaments."""

import dataclasses

import numpy as np
import pytest

from ddspmm_jax.alignment import match_score
from ddspmm_jax.alignment.hum import without_hum
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import GRACE, TREMOLO, TRILL, Bar, Part, Score

from .tones import assert_follows, column, play, retimed, transposed, trio

WRITTEN = trio()
PLAYED = retimed(WRITTEN, [0, 6, 12.8], [1.0, 8.5, 15.3])


def line(edges_s, pitch, voice=0, **marks):
    edges_s, marks = np.array(edges_s, float), {name: np.array(values) for name, values in marks.items()}
    return Part("", "violin", edges_s[:-1], edges_s[1:], np.array(pitch), voice, marks)


def one_player(score, instrument):
    parts = (dataclasses.replace(p, instrument=instrument, voice=k) for k, p in enumerate(score.parts))
    return Score(tuple(parts))


def test_a_choir_that_sinks_a_semitone_is_followed():
    truth = retimed(WRITTEN, [0, 12.8], [0.5, 25.5])
    match = match_score(play(truth, 10, cents_per_s=-4), WRITTEN)
    assert_follows(match, truth)
    time_s, cents = match.drift
    np.testing.assert_allclose(match.tuning_cents + cents, 10 - 4 * time_s, atol=12)
    (warning,) = match.warnings
    assert "The tuning drifts" in warning and match.confidence > 0.95


@pytest.mark.parametrize("mains_hz", [50, 59.98])
def test_hum_is_no_lower_octave(mains_hz):
    clean = play(PLAYED)
    phase = 2 * np.pi * mains_hz * np.arange(len(clean)) / SAMPLE_RATE_HZ
    buzz = sum(np.sin(k * phase + k * k) / k for k in range(1, 13))
    mono = np.float32(clean + buzz * 0.3 * clean.std() / buzz.std())
    assert np.std(without_hum(mono, SAMPLE_RATE_HZ) - clean) < 0.3 * np.std(mono - clean)
    match = match_score(mono, WRITTEN)
    assert_follows(match, PLAYED)
    (warning,) = match.warnings
    assert "mains hum" in warning


def test_a_drone_is_no_hum():
    mono = play(Score((line([0, 8], [65]), line([0, 8], [43]))), tuning_cents=4)  # F4 is then 350 Hz
    assert without_hum(mono, SAMPLE_RATE_HZ) is mono


def test_a_slip_is_marked_and_named_by_its_bar():
    bars = tuple(Bar(k + 7, k, 1.6 * k, 1.6 * (k + 1), 4) for k in range(8))
    written, played = Score(WRITTEN.parts[::2], bars=bars), Score(PLAYED.parts[::2])
    slip = -12 * (np.arange(len(played.parts[1].pitch)) == 0)
    match = match_score(play(transposed(played, (0, slip))), written)
    np.testing.assert_array_equal(match.score.parts[1].mark("departure"), slip)
    assert "0:01.0 (bar 7)" in match.warnings[0]


def test_broken_chords_are_no_slips():
    """The bow touches the lower string, and then holds the octave above it alone."""
    edges_s, upper = np.arange(13.0), np.array([74, 76, 78, 79, 81, 79, 78, 76, 74, 73, 71, 74])
    written = Score((line(edges_s, upper), line(edges_s, upper - 12, voice=1).take(np.arange(0, 12, 2))))
    truth = written.retimed(lambda time_s: 1 + 0.8 * time_s)
    touched = dataclasses.replace(truth.parts[1], offset_s=truth.parts[1].onset_s + 0.2)
    match = match_score(play(Score((truth.parts[0], touched))), written)
    assert_follows(match, truth)
    assert not match.warnings


def test_the_voices_of_a_player_move_together():
    sparse = Score((*WRITTEN.parts[:2], WRITTEN.parts[2].take(np.arange(2))))
    truth = retimed(sparse, [0, 12.8], [1, 15])
    match = match_score(
        play(truth),
        transposed(Score((sparse.parts[0], *one_player(Score(sparse.parts[1:]), "cello").parts)), (0, 2, 2)),
    )
    assert_follows(match, truth)
    (warning,) = match.warnings
    assert warning.startswith("Part 2 ") and "2 semitones lower" in warning


def test_a_piano_with_pedal_keeps_its_notes_and_their_lengths():
    ringing = Score(tuple(dataclasses.replace(part, offset_s=part.onset_s + 1.5) for part in PLAYED.parts))
    match = match_score(play(ringing, decay_s=0.35), one_player(WRITTEN, "piano"))
    assert_follows(match, PLAYED)
    assert not match.warnings
    assert np.mean(abs(column(match.score, "offset_s") - column(PLAYED, "offset_s")) < 0.05) > 0.9


def test_a_solo_line_is_followed_among_players_whom_the_score_lacks():
    assert_follows(match_score(play(PLAYED), Score(WRITTEN.parts[1:2])), Score(PLAYED.parts[1:2]))


@pytest.mark.parametrize(
    ("ornament", "other", "sounds"),
    [(TRILL, 73, [73, 72] * 6), (TRILL, 74, [72, 74] * 4 + [72]), (TRILL, 74, [72]), (TREMOLO, -1, [72] * 9)],
    ids=["from above", "from the note", "not played", "tremolo"],
)
def test_an_ornament_gets_its_sounds_from_the_recording(ornament, other, sounds):
    marks = {"ornament": [0, 0, ornament, 0, 0], "other_pitch": [-1, -1, other, -1, -1], "note_id": range(5)}
    written = line([0, 1, 2, 3, 4, 5], [67, 69, 72, 65, 64], **marks)
    truth = line([0.5, 1.4, *np.linspace(2.3, 3.4, len(sounds) + 1), 4.4, 5.5], [67, 69, *sounds, 65, 64])
    bass = line([0.5, 5.5], [45])
    match = match_score(play(Score((truth, bass))), Score((written, line([0, 5], [45]))))
    assert_follows(match, Score((truth, bass)))
    part = match.score.parts[0]
    assert part.mark("note_id").tolist() == [0, 1, *[2] * len(sounds), 3, 4] and not match.warnings
    assert np.flatnonzero(part.mark("extra")).tolist() == list(range(3, 2 + len(sounds)))


@pytest.mark.parametrize("grace_s", [(2.4, 2.5), (2.5, 3.2)], ids=["before the beat", "leaning"])
def test_a_grace_note_is_as_long_as_it_is_played(grace_s):
    pitch = [67, 69, 74, 72, 65, 64]
    written = line([0, 1, 2, 2.06, 3.5, 4.5, 5.5], pitch, ornament=[0, 0, GRACE, 0, 0, 0])
    truth = Score((line([0.5, 1.5, *grace_s, 4, 5, 6], pitch),))
    assert_follows(match_score(play(truth), Score((written,))), truth)
