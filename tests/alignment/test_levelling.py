import numpy as np
import pytest

from ddspmm_jax.alignment import match_score
from ddspmm_jax.alignment.levelling import levelled
from ddspmm_jax.alignment.spectra import find_peaks
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.transcription.unscored import has_players

from .tones import assert_follows, in_hall, play, retimed, trio

WRITTEN = trio(beats=40)
PLAYED = retimed(WRITTEN, [0, 16], [0.5, 18.5])


def softened(mono, start_s, end_s, by_db=40):
    time_s = np.arange(len(mono)) / SAMPLE_RATE_HZ
    depth = np.interp(time_s, [start_s - 0.02, start_s, end_s, end_s + 0.02], [0, 1, 1, 0])
    return (mono * 10 ** (-by_db * depth / 20)).astype(np.float32)


@pytest.mark.parametrize("span_s", [(0, 15), (6, 12), (12, 20)], ids=["most", "middle", "end"])
def test_a_soft_passage_is_aligned_as_a_loud_one(span_s):
    match = match_score(softened(play(PLAYED), *span_s), WRITTEN)
    assert_follows(match, PLAYED)
    assert not match.warnings


def test_a_soft_passage_has_its_say_in_the_tuning():
    mono = play(PLAYED, tuning_cents=-10, cents_per_s=1.2)
    loud, soft = (match_score(x, PLAYED) for x in (mono, softened(mono, 0, 15)))
    assert soft.tuning_cents == pytest.approx(loud.tuning_cents, abs=1.5)


def test_a_player_who_is_missing_only_in_a_soft_passage_is_reported():
    whole = softened(play(PLAYED), 9, 20)
    lacking = Score((*PLAYED.parts[:2], PLAYED.parts[2].excerpt(0, 10)))
    assert has_players(match_score(whole, lacking, align="never").unscored_odds, 1)
    assert not has_players(match_score(whole, PLAYED, align="never").unscored_odds, 1)


def test_noise_a_whine_and_the_ring_of_a_hall_are_not_raised():
    mono = in_hall(play(retimed(WRITTEN, [0, 16], [5, 21]), after_s=6))
    mono += 1e-3 * np.sin(2 * np.pi * 700 * np.arange(len(mono)) / SAMPLE_RATE_HZ)
    peaks = find_peaks(mono)
    for before, after in zip(peaks, levelled(peaks), strict=True):
        np.testing.assert_array_equal(after.amplitude, before.amplitude)
