import numpy as np
import pytest

from ddspmm_jax.dsp import shared_partials
from ddspmm_jax.dsp.shifting import advanced


@pytest.mark.parametrize("cents", [-1200, -40, 3, 700])
def test_a_shifted_tone_is_the_tone_at_the_new_pitch(cents):
    def tone(cycles):
        return sum(np.cos(2 * np.pi * h * cycles + h**2) / h for h in range(1, 30))

    position, period = np.arange(1000, 64000), 64000 / 311.1
    added = position / period * (2 ** (cents / 1200) - 1)
    shifted = advanced(tone(np.arange(65000) / period)[None], position, period, added)
    np.testing.assert_allclose(shifted[0], tone(position / period + added), atol=2e-3)


def test_a_partial_that_was_split_keeps_its_level_when_half_is_shifted():
    time_s, inner = np.arange(32000) / 16000, slice(4000, -4000)
    half, moved = (np.float32(np.sin(2 * np.pi * hz * time_s))[None] / 2 for hz in (1000, 1023))
    shifts, gates = (moved - half)[None], np.ones((1, 32000))
    (correction,) = shared_partials.corrections(half[None], shifts, gates, half, 0, 16000)
    assert np.mean((half + moved)[0, inner] ** 2) == pytest.approx(0.25, rel=0.02)
    assert np.mean((half + moved + correction)[0, inner] ** 2) == pytest.approx(0.5, rel=0.12)
    assert np.abs(shared_partials.corrections(half[None], 0 * shifts, gates, half, 0, 16000)).max() < 1e-5
