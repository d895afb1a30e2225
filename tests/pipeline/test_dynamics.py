import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.makeup import makeup_db
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.estimates.notes import measure_notes


def repeated(duet, gains_db):
    """The duet once at each gain. Each copy begins on a frame."""
    once = np.pad(duet.mixture, (0, -len(duet.mixture) % GRID.hop_samples))
    starts_s = np.arange(len(gains_db))[:, None] * len(once) / GRID.rate_hz
    parts = tuple(
        Part(
            part.name,
            part.instrument,
            (part.onset_s + starts_s).ravel(),
            (part.offset_s + starts_s).ravel(),
            np.tile(part.pitch, len(gains_db)),
        )
        for part in duet.score.parts
    )
    return np.concatenate([once * np.float32(10 ** (gain / 20)) for gain in gains_db]), Score(parts)


def figures(estimate, copies):
    """[copies, notes] of intonation, level, depth of vibrato and confidence."""
    by_player = []
    for voice, part in enumerate(estimate.score.parts):
        notes = [(x.intonation_cents, x.level_db, x.vibrato_cents) for x in measure_notes(estimate, voice)]
        by_player.append(np.c_[np.array(notes, float), part.mark("confidence")].reshape(copies, -1, 4))
    return np.moveaxis(np.concatenate(by_player, axis=1), -1, 0)


@pytest.mark.parametrize("gains_db", [(0, 0, -30), (-40, 0, -40)])
def test_a_passage_gives_the_same_notes_at_any_level(duet, duet_estimate, gains_db):
    result = dm.estimate(*repeated(duet, gains_db))
    cents, level_db, vibrato_cents, confidence = figures(result, 3)
    found = cents, level_db - np.array(gains_db)[:, None], vibrato_cents, confidence
    for x, alone, tolerance in zip(found, figures(duet_estimate, 1), (1, 0.3, 1, 0.02), strict=True):
        assert np.nanmean(np.abs(x - alone), axis=1).max() < tolerance
    assert "reverb_db" not in result.room
    assert not result.warnings


def test_a_problem_says_by_how_much_each_frame_was_raised(duet):
    audio, score = repeated(duet, (0, 0, -30))
    last = dm.make_problems(audio, score, align="never", room=False, envelope=False)[-1]
    first_sample = round(last.start_s * GRID.rate_hz)
    middle = slice(100 * GRID.hop_samples, 200 * GRID.hop_samples)
    raised_db = 20 * np.log10(last.segment.audio[middle].std() / audio[first_sample:][middle].std())
    np.testing.assert_allclose(last.gain_db[100:200], raised_db, atol=0.5)


def test_ordinary_dynamics_rests_and_gaps_get_no_gain(duet):
    audio, score = repeated(duet, (0, -4, -90))
    frames = GRID.frame_count(len(audio))
    before_last = np.arange(frames) < 2 * frames // 3 - 2
    resting = tuple(part.take(np.arange(2 * len(part.pitch) // 3)) for part in score.parts)
    assert not makeup_db(audio, resting, np.ones(frames, bool), GRID).any()
    assert not makeup_db(audio, score.parts, before_last, GRID).any()
