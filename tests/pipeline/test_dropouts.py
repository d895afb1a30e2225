"""Digital silence between short notes, and the dropouts that must still be found."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.pipeline.preprocessing import align, preprocess
from ddspmm_jax.pipeline.settings import configure

NOTES = 16


def melody(beat_s=0.5):
    edges_s = 0.4 + beat_s * np.arange(NOTES + 1)
    steps = np.cumsum(np.random.default_rng(0).integers(1, 4, NOTES)) % 8
    return Part("", "flute", edges_s[:-1], edges_s[1:], np.array([60, 62, 64, 65, 67, 69, 71, 72])[steps])


def sampled(part, held=1.0, ramp_s=1e-9, decay_s=np.inf):
    """Each note sounds for the share `held` of its length, with nothing at all after it."""
    mono = np.zeros(round((part.offset_s[-1] + 0.4) * SAMPLE_RATE_HZ))
    lengths_s = held * (part.offset_s - part.onset_s)
    for onset_s, length_s, f0_hz in zip(part.onset_s, lengths_s, midi_to_hz(part.pitch), strict=True):
        time_s = np.arange(1, int(length_s * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
        tone = sum(0.65**k * np.sin(2 * np.pi * k * f0_hz * time_s + k) for k in range(1, 7))
        envelope = np.minimum(np.minimum(time_s, time_s[::-1]) / ramp_s, 1) * np.exp(-time_s / decay_s)
        mono[round(onset_s * SAMPLE_RATE_HZ) :][: len(tone)] = 0.3 * envelope * tone
    return mono


def gated(mono, threshold_db):
    return mono * (maximum_filter1d(np.abs(mono), 160) > np.abs(mono).max() * 10 ** (threshold_db / 20))


def cut(mono, spans_s):
    mono = mono.copy()
    for first, stop in np.rint(np.multiply(spans_s, SAMPLE_RATE_HZ)).astype(int):
        mono[first:stop] = 0
    return mono


def prepared(source, score):
    settings = configure({}).preprocessing
    return preprocess(settings, None, align(settings, read_recording(source), score, 0.0, None), 0.0)


STACCATO = {
    "sampler": (0.5, lambda part: sampled(part, 0.4)),
    "slow beat": (2.0, lambda part: sampled(part, 0.15)),
    "every other note": (0.5, lambda part: sampled(part, np.tile([1, 0.4], NOTES // 2))),
    "gate": (0.5, lambda part: gated(sampled(part, 0.9, 0.02, 0.08), -20)),
    "high gate": (0.5, lambda part: gated(sampled(part, 0.9, 0.02, 0.2), -8)),
}


@pytest.mark.parametrize("tempo", [1.0, 0.8])
@pytest.mark.parametrize("kind", STACCATO)
def test_staccato_is_no_dropout(kind, tempo):
    beat_s, played = STACCATO[kind]
    part = melody(beat_s)
    found = prepared(played(part), Score((part,)).retimed(lambda time_s: time_s / tempo))
    (heard,) = found.score.parts
    assert not found.damage.missing_s and heard.mark("played").all()
    np.testing.assert_array_equal(heard.pitch, part.pitch)
    np.testing.assert_allclose(heard.onset_s, part.onset_s, atol=0.06)


@pytest.mark.parametrize(
    ("held", "spans_s"),
    [(0.4, [(3.0, 4.0)]), (1.0, [(3.1, 3.3)]), (1.0, [(1.5 + 0.5 * k, 1.6 + 0.5 * k) for k in range(8)])],
    ids=["in staccato", "in legato", "in every note"],
)
def test_dropouts_are_still_found(held, spans_s):
    part = melody()
    found = prepared(cut(sampled(part, held), spans_s), Score((part,)))
    np.testing.assert_allclose(found.damage.missing_s, spans_s, atol=0.005)


def test_a_dropout_in_a_soft_passage_is_found():
    part = melody()
    mono = sampled(part)
    mono[round(4.4 * SAMPLE_RATE_HZ) :] *= 0.01
    found = prepared(cut(mono, [(6.05, 6.25)]), Score((part,)))
    np.testing.assert_allclose(found.damage.missing_s, [(6.05, 6.25)], atol=0.005)


@pytest.mark.parametrize("name", ["gated_staccato", "contrabassoon", "soft_passage"])
def test_unusual_recordings_have_no_findings(shared, name):
    score = read_score(shared / "failing" / f"{name}.mid")
    found = prepared(shared / "failing" / f"{name}.flac", score)
    assert not found.warnings
    for heard, written in zip(found.score.parts, score.parts, strict=True):
        np.testing.assert_array_equal(heard.pitch, written.pitch)
