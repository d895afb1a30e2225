"""The paper's sampler with the paper's own loss and model."""

import numpy as np

import ddspmm_jax as dm
from ddspmm_jax.cli import paper
from ddspmm_jax.core.score import Score
from ddspmm_jax.evaluation.metrics import segment_metrics
from ddspmm_jax.evaluation.mixtures import opening_of
from ddspmm_jax.io.datasets.pieces import read_pieces

LENGTH_S = 4


def loudness_error_db(stems, **settings):
    mixture = sum(stem.audio for stem in stems)
    score = Score(tuple(stem.part for stem in stems))
    result = dm.estimate(mixture, score, model=paper.MODEL, align="never", even_segments=True, **settings)
    sources = zip(stems, result.params.f0_hz, result.audio, strict=True)
    return np.mean([segment_metrics(*source)[0]["loudness_sounding_db"] for source in sources])


def test_a_quarter_of_the_steps_removes_a_third_of_the_scores_loudness_error(shared):
    (piece,) = read_pieces(shared / "ensembles", only=("20",))
    stems = opening_of(piece, LENGTH_S).stems[1:]
    guided = loudness_error_db(stems, method=paper.METHOD, steps=250, **paper.SETTINGS)
    assert guided < 2 / 3 * loudness_error_db(stems, method="score")
