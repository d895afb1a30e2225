"""The paper's parts as plain functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.diffusion.guidance import unguided

KEY = jax.random.key(0)


def tone(f0_hz, frames, harmonics=3):
    f0_hz = np.multiply.outer(f0_hz, np.ones(frames))
    return dm.Controls(f0_hz, np.full((frames, harmonics), 0.1), np.zeros((frames, 5)))


@pytest.mark.parametrize(("rate_hz", "hop_samples"), [(16000, 64), (44100, 441), (22050, 256)])
def test_the_synthesizer_plays_sines_on_any_grid_and_none_above_nyquist(rate_hz, hop_samples):
    f0_hz = np.array([[220.0], [0.2 * rate_hz]])
    audio = dm.synthesize(tone(f0_hz, 7), KEY, rate_hz=rate_hz, hop_samples=hop_samples)
    phase = 2 * np.pi * f0_hz[..., None] * np.arange(7 * hop_samples) / rate_hz
    expected = 0.1 * (np.sin(phase) + np.sin(2 * phase) + np.sin(3 * phase) * np.array([1, 0])[:, None, None])
    np.testing.assert_allclose(audio, expected, atol=2e-3)


def test_the_loss_has_a_value_for_each_leading_index_and_takes_any_length():
    signals = np.random.default_rng(0).normal(size=(3, 101))
    losses = dm.multiscale_loss(signals, signals[0])
    assert losses.shape == (3,) and losses[0] < 1e-6 and losses[1] > 1
    np.testing.assert_allclose(
        jax.vmap(dm.multiscale_loss, (0, None))(signals, signals[0]), losses, atol=1e-4
    )


def test_the_unet_takes_any_leading_axes_and_length():
    net = dm.UNet(channels=(4,), bottleneck=4)
    noisy = jax.random.normal(KEY, (2, 3, 11, 5))
    weights = jax.jit(net.init)(KEY, noisy[0, 0], 10)
    predicted = jax.jit(net.apply)(weights, noisy, np.array([10, 20, 30]))
    np.testing.assert_allclose(predicted[1, 2], jax.jit(net.apply)(weights, noisy[1, 2], 30), atol=1e-5)


def test_the_sampler_draws_from_a_prior_and_follows_a_loss():
    def denoise(noisy, step):  # of a standard normal prior
        return step.signal * noisy

    def loss(clean):
        return (clean - 3) ** 2 / 20

    drawn, _ = dm.sample(KEY, denoise, loss, (4000,), rule=unguided())
    assert (drawn.mean(), drawn.std()) == pytest.approx((0, 1), abs=0.06)
    guided, trajectory = dm.sample(KEY, denoise, loss, (50,), steps=100)
    assert guided.mean() > 2 and trajectory["loss"][-1] < trajectory["loss"][0] / 10
    np.testing.assert_allclose(trajectory["clean"][-1], guided, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: dm.synthesize(tone(220, 7)._replace(amplitudes=np.ones(7)), KEY),
            r"amplitudes must be.*\(7,\)",
        ),
        (
            lambda: dm.synthesize(tone(220, 7)._replace(noise=np.ones((8, 5))), KEY),
            r"noise must be.*\(8, 5\)",
        ),
        (lambda: dm.synthesize(tone(220, 7)._replace(f0_hz=220.0), KEY), r"f0_hz must be \[..., frames\]"),
        (lambda: dm.synthesize(tone(220, 7), KEY, hop_samples=0), "hop_samples cannot be 0"),
        (lambda: dm.multiscale_loss(np.ones(9), np.ones(8)), r"target must be.*\(8,\), audio has \(9,\)"),
        (lambda: dm.multiscale_loss(np.ones((2, 9)), np.ones((3, 9))), r"\(3, 9\), audio has \(2, 9\)"),
        (lambda: dm.UNet().init(KEY, np.ones(9), 1), r"noisy must be \[..., frames, features\]"),
        (lambda: dm.sample(KEY, lambda x, _: x[0], jnp.sum, (2, 3)), r"return the shape \(2, 3\)"),
    ],
)
def test_a_wrong_shape_is_named(call, message):
    with pytest.raises(dm.InputError, match=message):
        call()
