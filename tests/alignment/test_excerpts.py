"""An excerpt is placed in the score from the sound around it, unless that leaves a doubt."""

import numpy as np
import pytest
import soundfile

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.audio.recording import read_around
from ddspmm_jax.pipeline.preprocessing import align, preprocess
from ddspmm_jax.pipeline.settings import configure

from .test_sections import performance, score_of
from .tones import column, play

THROUGH, REPEATED = list(range(48)), list(range(24)) * 2
START_S, END_S = 60.53, 69.73


def placed(tmp_path, score, truth, start_s=START_S, **settings):
    """The excerpt, and whether the whole file was read."""
    soundfile.write(tmp_path / "a.wav", play(truth), 16000, "FLOAT")
    near, reads = read_around(tmp_path / "a.wav", 16000, start_s, END_S), []
    assert len(near.recording.mono) < 28 * 16000
    source = near._replace(read_whole=lambda: reads.append(1) or near.read_whole())
    chosen = configure(settings).preprocessing
    return preprocess(chosen, None, align(chosen, source, score, start_s, END_S), start_s), bool(reads)


@pytest.mark.parametrize(
    ("places", "timed", "align", "reads_all"),
    [
        (THROUGH, False, "auto", False),
        (REPEATED, False, "auto", True),
        (REPEATED, True, "auto", False),
        (REPEATED, True, "never", False),
    ],
)
def test_the_rest_is_read_only_if_the_place_is_in_doubt(tmp_path, places, timed, align, reads_all):
    truth = performance(places)
    found, read_all = placed(tmp_path, truth if timed else score_of(places), truth, align=align)
    wanted = truth.excerpt(START_S, END_S)
    assert read_all == reads_all and not found.warnings
    np.testing.assert_array_equal(column(found.score, "pitch"), column(wanted, "pitch"))
    np.testing.assert_allclose(column(found.score, "onset_s"), column(wanted, "onset_s"), atol=0.1)
    assert [bar.place for bar in found.score.bars] == [bar.place for bar in wanted.bars]
    np.testing.assert_array_equal(found.recording.samples[:, 0], play(truth)[968_480:1_115_680])


def test_a_warning_names_the_recordings_time(tmp_path):
    score = performance(THROUGH)
    top, *others = score.parts
    slipped = top.shifted(12 * ((top.onset_s > 63) & (top.onset_s < 66)))
    found, read_all = placed(tmp_path, score, type(score)((slipped, *others)))
    assert not read_all and any("octave higher" in text and "1:03" in text for text in found.warnings)


def test_an_excerpt_just_past_the_end_is_refused_with_its_own_times(tmp_path):
    truth = performance(range(33))
    with pytest.raises(InputError, match=r"lasts 61\.52 s, and the excerpt from 63 s is empty"):
        placed(tmp_path, truth, truth, 63.0)
