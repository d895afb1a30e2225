"""Real recordings whose notes a musician has to be told rightly."""

import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.alignment import match_score
from ddspmm_jax.estimates.notes import measure_notes, midi_cents
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.web.report.pulse import find_pulse


def as_written(part, bars):
    inside = np.isin(part.mark("bar"), bars)
    return (part.mark("played") & (part.mark("departure") == 0))[inside]


def test_the_bourree_has_no_wrong_note_where_one_runs_into_the_next(shared):
    folder = shared / "published/violin_bourree"
    match = match_score(read_recording(folder / "recording.mp3").mono, read_score(folder / "score.mxl"))
    right = np.concatenate([as_written(part, [15, 16]) for part in match.score.parts])
    assert len(right) > 20 and right.all()


@pytest.fixture(scope="module")
def song(shared):
    folder = shared / "published/song"
    return dm.estimate(folder / "recording.wav", folder / "score.mxl")


def test_the_song_has_no_wrong_note_and_no_early_entry(song):
    voice = song.score.parts[0]
    assert len(right := as_written(voice, [8])) and right.all()
    late_s = find_pulse(song.score).late_s[0][voice.mark("bar") == 28]
    assert len(late_s) and not (late_s <= -0.04).any()


ENDS_EARLY = pytest.mark.xfail(
    strict=True, reason="The note model loses this note under the piano after 0.3 s."
)


@pytest.mark.parametrize(("bar", "verse"), [pytest.param(5, 2, marks=ENDS_EARLY), (9, 1)])
def test_the_songs_long_notes_have_a_vibrato(song, bar, verse):
    voice = song.score.parts[0]
    note = np.flatnonzero((voice.mark("bar") == bar) & (voice.mark("beat") == 2))[verse - 1]
    assert 4.5 < measure_notes(song, 0)[note].vibrato_hz < 7.5


def test_a_pass_that_a_player_sits_out_is_unplayed(shared):
    folder = shared / "failing"
    match = match_score(
        read_recording(folder / "silent_pass.ogg").mono, read_score(folder / "silent_pass.mid")
    )
    violin, *others = match.score.parts
    unplayed = np.flatnonzero(~violin.mark("played"))
    assert len(unplayed) == 7 and np.ptp(unplayed) == 6
    assert all(part.mark("played").all() for part in others)


def test_a_written_slide_is_followed(shared):
    result = dm.estimate(shared / "failing/glissando.flac", shared / "failing/glissando.musicxml")
    violin, cello = result.score.parts
    np.testing.assert_allclose(cello.onset_s, [0.5, 2.5, 4.5, 6.5], atol=0.1)
    assert violin.mark("slides").tolist() == [False, True, False, False]
    inside = (result.frame_time_s > 3.3) & (result.frame_time_s < 4.5)
    true_cents = np.interp(result.frame_time_s, [3.3, 4.5], [7200, 7900])
    assert np.abs(midi_cents(result.voices.f0_hz[0]) - true_cents)[inside].mean() < 50
