import jax
import numpy as np
import pytest
from methods.pinned import PINS, curves_of

import ddspmm_jax as dm
from ddspmm_jax.core.score import REST, Score
from ddspmm_jax.dsp.spectral import loudness_db
from ddspmm_jax.evaluation.metrics import segment_metrics
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.methods import METHODS
from ddspmm_jax.scene.timeline import lay_out
from ddspmm_jax.scene.waveform import waveform_loss


def errors(duet, result):
    rows = [
        segment_metrics(s, f0, x)[0]
        for s, f0, x in zip(duet.stems, result.params.f0_hz, result.audio, strict=True)
    ]
    return np.array([[row["f0_cents"], row["loudness_sounding_db"]] for row in rows]).mean(0)


@pytest.mark.parametrize("name", METHODS)
def test_each_method_finds_its_pinned_curves(name):
    pins = dict(np.load(PINS))
    own = pins.pop(name)
    # The limits, in pitch and in loudness, come from the nearest other method, so none can pass for this one.
    nearest = np.min([np.abs(other - own).mean((1, 2)) for other in pins.values()], axis=0)
    np.testing.assert_array_less(np.abs(curves_of(name) - own).mean((1, 2)), nearest / 4)


def test_the_papers_loss_has_its_pinned_value(duet):
    model = dm.load_model()
    segment = lay_out(model, duet.mixture, duet.score.parts, 0.0, 0).segment(0)

    @jax.jit
    def loss(model, segment):
        controls = model.decode(model.score_params(segment.score, segment.labels))
        return waveform_loss(segment, jax.random.key(0), model.reverb)(controls)

    assert loss(model, segment) == pytest.approx(7.382586, rel=2e-4)


def test_another_number_compiles_nothing_and_changes_the_result(duet):
    # Not the shared estimate, whose traces JAX may have dropped from its caches since.
    usual = dm.estimate(duet.mixture, duet.score)
    other = dm.estimate(duet.mixture, duet.score, dual_weight=0.2, first_noise=0.7, beating=30, seed=3)
    assert other.timing["compile_s"] == 0
    losses = [x.diagnostics["loss"][0, 0] for x in (usual, other)]
    assert losses[0][-1] < losses[0][0] / 2 and abs(losses[1][-1] / losses[0][-1] - 1) > 0.02
    assert other.diagnostics["gradients"].item() == 30


@pytest.fixture(scope="module")
def score_errors(duet):
    return errors(duet, dm.estimate(duet.mixture, duet.score, method="score"))


def test_the_default_recovers_vibrato_and_crescendo(duet, duet_estimate):
    np.testing.assert_array_less(errors(duet, duet_estimate), [3.0, 0.7])


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({"method": "harmonic"}, 0.3),
        ({"method": "fit_tuned"}, 0.3),
        ({"method": "separate"}, 0.5),
        ({"method": "authors", "likelihood": "phase_free", "steps": 100, "guidance_weight": 20.0}, 0.6),
    ],
    ids=str,
)
def test_each_method_leaves_a_share_of_the_scores_error(duet, score_errors, settings, share):
    np.testing.assert_array_less(
        errors(duet, dm.estimate(duet.mixture, duet.score, **settings)), share * score_errors
    )


def test_a_column_scale_weighs_the_guidance_of_its_own_columns(duet):
    def loudness_error_db(scales):
        settings = {"method": "authors", "likelihood": "phase_free", "steps": 100, "guidance_weight": 20.0}
        return errors(duet, dm.estimate(duet.mixture, duet.score, column_scales=scales, **settings))[1]

    assert loudness_error_db((1, 1, 0)) < 0.7 * loudness_error_db((1, 0, 1))


def test_the_papers_fit_lowers_the_loudness_error(duet, score_errors):
    assert errors(duet, dm.estimate(duet.mixture, duet.score, method="fit", steps=60))[1] < score_errors[1]


def test_the_score_method_is_the_score_at_the_mixtures_level(duet):
    result = dm.estimate(duet.mixture, duet.score, method="score")
    written = duet.score.parts[0].pitch_at(result.frame_time_s)
    np.testing.assert_allclose(
        result.params.f0_hz[0, written >= 0], 440 * 2 ** ((written[written >= 0] - 69) / 12), 1e-5
    )
    assert result.audio.sum(0).std() == pytest.approx(duet.mixture.std(), rel=0.01)


def test_samples_give_a_spread_that_the_seed_fixes(duet):
    first, again, other = (dm.estimate(duet.mixture, duet.score, samples=3, seed=seed) for seed in (1, 1, 2))
    assert all(
        spread.shape == first.params.f0_hz.shape and np.median(spread) > 0.01 for spread in first.spread
    )
    np.testing.assert_array_equal(first.audio, again.audio)
    assert not np.allclose(first.params.loudness_db, other.params.loudness_db, atol=0.01)


def test_two_spreads_hold_most_errors_of_unheard_players(shared):
    (piece,) = read_pieces(shared / "ensembles", only=["01"])
    stems = piece.stems
    mixture, score = sum(stem.audio for stem in stems), Score(tuple(stem.part for stem in stems))
    result = dm.estimate(mixture, score, align="never", samples=3, end_s=11)
    time_s = result.frame_time_s
    true_hz = np.array([stem.f0_hz[: len(time_s)] for stem in stems])
    true_db = np.array([loudness_db(stem.audio)[: len(time_s)] for stem in stems])
    scored = (true_hz > 0) & np.array([stem.part.note_at(time_s) != REST for stem in stems])
    off = 1200 * np.log2(result.params.f0_hz / true_hz.clip(1)), result.params.loudness_db - true_db
    for error, spread in zip(off, result.spread, strict=True):
        assert 0.85 < np.mean((np.abs(error) < 2 * spread)[scored]) < 0.98
