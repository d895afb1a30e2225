import dataclasses

import numpy as np
import pytest
import scipy.signal

import ddspmm_jax as dm
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.evaluation.metrics import level_db, segment_metrics
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.pipeline.preparing import unknown_instrument_notices
from ddspmm_jax.scene.timeline import lay_out


def repeated(duet, times):
    period_s = len(duet.mixture) / 16000

    def tiled(part):
        onset_s, offset_s = (
            (x + period_s * np.arange(times)[:, None]).ravel() for x in (part.onset_s, part.offset_s)
        )
        return Part(part.name, part.instrument, onset_s, offset_s, np.tile(part.pitch, times))

    return np.tile(duet.mixture, times), Score(tuple(map(tiled, duet.score.parts)))


def test_the_level_of_a_recording_changes_only_the_loudness(duet, duet_estimate):
    quiet = dm.estimate(duet.mixture * 1e-3, duet.score)
    assert np.median(np.abs(quiet.params.loudness_db + 60 - duet_estimate.params.loudness_db)) < 0.02
    assert np.median(np.abs(quiet.params.f0_hz - duet_estimate.params.f0_hz)) < 0.02


def test_a_longer_piece_compiles_nothing_and_joins_without_clicks(duet, duet_estimate):
    mixture, score = repeated(duet, 3)
    result = dm.estimate(mixture, score, seed=5, start_s=2.048)  # so that the joins fall inside notes
    assert result.timing["compile_s"] == 0
    cello, truth = result.audio[1], np.tile(duet.stems[1].audio, 3)[64 * 512 :]
    assert cello.shape == truth.shape
    for join in (343, 686):
        frames = slice(join + 6, join + 26)  # the cross-fade, and two frames on either side
        assert np.abs(level_db(cello) - level_db(truth))[frames].max() < 0.5
        assert np.abs(np.diff(1200 * np.log2(result.params.f0_hz[1, frames]))).max() < 12  # vibrato makes 9
        bends = np.abs(np.diff(cello, 2))[frames.start * 512 : frames.stop * 512].reshape(20, -1).max(1)
        assert bends.max() < 1.5 * np.median(bends)


@pytest.mark.parametrize(
    ("frames", "overlap", "length", "starts"),
    [(469, 0, 235, [0, 235]), (469, 32, 251, [0, 219]), (375, 32, 375, [0]), (20, 32, 33, [0])],
)
def test_even_segments_leave_no_padding(duet, frames, overlap, length, starts):
    mono = np.resize(duet.mixture, frames * 512)
    timeline = dataclasses.replace(lay_out(None, mono, duet.score.parts, 0.0, overlap), even_segments=True)
    assert (timeline.segment_frames, timeline.starts) == (length, starts)
    np.testing.assert_allclose(
        timeline.joined([timeline.segment(start).audio for start in starts], axis=0),
        mono * 10 ** (timeline.gain_db / 20),
        atol=1e-6,
    )


def test_even_segments_find_the_same_performance(duet, duet_estimate):
    mixture, score = repeated(duet, 2)
    even = dm.estimate(mixture, score, end_s=13.0, even_segments=True)
    assert even.audio.shape == (2, 13 * 16000)
    difference_db = even.params.loudness_db[:, :330] - duet_estimate.params.loudness_db[:, :330]
    assert np.median(np.abs(difference_db)) < 0.5


def test_several_recordings_give_what_each_gives_alone(duet, duet_estimate):
    short, whole = dm.estimate_many([(duet.mixture[:40000], duet.score), (duet.mixture, duet.score)])
    assert short.audio.shape == (2, 40000)
    np.testing.assert_array_equal(whole.audio, duet_estimate.audio)


def test_an_excerpt_matches_that_stretch_of_the_whole(duet, duet_estimate):
    excerpt = dm.estimate(duet.mixture, duet.score, start_s=3.2, end_s=6.4)
    assert (excerpt.start_s, excerpt.audio.shape) == (3.2, (2, 51200))
    assert np.median(np.abs(excerpt.params.loudness_db - duet_estimate.params.loudness_db[:, 100:200])) < 0.5


def test_digital_silence_stays_silent(duet):
    mixture = np.concatenate([duet.mixture, np.zeros(16000 * 15, np.float32)])
    result = dm.estimate(mixture, duet.score)
    assert np.isfinite(result.audio).all()
    assert result.audio[:, -16000 * 13 :].std() < 0.003 * duet.mixture.std()


def test_an_unknown_instrument_is_estimated_as_any(duet):
    result = dm.estimate(duet.mixture, duet.score, instruments=["erhu", "cello"])
    assert result.labels == ("1_erhu", "2_cello")
    assert any("erhu" in warning and '"any"' in warning for warning in result.warnings)
    assert segment_metrics(duet.stems[0], result.params.f0_hz[0], result.audio[0])[0]["f0_cents"] < 4


@pytest.mark.parametrize("sources", [1, 8])
def test_one_to_eight_sources(duet, sources):
    result = dm.estimate(
        duet.mixture[:48000], Score((duet.score.parts * 4)[:sources]), steps=6, align="never"
    )
    assert result.audio.shape == (sources, 48000)
    assert np.isfinite(result.audio).all() and result.audio.std() > 0.003


