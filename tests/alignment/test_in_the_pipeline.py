"""What the alignment finds reaches the method. Each test fails if its stage is left out of the pipeline."""

import numpy as np

import ddspmm_jax as dm
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.pipeline.preparing import Request, prepare
from ddspmm_jax.pipeline.settings import configure

from .test_songs import TUNE, mixed, piano, struck, sung, vibrato_cents
from .tones import play, retimed, trio

WRITTEN = trio()


def timeline_of(mono, score):
    """What a method gets under the default settings."""
    return prepare(dm.load_model(), Request(configure({}), read_recording(mono), score)).timeline


def start_cents(timeline, part):
    """The times at which the first part sounds, and how far from its notes the method starts there."""
    time_s = timeline.grid.time_s(timeline.frames)
    sounding = part.note_at(time_s) >= 0
    return time_s[sounding], 100 * (timeline.score.pitch[0] - part.pitch_at(time_s))[sounding]


def test_a_singer_starts_from_the_vibrato_that_was_sung():
    score = Score((TUNE, *piano(12, 0)))
    time_s, cents = start_cents(timeline_of(mixed(sung(TUNE), struck(score.parts[1:])), score), TUNE)
    assert np.median(np.abs(cents - vibrato_cents(time_s))) < 20


def test_a_choir_starts_from_the_tuning_that_it_has_sunk_to():
    played = retimed(WRITTEN, [0, 12.8], [0.5, 25.5])
    time_s, cents = start_cents(timeline_of(play(played, 10, cents_per_s=-4), WRITTEN), played.parts[0])
    assert np.median(np.abs(cents - (10 - 4 * time_s))) < 8


def test_hum_is_taken_out_of_what_the_method_fits():
    clean = play(WRITTEN)
    phase = 2 * np.pi * 50 * np.arange(len(clean)) / SAMPLE_RATE_HZ
    buzz = sum(np.sin(k * phase + k * k) / k for k in range(1, 13))
    hum = 0.3 * clean.std() * buzz / buzz.std()
    mono = timeline_of(np.float32(clean + hum), WRITTEN).mono
    assert abs(mono @ hum) < 0.2 * (hum @ hum)


def test_applause_is_taken_out_of_what_the_method_fits():
    music = play(WRITTEN, after_s=1)
    applause = np.random.default_rng(0).normal(0, music.std(), 5 * SAMPLE_RATE_HZ)
    mono = timeline_of(np.float32(np.append(music, applause)), WRITTEN).mono
    assert mono[: len(music)].std() > 0.9 * music.std()
    assert not mono[-4 * SAMPLE_RATE_HZ : -SAMPLE_RATE_HZ // 2].any()
