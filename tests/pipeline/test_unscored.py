import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.alignment.missing_player import missing_player
from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.score import Score
from ddspmm_jax.evaluation.example import example_piano
from ddspmm_jax.evaluation.metrics import si_sdr_db
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.results.stems import split_recording
from ddspmm_jax.pipeline.missing_line import transcribed
from ddspmm_jax.sources.unscored import PITCHES
from ddspmm_jax.training.joining import excerpt


def test_a_part_that_the_score_lacks_is_reported(duet):
    assert not missing_player(duet.mixture, duet.score, 0.0, 0.0, has_stem=False)
    (warning,) = missing_player(duet.mixture, Score(duet.score.parts[:1]), 0.0, 120.0, has_stem=False)
    assert "missing" in warning and "as at 2:" in warning and "--rest" in warning


def test_the_pedal_is_no_player():
    audio, parts, _ = example_piano(11 * 16000)
    assert not missing_player(audio, Score(parts), 0.0, 0.0, has_stem=False)


def test_the_strongest_line_is_transcribed_through_a_stray_note_and_a_rest():
    power = np.zeros((90, len(PITCHES)))
    for frames, pitch, level_db in [(np.s_[:30], 50, -25), (np.s_[10:13], 74, -20), (np.s_[50:], 53, -30)]:
        power[frames, np.searchsorted(PITCHES, pitch)] = 10 ** (level_db / 10)
    line = transcribed(power, GRID)
    assert line.pitch.tolist() == [50, 53]
    np.testing.assert_allclose([line.onset_s, line.offset_s], [[0, 1.6], [0.96, 2.88]], atol=0.033)
    assert not len(transcribed(0 * power, GRID).pitch)


def test_a_missing_line_goes_to_the_rest_and_is_no_player(duet, tmp_path):
    violin = Score(duet.score.parts[:1])
    plain, found = (
        dm.estimate(duet.mixture, violin, align="never", rest=True, refine=x) for x in (False, True)
    )
    assert found.labels == plain.labels and found.envelope_db.shape == plain.envelope_db.shape
    np.testing.assert_array_equal(dm.render(found).audio, found.audio)
    before, after = (split_recording(x)[..., 0] for x in (plain, found))
    np.testing.assert_allclose(after.sum(0), duet.mixture, atol=1e-6)
    assert len(after) == len(before) == 2 and len(found.refined_stems.references) == 2
    assert si_sdr_db(duet.stems[1].audio, after[1]) > 15
    # Without --rest, the one player's stem is the whole recording.
    alone = dm.estimate(duet.mixture, violin, align="never")
    np.testing.assert_array_equal(alone.params.loudness_db, found.params.loudness_db)
    np.testing.assert_allclose(split_recording(alone)[0, :, 0], duet.mixture, atol=1e-6)
    alone.save(tmp_path / "result")
    assert dm.load_estimate(tmp_path / "result").labels == plain.labels


@pytest.mark.slow
def test_a_real_unscored_bassoon_costs_the_others_little(bach10):
    (piece,) = read_pieces(bach10(7))
    stems = [excerpt(stem, 100, 475) for stem in piece.stems]
    mixture, parts = sum(stem.audio for stem in stems), tuple(stem.part for stem in stems)
    results = [dm.estimate(mixture, Score(parts[:count]), align="never", rest=count < 4) for count in (4, 3)]
    whole, lacking = (split_recording(x)[..., 0] for x in results)
    (warning,) = results[1].warnings  # and none of the line that was added
    assert "missing" in warning
    costs_db = [
        si_sdr_db(x.audio, a) - si_sdr_db(x.audio, b) for x, a, b in zip(stems, whole, lacking, strict=True)
    ]
    assert np.mean(costs_db) < 2.5
