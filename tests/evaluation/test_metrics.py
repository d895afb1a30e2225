import dataclasses

import librosa
import numpy as np
import pytest

from ddspmm_jax.core.segments import cut
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.evaluation.metrics import mfccs, paper_metrics, segment_metrics, si_sdr_db, zimtohrli_score


def test_known_errors_are_measured(duet):
    violin = duet.stems[0]
    (row,) = segment_metrics(violin, violin.f0_hz * 2 ** (60 / 1200), violin.audio * 2, (violin.part,))
    assert [row[name] for name in ("f0_cents", "f0_median_cents", "doubled_f0_cents")] == pytest.approx(
        [60] * 3, abs=0.01
    )
    assert row["f0_over_50_percent"] == 100
    assert row["loudness_sounding_db"] == pytest.approx(6.02, abs=0.01)
    assert row["mfcc"] == pytest.approx(6.02 * np.sqrt(128) / 30, abs=0.01)
    assert (row["f0_roughness"], row["loudness_roughness"]) == pytest.approx((1, 1), abs=0.01)


def test_the_papers_measures_read_both_signals_and_no_label(duet):
    violin = dataclasses.replace(duet.stems[0], f0_hz=0 * duet.stems[0].f0_hz)
    (row,) = paper_metrics(violin, violin.audio * 2, "swiftf0", True)
    assert (row["both_tracked_f0_cents"], row["loudness_mean_db"]) == pytest.approx((0, 6.02), abs=0.1)
    steady = dataclasses.replace(violin, audio=np.sin(0.2 * np.arange(len(violin.audio)), dtype=np.float32))
    sharp = cut(resample(steady.audio, 16000 * 2 ** (20 / 1200), 16000), 0, len(steady.audio))
    (row,) = paper_metrics(steady, sharp, "swiftf0", False)
    assert row["both_tracked_f0_cents"] == pytest.approx(20, abs=0.5)


def test_the_papers_mfccs_are_on_the_scale_of_the_natural_logarithm(duet):
    noise = np.random.default_rng(0).normal(0, 0.1, len(duet.mixture)).astype(np.float32)
    (row,) = paper_metrics(dataclasses.replace(duet.stems[0], audio=noise), 2 * noise, None, False)
    # A gain moves only the first of the 30 coefficients.
    assert row == pytest.approx({"mfcc_natural_log": np.log(4) * np.sqrt(128) / 30}, abs=1e-3)


def test_jitter_is_rough_and_silence_is_floored(duet):
    cello = duet.stems[1]
    jitter = 2 ** (np.random.default_rng(0).normal(0, 10, len(cello.f0_hz)) / 1200)
    (row,) = segment_metrics(cello, cello.f0_hz * jitter, 0 * cello.audio)
    assert row["f0_roughness"] > 3
    assert 45 < row["loudness_sounding_db"] < 60
    assert np.isnan(row["doubled_f0_cents"])


def test_mfccs_equal_librosas(duet):
    expected = librosa.feature.mfcc(y=duet.mixture, sr=16000, n_mfcc=30, n_mels=128, fmin=20, fmax=8000)
    found = mfccs(duet.mixture)
    np.testing.assert_allclose(found, expected.T[: len(found)], atol=0.02)


def test_si_sdr_ignores_scale():
    signal, noise = np.random.default_rng(0).normal(size=(2, 100000))
    assert si_sdr_db(signal, 3 * (signal + 0.1 * noise)) == pytest.approx(20, abs=0.1)


def test_zimtohrli_prefers_the_true_stem(duet):
    pytest.importorskip("zimtohrli")
    violin, cello = (stem.audio[:32000] for stem in duet.stems)
    assert zimtohrli_score(violin, violin) > 4.9 > zimtohrli_score(violin, cello) + 1


def test_zimtohrli_skips_a_sliver_that_would_abort_it(duet):
    assert np.isnan(zimtohrli_score(duet.mixture[:800], duet.mixture[:800]))
