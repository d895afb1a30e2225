"""`match_score` on a score that is played as written."""

import dataclasses
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.transcription import hearing

from .tones import assert_follows, column, in_hall, play, retimed, transposed, trio

WRITTEN = trio()
# A late start, a slow opening, a fermata at 6 s and a fast close.
PLAYED = retimed(WRITTEN, [0, 6.0, 6.4, 12.8], [1.0, 8.5, 10.5, 15.3])


@pytest.fixture(scope="module")
def mono():
    return play(PLAYED)


@pytest.mark.parametrize("tempo", [0.25, 1, 4])
def test_a_score_at_any_tempo_is_aligned(mono, tempo):
    match = match_score(mono, retimed(WRITTEN, [0, 20], [0, 20 / tempo]))
    assert match.aligned and match.confidence > 0.95 and not match.warnings
    assert_follows(match, PLAYED)


@pytest.mark.parametrize("change", [in_hall, lambda mono: mono * np.float32(1e-6)], ids=["hall", "faint"])
def test_room_and_level_change_no_decision(mono, change):
    assert_follows(match_score(change(mono), WRITTEN), PLAYED)
    control = match_score(change(mono), PLAYED)
    assert not control.aligned and not control.warnings
    for name in ("onset_s", "offset_s", "pitch"):
        np.testing.assert_array_equal(column(control.score, name), column(PLAYED, name))


def test_long_silence_with_hum_before_and_after():
    truth = retimed(PLAYED, [0, 20], [15, 35])
    mono = play(truth, after_s=20)
    mono += 0.004 * np.sin(2 * np.pi * 100 * np.arange(len(mono)) / SAMPLE_RATE_HZ)
    assert_follows(match_score(mono, WRITTEN), truth)


def test_a_score_that_drifts_only_at_the_end_is_aligned(mono):
    match = match_score(mono, retimed(PLAYED, [0, 10.5, 15.3], [0, 10.5, 16.5]))
    assert match.aligned
    assert_follows(match, PLAYED)


def test_each_voice_keeps_its_own_timing():
    late = retimed(Score(PLAYED.parts[:1]), [0, 20], [0.09, 20.09]).parts
    truth = Score(late + PLAYED.parts[1:])
    assert_follows(match_score(play(truth), WRITTEN), truth)


def test_repeated_notes_and_an_unwritten_breath():
    edges_s = np.arange(9) * 0.5
    written = Part("", "any", edges_s[:-1], edges_s[1:], np.array([60, 64, 64, 64, 67, 65, 65, 62]))
    onset_s = np.array([0.5, 1.0, 1.6, 2.0, 3.4, 3.9, 4.5, 4.9])
    offset_s = np.array([1.0, 1.6, 2.0, 2.8, 3.9, 4.5, 4.9, 5.8])
    truth = Score((dataclasses.replace(written, onset_s=onset_s, offset_s=offset_s),))
    match = match_score(play(truth), Score((written,)))
    assert_follows(match, truth)
    np.testing.assert_allclose(match.score.parts[0].offset_s, offset_s, atol=0.05)


def test_never_keeps_the_times_and_warns():
    match = match_score(play(PLAYED, tuning_cents=20), WRITTEN, align="never")
    assert not match.aligned and match.tuning_cents == pytest.approx(20, abs=2)
    assert "--align=auto" in match.warnings[0]
    for name in ("onset_s", "pitch"):
        np.testing.assert_array_equal(column(match.score, name), column(WRITTEN, name))


def test_always_aligns_a_score_that_auto_would_leave(mono):
    close = retimed(PLAYED, [0, 20], [0.06, 20.06])
    assert not match_score(mono, close).aligned
    assert_follows(match_score(mono, close, align="always"), PLAYED)


@pytest.mark.parametrize("cents", [-101.3, -50, 99])
@pytest.mark.parametrize("score", [PLAYED, WRITTEN], ids=["aligned", "unaligned"])
def test_a_reference_pitch_keeps_the_written_notes(score, cents):
    match = match_score(play(PLAYED, cents), score)
    assert match.drift is None
    assert match.tuning_cents == pytest.approx(cents, abs=2)
    assert_follows(match, PLAYED)


@pytest.mark.parametrize("shifts", [(3, 3, 3), (-7, -7, -7), (12, 12, 12), (0, 2, 0), (2, 9, 0), (0, 0, 12)])
def test_written_pitch_becomes_sounding_pitch(mono, shifts):
    match = match_score(mono, transposed(WRITTEN, shifts))
    assert abs(match.tuning_cents) < 2
    assert_follows(match, PLAYED)
    assert ("whole score" if len(set(shifts)) == 1 else "Part ") in match.warnings[0]


def test_one_transposing_part_of_a_duet():
    truth = Score(PLAYED.parts[:2])
    assert_follows(match_score(play(truth), transposed(Score(WRITTEN.parts[:2]), (0, 2))), truth)


