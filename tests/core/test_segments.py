import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import blend_into, cut, interpolated, score_frames, segment_starts

PART = Part("", "any", np.array([0.1, 0.3, 1.0]), np.array([0.3, 0.5, 1.2]), np.array([60, 60, 72]))


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 2000), st.integers(0, 187))
def test_cutting_and_joining_gives_the_whole_back(total, overlap):
    values = np.random.default_rng(total).normal(size=(2, total, 3))
    whole = np.full_like(values, 7.0)
    for start in segment_starts(total, 375, overlap):
        blend_into(whole, cut(values, start, 375, axis=1), start, overlap, axis=1)
    np.testing.assert_allclose(whole, values)


def test_segments_that_disagree_join_without_a_step():
    whole = np.zeros(700)
    for level, start in enumerate(segment_starts(700, 375, 32)):
        blend_into(whole, np.full(375, level), start, 32)
    assert (whole[0], whole[-1]) == (0, 1)
    assert np.abs(np.diff(whole)).max() < 0.1


def test_padding_is_zero_or_held():
    assert cut(np.array([1, 2, 3]), 1, 4).tolist() == [2, 3, 0, 0]
    assert cut(np.array([1, 2, 3]), 1, 4, hold=True).tolist() == [2, 3, 3, 3]


def test_rests_hold_a_neighbour_or_the_mean():
    near, mean = (score_frames(PART, 45, 50.0, rule) for rule in ("neighbour", "mean"))
    assert near.pitch[[0, 20, 31, 44]].tolist() == [60.5, 60.5, 72.5, 72.5]
    np.testing.assert_allclose(mean.pitch[mean.active == 0], mean.pitch[mean.active == 1].mean(), rtol=1e-6)


def test_a_repeated_note_is_a_new_event():
    frames = score_frames(PART, 45, 0.0, "neighbour")
    assert len(set(frames.event)) == 6
    np.testing.assert_allclose([frames.since_s[10], frames.until_s[10]], [0.02, 0.18], atol=1e-6)


@pytest.mark.parametrize("dtype", [int, np.float32])
def test_rows_are_interpolated_and_the_ends_hold(dtype):
    values = np.array([[0, 10], [2, 30]], dtype)
    found = interpolated(values, np.array([-1, 0.25, 1, 3]))
    assert found.tolist() == [[0, 10], [0.5, 15], [2, 30], [2, 30]]
