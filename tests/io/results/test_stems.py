import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy.signal import ShortTimeFFT

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.io.results.stems import split_recording, split_span, write_stems
from ddspmm_jax.separation.masks import soft_masked


def ratio_db(signal, reference):
    return 10 * np.log10(np.sum(signal**2) / np.sum(reference**2) + 1e-30)


@pytest.mark.parametrize("rate_hz", [11025, 16000, 44100, 96000])
def test_stems_sum_to_the_recording_and_hold_their_player(make_estimate, rate_hz):
    estimate = make_estimate(duration_s=5.0, rate_hz=rate_hz)
    recording = estimate.recording.samples
    recording += np.random.default_rng(0).normal(0, 3e-4, recording.shape)
    stems = split_recording(estimate)
    assert stems.shape == (2, *recording.shape) and stems.dtype == np.float32
    assert ratio_db(stems.sum(axis=0) - recording, recording) < -100
    for source, stem in enumerate(stems):
        assert ratio_db(stem - recording * np.eye(2)[source], recording) < -25


def test_sound_above_8_khz_goes_to_whoever_plays(make_estimate):
    estimate = make_estimate(rate_hz=48000)
    estimate.audio[0, 24000:] = estimate.audio[1, :24000] = 0
    estimate.recording.samples[:] = np.sin(2 * np.pi * np.arange(144000) / 4)[:, None]
    first, second = split_recording(estimate)
    assert ratio_db(second[10000:40000], first[10000:40000]) < -40
    assert ratio_db(first[105000:135000], second[105000:135000]) < -40


def test_a_partial_above_8_khz_goes_to_the_player_whose_pitch_it_fits(make_estimate):
    estimate = make_estimate(rate_hz=48000)
    estimate.params.f0_hz[:] = [[1000], [670]]
    estimate.audio[:] = np.random.default_rng(0).normal(0, 0.1, estimate.audio.shape[1])
    estimate.recording.samples[:] = np.sin(2 * np.pi * 9000 * np.arange(144000) / 48000)[:, None]
    first, second = split_recording(estimate)[:, 10000:40000]
    assert ratio_db(second, first) < -10


def test_rumble_is_shared_evenly_whoever_plays(make_estimate):
    rumble = np.float32(np.sin(2 * np.pi * 50 * np.arange(48000) / 16000))
    estimate = make_estimate(recording=Recording("rumble.wav", rumble[:, None], 16000, rumble))
    estimate.audio[1] = 0
    first, second = split_recording(estimate)[:, 4000:12000]
    assert ratio_db(second, first) == pytest.approx(0, abs=0.1)


def test_oracle_equals_wiener_masks_on_scipys_transform():
    transform = ShortTimeFFT.from_window("hann", 16000, 2048, 1536)
    stems = np.random.default_rng(0).normal(size=(2, 150_000)).astype(np.float32)
    power = np.abs(transform.stft(stems)) ** 2
    expected = transform.istft(transform.stft(stems.sum(axis=0)) * power / power.sum(axis=0), k1=150_000)
    got = soft_masked(stems.sum(axis=0), stems, 16000, window_s=0.128, exponent=2)
    np.testing.assert_allclose(got, expected, atol=1e-4)


def test_writing_takes_no_more_memory_for_a_longer_recording(make_estimate, tmp_path):
    peaks = []
    for duration_s in (40, 100):
        estimate = make_estimate(duration_s=duration_s)
        tracemalloc.start()
        write_stems(estimate, tmp_path / str(duration_s))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
    written = soundfile.read(tmp_path / "100/2_cello.wav", dtype="float32")[0]
    np.testing.assert_array_equal(written, split_recording(estimate)[1])


def test_without_a_recording_there_are_no_stems(make_estimate):
    with pytest.raises(InputError, match="no recording"):
        split_recording(make_estimate(recording=None))


def test_a_span_is_that_of_the_whole_and_pcm_sums_exactly(make_estimate):
    estimate = make_estimate()
    samples = estimate.recording.samples
    samples[:] = np.rint(samples * 32768) / 32768
    stems = split_recording(estimate)
    np.testing.assert_array_equal(stems.sum(axis=0, dtype=float), samples)
    np.testing.assert_allclose(split_span(estimate, 5001, 40000), stems[:, 5001:40000], atol=1e-7)


def test_the_rest_takes_what_no_player_explains(make_estimate, tmp_path):
    estimate = make_estimate(settings={"rest": True})
    hum = np.float32(0.05 * np.sin(2 * np.pi * 100 * np.arange(48000) / 16000))
    estimate.recording.samples[:, 0] += hum
    estimate.recording.mono[:] += hum
    write_stems(estimate, tmp_path / "stems")
    assert ratio_db(soundfile.read(tmp_path / "stems/rest.wav")[0].sum(axis=1) - hum, hum) < -20