@pytest.mark.parametrize("written_above", [0, 12])
def test_a_bass_that_doubles_the_cello(written_above):
    cello = PLAYED.parts[2]
    truth = Score((dataclasses.replace(cello, instrument="double_bass", pitch=cello.pitch - 12), cello))
    match = match_score(in_hall(play(truth)), transposed(truth, (written_above, 0)))
    assert_follows(match, truth)
    assert len(match.warnings) == bool(written_above)


@pytest.mark.parametrize(("shift", "word"), [(12, "higher"), (-12, "lower")])
def test_a_note_played_an_octave_away_is_followed(shift, word):
    written = Score(PLAYED.parts[::2])
    truth = transposed(written, (0, shift * (np.arange(len(written.parts[1].pitch)) == 0)))
    match = match_score(play(truth), written)
    assert_follows(match, truth)
    (warning,) = match.warnings
    assert "Part 2" in warning and word in warning and "0:01.0" in warning


@pytest.mark.parametrize("seed", [10, 20, 30])
def test_another_piece_in_the_same_key_is_refused(mono, seed):
    with pytest.raises(InputError, match="does not match the recording"):
        match_score(mono, trio(seed))


def test_a_silent_player_and_an_unwritten_one_are_reported(mono):
    absent = dataclasses.replace(PLAYED.parts[0].excerpt(0, 8), name="oboe")
    (warning,) = match_score(play(Score(PLAYED.parts[1:])), Score((absent, *PLAYED.parts[1:]))).warnings
    assert "Part 1 (oboe) is not heard" in warning
    assert "accounts for only" in match_score(mono, Score(PLAYED.parts[:1])).warnings[0]


def test_a_recording_of_one_passage(mono):
    match = match_score(mono[: round(8.5 * SAMPLE_RATE_HZ)], WRITTEN)
    assert "plays 0:00.0 to 0:06.0 of the score" in match.warnings[0]
    for part, truth in zip(match.score.parts, PLAYED.excerpt(0, 8.4).parts, strict=True):
        np.testing.assert_allclose(part.onset_s[: len(truth.pitch)], truth.onset_s, atol=0.05)


def test_an_aligned_score_that_outlasts_the_recording(mono):
    match = match_score(mono[: 7 * SAMPLE_RATE_HZ], PLAYED)
    assert not match.aligned and match.confidence > 0.9 and "recording ends" in match.warnings[0]


@pytest.mark.parametrize("align", ["auto", "always", "never"])
@pytest.mark.parametrize("samples", [1, 700, 12000])
def test_a_short_clip_is_never_refused(mono, samples, align):
    clip = mono[2 * SAMPLE_RATE_HZ :][:samples]
    for score in (PLAYED.excerpt(2, 2 + samples / SAMPLE_RATE_HZ), WRITTEN):
        for part in match_score(clip, score, align=align).score.parts:
            assert (part.offset_s > part.onset_s).all() and (part.onset_s[1:] >= part.offset_s[:-1]).all()


def test_empty_parts_and_notices_pass_through(mono):
    empty = WRITTEN.parts[0].excerpt(50, 60)
    match = match_score(mono, Score((empty, *WRITTEN.parts), notices=("kept",)))
    assert match.score.notices == ("kept",) and match.score.parts[0] is empty
    assert_follows(match, PLAYED)


def test_bad_arguments(mono):
    with pytest.raises(InputError, match="auto, always or never"):
        match_score(mono, WRITTEN, align="yes")
    with pytest.raises(InputError, match="nothing to match"):
        match_score(mono, WRITTEN.excerpt(50, 60))
    with pytest.raises(InputError, match="does not match"):
        match_score(np.zeros_like(mono), WRITTEN)


def test_two_minutes_in_little_memory(monkeypatch):
    monkeypatch.setattr(hearing, "_BLOCK_FRAMES", 50)  # the note model's blocks would hide a cost matrix
    monkeypatch.setattr(hearing, "core_count", lambda: 1)  # each core holds a block
    written = trio(beats=250)
    truth = retimed(written, [0, 50, 100], [2, 80, 120])
    mono = play(truth)
    tracemalloc.start()
    match = match_score(mono, written)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_follows(match, truth)
    assert peak_bytes < 35e6  # a full float32 cost matrix alone would take 56 MB


def test_no_slow_library_is_imported():
    code = "import sys, ddspmm_jax.alignment; print({'jax', 'librosa', 'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_passage_that_the_score_does_not_fit_is_named():
    score = trio(beats=120)
    mono = play(score)
    passage = slice(16 * SAMPLE_RATE_HZ, 24 * SAMPLE_RATE_HZ)
    mono[passage] = play(transposed(score, [1, -1, 6]))[passage]
    warnings = match_score(mono, score, align="never").warnings
    assert any("does not fit from 0:16" in text and "to 0:24" in text for text in warnings), warnings
