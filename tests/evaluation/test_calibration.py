import numpy as np
import pytest

from ddspmm_jax.evaluation.calibration import coverage, crps, rank_histogram


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("count", [2, 9, 30])
def test_a_perfect_sampler_has_the_normals_crps_and_flat_ranks(count):
    samples, truth = normal(count, 40_000), normal(40_000, seed=1)
    assert crps(samples, truth).mean() == pytest.approx(np.pi**-0.5, abs=0.01)
    np.testing.assert_allclose(rank_histogram(samples, truth), 1 / (count + 1), atol=0.01)
    assert coverage(rank_histogram(samples, truth)) == pytest.approx(0.8, abs=0.01)


def test_nine_samples_cover_their_range():
    samples, truth = 0.3 * normal(9, 1000), normal(1000, seed=1)
    inside = (samples.min(0) < truth) & (truth < samples.max(0))
    assert coverage(rank_histogram(samples, truth)) == pytest.approx(inside.mean())
    assert inside.mean() < 0.5


def test_one_sample_scores_its_error_and_ties_are_shared():
    assert crps(np.array([[3.0]]), np.array([1.0])) == 2
    np.testing.assert_allclose(rank_histogram(np.zeros((3, 5)), np.zeros(5)), 0.25)
