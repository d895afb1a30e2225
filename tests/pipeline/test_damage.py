import numpy as np
import pytest
import soundfile

import ddspmm_jax as dm
from ddspmm_jax.cli import main
from ddspmm_jax.core.degradation import within
from ddspmm_jax.core.score import Score
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.evaluation.tasks import Clip, Gap, Lowpass
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.pipeline.repairing import damage_of, repaired
from ddspmm_jax.pipeline.settings import Preprocessing


def saved(path, audio, rate_hz=16000):
    soundfile.write(path, audio, rate_hz, "PCM_16")
    return read_recording(path)


def test_damage_is_found_in_real_recordings_and_only_there(shared, tmp_path):
    for piece in read_pieces(shared / "duets"):
        audio, score = sum(x.audio for x in piece.stems), Score(tuple(x.part for x in piece.stems))
        clean, gaps, clipped, narrow = (
            damage_of(saved(tmp_path / "x.wav", x), Preprocessing()).in_music(score)
            for x in (
                audio,
                *(np.asarray(task.operator(audio, None)(audio, None)) for task in (Gap(), Clip(), Lowpass())),
            )
        )
        assert (clean.missing_s, clean.band_hz, clean.clip_level) == ((), None, None)
        time_s = np.arange(2, 8, 0.001)  # before and after, the low duet has rests of digital silence
        assert (within(time_s, gaps.missing_s) != within(time_s, Gap().spans_s(audio))).mean() < 0.002
        assert clipped.clip_level == pytest.approx(np.abs(audio).max() / 4, rel=0.03)
        assert narrow.band_hz == pytest.approx(2000, rel=0.1)


def test_peaks_are_restored_in_a_stereo_file_at_another_rate(duet, tmp_path):
    audio = resample(duet.mixture[:48000], 16000, 44100)[:, None] * [1, 0.8]
    level = np.abs(audio).max() / 4
    clean = saved(tmp_path / "a.wav", audio, 44100)
    cut = saved(tmp_path / "b.wav", audio.clip(-level, level), 44100)
    restored = repaired(cut, damage_of(cut, Preprocessing()))
    assert np.std(restored.mono - clean.mono) < 0.7 * np.std(cut.mono - clean.mono)


def test_a_dropout_and_a_marked_cough_are_left_out_and_filled(duet, duet_estimate, tmp_path):
    audio, spans_s = duet.mixture.copy(), ((2.2, 2.7), (5.0, 5.4))
    audio[35200:43200] = 0
    audio[80000:86400] += np.random.default_rng(0).normal(0, 3 * audio.std(), 6400)
    result = dm.estimate(audio, duet.score, missing=(5, 5.4))
    np.testing.assert_allclose(result.missing_s, spans_s, atol=0.002)
    assert sum("drops out" in text for text in result.warnings) == 1
    for ours, clean in zip(result.score.parts, duet_estimate.score.parts, strict=True):
        np.testing.assert_array_equal(ours.pitch, clean.pitch)
    result.save(tmp_path / "result", outputs=["parameters", "stems"])
    main.run(["render", f"--estimate={tmp_path}/result", f"--out={tmp_path}/out", "--restore"])
    restored, time_s = soundfile.read(tmp_path / "out/restored.wav")[0], np.arange(len(audio)) / 16000
    outside = ~within(time_s, spans_s, 0.002)
    np.testing.assert_allclose(restored[outside], audio[outside], atol=1e-6)
    for span_s in spans_s:
        inside = within(time_s, (span_s,))
        assert 20 * np.log10(restored[inside].std() / duet.mixture[inside].std()) == pytest.approx(0, abs=4)


def test_a_gap_is_filled_with_likelier_curves_than_the_sampler_leaves_there(duet, duet_estimate):
    spans_s = (2.2, 2.7), (5.0, 5.4), (7.3, 7.9)
    inside = within(duet_estimate.grid.time_s(duet_estimate.params.f0_hz.shape[1]), spans_s)

    def in_gaps_db(**settings):
        results = [dm.estimate(duet.mixture, duet.score, missing=spans_s, seed=k, **settings) for k in (0, 1)]
        return np.array([x.params.loudness_db[:, inside] for x in results])

    filled_db, sampled_db = in_gaps_db(), in_gaps_db(smooth_gaps=False)
    whole_db = duet_estimate.params.loudness_db[:, inside]
    assert np.abs(filled_db - whole_db).mean() < np.abs(sampled_db - whole_db).mean()
    assert filled_db.std(0).mean() < 0.5 * sampled_db.std(0).mean()


@pytest.mark.parametrize(
    ("missing", "cause"), [((6, 5), "a later end"), ((50, 51), "from 50 s on"), ((0, 99), "nothing left")]
)
def test_an_impossible_span_is_refused(duet, missing, cause):
    with pytest.raises(dm.InputError, match=cause):
        dm.estimate(duet.mixture, duet.score, missing=missing)
