import dataclasses

import numpy as np

import ddspmm_jax as dm
from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.score import Score
from ddspmm_jax.io.datasets.pieces import read_pieces


def test_wrong_and_missing_notes_are_followed_and_named(duet, duet_estimate):
    violin, cello = duet.score.parts
    wrong = dataclasses.replace(violin, pitch=violin.pitch + np.array([0, 0, 0, 2, 0, 0, 0, -1] + [0] * 7))
    gap = duet.stems[0].audio.copy()
    gap[round(violin.onset_s[10] * 16000) : round(violin.onset_s[11] * 16000)] = 0
    result = dm.estimate(gap + duet.stems[1].audio, Score((wrong, cello)), align="never")
    found = result.score.parts[0]
    np.testing.assert_array_equal(found.pitch, violin.pitch)
    np.testing.assert_array_equal(found.pitch - found.mark("departure"), wrong.pitch)
    assert np.flatnonzero(~found.mark("played")).tolist() == [10]
    assert ["another note" in result.warnings[0], "leaves a note out" in result.warnings[1]] == [True, True]
    assert np.median(np.abs(result.params.f0_hz - duet_estimate.params.f0_hz)[0, 78:90]) < 2


def test_every_twelfth_note_of_a_real_quartet_is_set_right(bach10):
    (piece,), rng = read_pieces(bach10(8)), np.random.default_rng(0)
    parts = [stem.part for stem in piece.stems]
    moves = [
        (np.arange(len(p.pitch)) % 12 == 3 * k) * rng.choice([-2, -1, 1, 2], len(p.pitch))
        for k, p in enumerate(parts)
    ]
    score = Score(tuple(dataclasses.replace(p, pitch=p.pitch + x) for p, x in zip(parts, moves, strict=True)))
    found = match_score(piece.mixture, score, align="never").score.parts
    right = np.concatenate(
        [(a.pitch == b.pitch) & a.mark("played") for a, b in zip(found, parts, strict=True)]
    )
    moved = np.concatenate(moves) != 0
    assert right[moved].mean() >= 0.85 and right[~moved].mean() >= 0.99
