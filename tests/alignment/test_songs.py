"""A singer whose tune a piano doubles."""

import dataclasses

import numpy as np
import pytest

from ddspmm_jax.alignment import match_score
from ddspmm_jax.alignment.sections import joined
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.scores.reading import read_score

from .tones import assert_follows, line, play, retimed, transposed, trio

TUNE = dataclasses.replace(line(3, 50, 24), name="Voice", instrument="voice")
TIME_S = np.arange(round(10.5 * 16000)) / 16000


def vibrato_cents(time_s):
    return 80 * np.sin(11 * np.pi * time_s)


def sung(part):
    pitch = part.pitch_at(TIME_S)
    phase = 2 * np.pi * np.cumsum(midi_to_hz(pitch + vibrato_cents(TIME_S) / 100)) / 16000
    since_s = TIME_S - part.onset_s[part.note_at(TIME_S)]
    level = (pitch >= 0) * (1 - 0.5 * np.exp(-since_s / 0.15))
    return 0.05 * level * sum(np.sin(k * phase) / k for k in range(1, 14))


def struck(parts):
    audio, rng = np.zeros(len(TIME_S)), np.random.default_rng(0)
    for part in parts:
        for onset_s, offset_s, pitch in zip(part.onset_s, part.offset_s, part.pitch, strict=True):
            age_s = TIME_S[offset_s - onset_s > TIME_S]
            tone = sum(np.sin(2 * np.pi * k * midi_to_hz(pitch) * age_s) / k for k in range(1, 14))
            knock = 0.5 * rng.normal(size=len(age_s)) * np.exp(-age_s / 0.03)
            audio[round(onset_s * 16000) :][: len(age_s)] += 0.05 * (tone * np.exp(-age_s / 0.5) + knock)
    return audio


def piano(*shifts, name="Piano"):
    return tuple(
        dataclasses.replace(TUNE.shifted(shift), name=name, instrument="piano", voice=voice)
        for voice, shift in enumerate(shifts)
    )


def mixed(*sounds):
    return np.float32(sum(sounds) + 1e-4 * np.random.default_rng(1).normal(size=len(TIME_S)))


@pytest.mark.parametrize(("written", "key"), [(12, 0), (12, 4), (0, 0), (-12, 0)])
def test_the_singers_octave_is_heard_though_the_piano_has_them_all(written, key):
    truth = Score((TUNE, *piano(12, 0, -12)))
    score = transposed(truth, [written + key, key, key, key])
    match = match_score(mixed(sung(TUNE), struck(truth.parts[1:])), score)
    for found, true in zip(match.score.parts, truth.parts, strict=True):
        np.testing.assert_array_equal(found.pitch, true.pitch)
        assert found.mark("played").all()
    assert any("octave" in warning for warning in match.warnings) == bool(written)


def test_a_steady_tone_is_not_moved_to_the_pianos_octave():
    truth = Score((TUNE.shifted(12), *piano(0)))
    steady = play(Score(truth.parts[:1]), after_s=2)[: len(TIME_S)]
    match = match_score(mixed(steady, struck(truth.parts[1:])), truth)
    np.testing.assert_array_equal(match.score.parts[0].pitch, truth.parts[0].pitch)


def test_a_piano_that_is_only_in_the_score_is_left_silent():
    match = match_score(mixed(sung(TUNE)), Score((TUNE, *piano(0))))
    assert match.score.parts[0].mark("played").all() and not match.score.parts[1].mark("played").any()
    assert any(warning.startswith("Part 2 (Piano) is not heard") for warning in match.warnings)


def test_a_wide_vibrato_is_found_beside_a_piano():
    match = match_score(mixed(sung(TUNE), struck(piano(12, 0))), Score((TUNE, *piano(12, 0))))
    cents = match.bends_cents
    time_s = 0.032 * np.arange(cents.shape[1])
    assert np.median(np.abs(cents[0] - vibrato_cents(time_s))[TUNE.note_at(time_s) >= 0]) < 15
    assert not cents[1:].any()


@pytest.mark.parametrize("pause_s", [5, 20])
def test_a_long_pause_moves_no_note(pause_s):
    score = trio(beats=80)
    before, after = score.excerpt(0, 10), score.excerpt(10, 99)
    halves = [retimed(after, [0, 99], [10 + pause_s, 109 + pause_s]), before]
    truth = Score(tuple(joined([b, a]) for a, b in zip(*(x.parts for x in halves), strict=True)))
    written = retimed(truth, [0, 10, 10 + pause_s, 99], [0, 10, 10, 99 - pause_s])
    match = match_score(play(truth), written)
    assert_follows(match, truth)
    assert max((part.offset_s - part.onset_s).max() for part in match.score.parts) < 2


def test_a_baritone_in_another_key_from_a_treble_part(shared):
    folder = shared / "published/song"
    mono, score = read_recording(folder / "recording.wav").mono, read_score(folder / "score.mxl")
    for match in match_score(mono, score, excerpt_s=(0, 20)), match_score(mono[: 20 * 16000], score):
        np.testing.assert_array_equal(match.score.parts[0].pitch[:20], score.parts[0].pitch[:20] - 16)
        assert not any("MAY NOT" in warning for warning in match.warnings)


def test_the_real_rehearsal_piano_is_silent_and_real_pianos_are_not(shared):
    def piano_plays(audio, score):
        return match_score(read_recording(audio).mono, read_score(score)).score.parts[-1].mark("played").any()

    assert not piano_plays(*(shared / f"failing/rehearsal_piano.{x}" for x in ("flac", "mid")))
    for folder in shared.glob("trios/8*"):
        assert piano_plays(next(folder.glob("AuMix*")), next(folder.glob("*.mid")))
