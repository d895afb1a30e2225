import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.score import Score
from ddspmm_jax.evaluation.example import example_piano
from ddspmm_jax.evaluation.metrics import si_sdr_db
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.results.stems import split_recording
from ddspmm_jax.training.joining import excerpt
from ddspmm_jax.transcription.spectra import PITCHES
from ddspmm_jax.transcription.unscored import has_players, missing_player_warning, strongest_line


def unscored_odds(mono, parts):
    return match_score(mono, Score(parts), align="never").unscored_odds


def test_a_part_that_the_score_lacks_is_reported(duet):
    assert not missing_player_warning(unscored_odds(duet.mixture, duet.score.parts), 0.0, has_stem=False)
    odds = unscored_odds(duet.mixture, duet.score.parts[:1])
    (warning,) = missing_player_warning(odds, 120.0, has_stem=False)
    assert "missing" in warning and "as at 2:" in warning and "--rest" in warning
    assert not has_players(odds, 2)


def test_the_pedal_is_no_player():
    audio, parts, _ = example_piano(11 * 16000)
    assert not has_players(unscored_odds(audio, parts), 1)


def test_the_strongest_line_is_transcribed_through_a_stray_note_and_a_rest():
    odds = np.full((90, len(PITCHES)), -9.0)
    assert not len(strongest_line(odds).pitch)
    for frames, pitch, note_odds in [(np.s_[:30], 50, 1), (np.s_[10:13], 74, 3), (np.s_[50:], 53, -1)]:
        odds[frames, np.searchsorted(PITCHES, pitch)] = note_odds
    line = strongest_line(odds)
    assert line.pitch.tolist() == [50, 53]
    np.testing.assert_allclose([line.onset_s, line.offset_s], [[0, 1.6], [0.96, 2.88]], atol=0.033)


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
