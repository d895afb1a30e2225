import dataclasses

import numpy as np
import pytest

from ddspmm_jax.alignment.doubts import doubtful_notes
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.audio.recording import read_recording

TIME_S = np.arange(48000) / 16000
MIDDLE = (TIME_S >= 1) & (TIME_S < 2)


def tone(f0_hz):
    return sum(0.1 / k * np.sin(2 * np.pi * k * f0_hz * TIME_S) for k in range(1, 9))


def doubts_of(estimate):
    return doubtful_notes(estimate, estimate.recording)


def estimate_of(played, made):
    """Three written As over a steady bass. The middle note is given, as played and as resynthesized."""
    onset_s, bass = np.arange(3.0), tone(130.8)
    parts = tuple(Part("", "any", onset_s, onset_s + 1, np.full(3, pitch)) for pitch in (69, 48))
    return Estimate(
        score=Score(parts),
        params=SynthParams(np.full((2, 94), [[440.0], [130.8]]), np.zeros((2, 94)), np.zeros((2, 94, 1))),
        audio=np.stack([np.where(MIDDLE, made, tone(440)), bass]),
        envelope_db=np.zeros((2, 17)),
        recording=read_recording(np.where(MIDDLE, played, tone(440)) + bass),
    )


@pytest.mark.parametrize(
    ("played", "made"),
    [(tone(220), tone(440)), (tone(880), tone(880)), (0, 0.01 * tone(440))],
    ids=["lower", "higher", "absent"],
)
def test_a_note_that_is_not_as_written_is_named_on_the_recordings_clock(played, made):
    (warning,) = doubts_of(dataclasses.replace(estimate_of(played, made), start_s=60.0))
    assert "Part 1" in warning and "at 1:01" in warning and "1:02" not in warning


def test_a_note_as_written_is_not():
    assert doubts_of(estimate_of(tone(440), 0.7 * tone(440))) == ()


def test_nor_is_a_pianos_note_that_has_died_away():
    estimate = estimate_of(0, 0.01 * tone(440))
    piano, bass = estimate.score.parts
    score = Score((dataclasses.replace(piano, instrument="piano"), bass))
    assert doubts_of(dataclasses.replace(estimate, score=score)) == ()
