import numpy as np
import pytest

from ddspmm_jax.separation.masks import soft_masked


@pytest.mark.parametrize(("gain", "delay"), [(2.5, 0), (1.0, 8)], ids=["coincident", "spaced"])
def test_a_unison_is_split_by_where_the_players_sit(gain, delay):
    rng = np.random.default_rng(0)
    # Each plays alone for a while, then both do; the references know only who plays.
    active = np.repeat([[1, 0, 1], [0, 1, 1]], 32000, axis=1)
    sources, references = (np.float32(rng.normal(size=active.shape) * active) for _ in range(2))
    images = np.stack(
        [
            np.c_[gain * sources[0], np.roll(sources[0], delay)],
            np.c_[np.roll(sources[1], delay), gain * sources[1]],
        ]
    )
    stems = soft_masked(images.sum(0), references, 16000)
    np.testing.assert_allclose(stems.sum(0), images.sum(0), atol=1e-4)
    errors = [np.abs(np.fft.rfft(x[:, 64000:], axis=1)[:, :7000]) for x in (stems - images, images)]
    assert 20 * np.log10(np.linalg.norm(errors[1]) / np.linalg.norm(errors[0])) > 8  # masks alone give 2 dB