def test_a_hall_is_measured_and_a_dry_recording_gets_none(duet, duet_estimate):
    tail = np.random.default_rng(0).normal(size=19200) * 10 ** (-3 * np.arange(19200) / 19200)
    response = np.append(1, tail / np.linalg.norm(tail) * 10 ** (-5 / 20))
    room = dm.estimate(scipy.signal.fftconvolve(duet.mixture, response)[: len(duet.mixture)], duet.score).room
    assert room["decay_s"] == pytest.approx(1.2, abs=0.5)
    assert room["reverb_db"] == pytest.approx(-5, abs=4)
    assert "reverb_db" not in duet_estimate.room


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"metod": "fit"}, "no setting 'metod'"),
        ({"method": "fit", "samples": 2}, "draws no samples"),
        ({"start_s": 50.0}, "excerpt"),
        ({"end_s": 0.2}, "no note"),
        ({"model": "nowhere"}, "no model.json"),
    ],
)
def test_bad_arguments_are_named(duet, arguments, message):
    with pytest.raises(dm.InputError, match=message):
        dm.estimate(duet.mixture, duet.score, **arguments)


def test_guidance_needs_a_prior(duet):
    with pytest.raises(dm.InputError, match="--stage=prior"):
        dm.estimate(duet.mixture, duet.score, model=dataclasses.replace(dm.load_model(), prior=None))


@pytest.mark.parametrize("score", ["Aligned", "Sco"])
def test_a_real_quartet(bach10, score):
    folder = bach10(8)
    result = dm.estimate(next(folder.glob("AuMix*")), next(folder.glob(f"{score}_*")))
    stems = read_pieces(folder)[0].stems
    rows = [
        row
        for source in zip(stems, result.params.f0_hz, result.audio, strict=True)
        for row in segment_metrics(*source)
    ]
    assert np.mean([row["f0_median_cents"] for row in rows]) < 2
    assert np.mean([row["loudness_sounding_db"] for row in rows]) < 1.5
    assert score == "Sco" or np.mean([row["f0_cents"] for row in rows]) < 4


def test_a_player_with_chords_has_one_number_and_one_sound(duet, unrefined_estimate, tmp_path):
    violin, cello = duet.score.parts
    result = dm.estimate(duet.mixture, Score((violin, dataclasses.replace(cello, voice=1))), refine=False)
    assert result.labels == ("1_violin",) and len(result.params.f0_hz) == 1
    np.testing.assert_allclose(result.audio[0], unrefined_estimate.audio.sum(0), atol=1e-6)
    dataclasses.replace(result, recording=None).save(tmp_path)
    assert (tmp_path / "voices/1_violin_2.csv").exists()
    raised = dm.transpose(dm.load_estimate(tmp_path), 0, 12)
    np.testing.assert_allclose(raised.voices.f0_hz, 2 * unrefined_estimate.params.f0_hz, rtol=1e-5)


def test_a_model_on_another_grid_estimates_stores_and_renders(duet, tmp_path):
    shipped, grid = dm.load_model(), Grid(22050, 441)
    model = dataclasses.replace(shipped, preset=dataclasses.replace(shipped.preset, grid=grid))
    result = dm.estimate(duet.mixture[:64000], duet.score, model=model, room=False, envelope=False)
    assert result.audio.shape == (2, 88200) and result.frame_time_s[1] == 0.02
    voiced = duet.stems[0].f0_hz[:125] > 0
    f0_hz = np.interp(0.032 * np.arange(125), result.frame_time_s, result.params.f0_hz[0])
    cents = 1200 * np.log2(f0_hz[voiced] / duet.stems[0].f0_hz[:125][voiced])
    assert np.median(np.abs(cents)) < 4
    result.save(tmp_path)
    loaded = dm.load_estimate(tmp_path)
    assert loaded.grid == loaded.model.grid == grid
    np.testing.assert_array_equal(dm.render(loaded).audio, result.audio)


def test_a_tilde_is_the_home_folder(duet_estimate, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    dataclasses.replace(duet_estimate, recording=None).save("~/run")
    assert (tmp_path / "run/estimate.json").exists() and dm.load_estimate(
        "~/run"
    ).labels == duet_estimate.labels
    assert dm.load_model("~/run/model").identity == duet_estimate.model.identity


def test_a_prior_that_never_learned_any_instrument_says_so(duet):
    score = Score((duet.score.parts[0], dataclasses.replace(duet.score.parts[1], instrument="erhu")))
    model = dm.load_model()
    (notice,) = unknown_instrument_notices(model, score)
    assert '"any"' in notice
    model = dataclasses.replace(model, preset=dataclasses.replace(model.preset, label_dropout=0))
    (notice,) = unknown_instrument_notices(model, score)
    assert "'erhu'" in notice and "--instruments" in notice and "violin" in notice
    assert not unknown_instrument_notices(model, duet.score)
