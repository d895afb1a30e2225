"""What a task tells a method, and where it is scored, is what it did to the sound."""

import numpy as np
import pytest

from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.evaluation.tasks import Clip, Lowpass, Noise
from ddspmm_jax.scene.timeline import lay_out


@pytest.fixture(scope="module")
def segment(duet):
    return lay_out(None, duet.mixture, duet.score.parts, 0.0, 0).segment(0)


def test_clipping_is_told_by_its_level_and_scored_where_it_cuts(segment):
    task = Clip(share=0.6)
    clipped = task.degraded(segment.audio, None)
    assert task.described(segment).degradation.clip_level == pytest.approx(np.abs(clipped).max())
    cut_frames = np.unique((np.flatnonzero(clipped != segment.audio) + HOP_SAMPLES // 2) // HOP_SAMPLES)
    np.testing.assert_array_equal(np.flatnonzero(task.scored(segment.audio, None)), cut_frames)


def test_a_band_limit_is_told_and_scored_from_where_the_sound_ends(segment):
    task = Lowpass(band_hz=1500.0)
    assert task.described(segment).degradation.band_hz == task.scored_above_hz == 1500
    power = np.abs(np.fft.rfft(task.degraded(segment.audio, None))) ** 2
    above = np.fft.rfftfreq(len(segment.audio), 1 / SAMPLE_RATE_HZ) > 1700
    assert power[above].sum() < 1e-5 * power.sum()


def test_noise_is_told_as_the_floor_that_it_adds(segment):
    task = Noise(snr_db=5.0)
    noise = task.degraded(segment.audio, np.random.default_rng(0)) - segment.audio
    added_db = 10 * np.log10(power_spectrogram(noise, 1024, HOP_SAMPLES).mean())
    np.testing.assert_allclose(task.described(segment).acoustics.floor_db, added_db, atol=0.2)
