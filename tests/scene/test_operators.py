"""An operator is written once, on the waveform, and reaches every likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

import ddspmm_jax as dm
from ddspmm_jax.core.grid import GRID
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.scene.linearizing import gaps_of, transfer_of
from ddspmm_jax.scene.operators import BandLimit, Clipping, Gaps, Reverberation, WhiteNoise
from ddspmm_jax.scene.transfer import passing

RNG = np.random.default_rng(1)
TIME_S = np.arange(6 * 16000) / 16000
# Coloured noise that falls by 24 dB in each second.
STEMS = np.float32(
    0.03 * lfilter([1], [1, -0.8], RNG.normal(size=(2, len(TIME_S)))) * 10 ** (-1.2 * (TIME_S % 1))
)
RESPONSE = np.float32(RNG.normal(0, 0.03, (2, 32000)) * np.logspace(0, -3, 32000))
GAPS = Gaps(spans_s=np.array([[1, 1.5], [3.5, 4]]))


class Crusher(dm.Operator):
    def __call__(self, audio, key):
        step = jnp.abs(audio).max() / 8
        return step * jnp.round(audio / step)


class Fade(dm.Operator):
    """By 1 dB a second, from 12 dB up."""

    def __call__(self, audio, key):
        return audio * 10 ** ((12 - self.time_s(audio)) / 20)


def blocks_db(power):
    return 10 * np.log10(np.asarray(power)[:184, :512].reshape(-1, 4, 8, 64).mean((1, 3)) + 1e-7)


def recorded(operator):
    return np.asarray(operator(operator.on_players(STEMS).sum(0), jax.random.key(3)))


@pytest.mark.parametrize(
    ("operator", "most_db"),
    [
        (GAPS, 0.5),
        (Clipping(level=0.03), 0.8),
        (BandLimit(band_hz=2000.0), 0.2),
        (WhiteNoise(std=0.02), 0.4),
        (Reverberation(response=RESPONSE), 0.7),
        (Crusher(), 1.2),
        (Fade(), 0.1),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_transfer_predicts_the_spectrogram_of_the_operators_output(operator, most_db):
    audio = recorded(operator)
    power = power_spectrogram(STEMS.sum(0), 1024)
    gain, added = passing(transfer_of(operator, audio, 2, GRID), np.arange(513) * 15.625, GRID)(power)
    true_db = blocks_db(power_spectrogram(audio, 1024))
    assert np.abs(blocks_db(gain * power + added) - true_db).mean() < most_db
    assert np.abs(blocks_db(power) - true_db).mean() > 1.5 * most_db


def test_gaps_are_found_to_the_sample():
    assert gaps_of(GAPS, recorded(GAPS), 2) == ((1, 1.5), (3.5, 4))
    assert gaps_of(Fade(), recorded(Fade()), 2) == ()


def test_a_known_operator_is_undone_in_every_segment_and_likelihood(duet, unrefined_estimate):
    part_s = len(duet.mixture) / 16000
    twice = np.tile(duet.mixture, 2)
    later = duet.score.retimed(lambda time_s: time_s + part_s).parts
    notes = [
        type(a)(
            a.name,
            a.instrument,
            *(np.append(getattr(a, x), getattr(b, x)) for x in ("onset_s", "offset_s", "pitch")),
        )
        for a, b in zip(duet.score.parts, later, strict=True)
    ]
    faded = np.asarray(Fade()(twice, None))
    options = {"operator": Fade(), "align": "never", "room": False, "envelope": False}
    first, second = dm.make_problems(faded, type(duet.score)(tuple(notes)), **options)
    start = round(second.start_s * 16000)
    controls = second.model.decode(second.model.score_params(second.segment.score, second.segment.labels))
    plain = second.forward._replace(segment=second.segment._replace(operator=None, transfer=None))
    expected_db = 12 - second.start_s - np.array([2.0, 6.0])

    @jax.jit
    def gains_db():
        powers = [x.spectrogram()(controls).sum(1) for x in (second.forward, plain)]
        sounds = [
            (x.waveform(jax.random.key(0))(controls).reshape(375, -1) ** 2).sum(1)
            for x in (second.forward, plain)
        ]
        return [10 * jnp.log10(a / b)[np.array([62, 188])] for a, b in (powers, sounds)]

    assert start > 0 and first.start_s == 0
    np.testing.assert_allclose(gains_db(), [expected_db] * 2, atol=0.4)

    found = dm.estimate(faded[: len(duet.mixture)], duet.score, operator=Fade(), align="never")
    loud = unrefined_estimate.params.loudness_db > -35
    assert np.median(np.abs(found.params.loudness_db - unrefined_estimate.params.loudness_db)[loud]) < 0.5
