from ddspmm_jax.core.score import Score
from ddspmm_jax.evaluation.example import example_piano
from ddspmm_jax.pipeline.unscored import missing_player


def test_a_part_that_the_score_lacks_is_reported(duet):
    assert not missing_player(duet.mixture, duet.score, 0.0, 0.0, rest=False)
    (warning,) = missing_player(duet.mixture, Score(duet.score.parts[:1]), 0.0, 120.0, rest=False)
    assert "missing" in warning and "as at 2:" in warning and "--rest" in warning


def test_the_pedal_is_no_player():
    audio, parts, _ = example_piano(11 * 16000)
    assert not missing_player(audio, Score(parts), 0.0, 0.0, rest=False)
