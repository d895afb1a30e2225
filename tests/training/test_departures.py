"""The settings that take the paper's side."""

import dataclasses

import jax
import numpy as np
import pytest

from ddspmm_jax.dsp.loss import multiscale_loss, multiscale_magnitudes
from ddspmm_jax.io.datasets import pieces
from ddspmm_jax.model.analysis import continuous_f0_hz
from ddspmm_jax.model.preset import PRESETS, StageConfig
from ddspmm_jax.training.crops import disjoint
from ddspmm_jax.training.loop import Examples


def test_disjoint_examples_begin_only_at_the_cuts():
    examples = disjoint(Examples([10, 4], lambda stem, start, frames: np.array([stem, start])), 4)
    drawn = examples.batch(StageConfig(batch=200, crop_frames=4), 0)
    assert set(map(tuple, drawn.tolist())) == {(0, 0), (0, 4), (0, 8), (1, 0)}


def test_unvoiced_frames_can_do_without_the_score(duet):
    stem = dataclasses.replace(duet.stems[0], f0_hz=np.array([0, 100, 0, 0, 200, 0.0]))
    assert continuous_f0_hz(stem, PRESETS["paper"]).tolist() == [100, 100, 100, 200, 200, 200]
    assert continuous_f0_hz(stem, PRESETS["small"])[0] > 200


def test_a_tracker_can_replace_the_labels(urmp_folder, monkeypatch):
    (labelled,) = pieces.read_pieces(urmp_folder, only=["02"])
    tracks = iter(stem.f0_hz * 1.01 for stem in labelled.stems)
    monkeypatch.setattr(pieces, "track_f0", lambda *_, **__: next(tracks))
    (tracked,) = pieces.read_pieces(urmp_folder, only=["02"], f0="crepe", f0_labels=False)
    assert [stem.f0_source for stem in tracked.stems] == ["crepe"] * 2
    assert tracked.stems[0].tuning_cents == pytest.approx(labelled.stems[0].tuning_cents + 17.2, abs=0.1)


def test_the_plain_stft_weighs_only_the_linear_term_more():
    @jax.jit
    def losses(x):
        return [multiscale_loss(multiscale_magnitudes(x), 2 * x, np.ones(8), plain=p) for p in (False, True)]

    signal = np.random.default_rng(0).normal(size=4096).astype(np.float32)
    normalized, plain = np.array(losses(signal)) - 6 * np.log(2)
    assert plain / normalized == pytest.approx(np.mean(np.sqrt(2 ** np.arange(7, 13))), rel=0.1)
