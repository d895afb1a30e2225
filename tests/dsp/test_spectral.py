import jax
import jax.numpy as jnp
import librosa
import numpy as np
import pytest

from ddspmm_jax.dsp import spectral
from ddspmm_jax.dsp.loss import FFT_SIZES, multiscale_loss, multiscale_magnitudes

A, B = np.random.default_rng(0).normal(0, 0.1, (2, 16 * 512)).astype(np.float32)


def magnitudes(signal, size, hop):
    return np.abs(librosa.stft(signal.astype(float), n_fft=size, hop_length=hop)).T[:-1] / np.sqrt(size)


def reference_loss(a, b, reduce):
    pairs = [[magnitudes(x, size, size // 4) for x in (a, b)] for size in FFT_SIZES]
    return sum(reduce(np.abs(s - t) + np.abs(np.log(s + 1e-7) - np.log(t + 1e-7))) for s, t in pairs)


def test_spectrogram_equals_librosas():
    np.testing.assert_allclose(spectral.power_spectrogram(A, 1024), magnitudes(A, 1024, 512) ** 2, atol=1e-7)


def test_mfccs_equal_librosas():
    expected = librosa.feature.mfcc(y=A, sr=16000, n_mfcc=30, n_fft=2048, n_mels=128, fmin=20, fmax=8000)
    np.testing.assert_allclose(spectral.mfcc(A), expected.T[:-1], atol=2e-3)


def test_a_full_scale_sine_is_at_minus_three_db():
    sine = np.sin(0.2 * np.arange(8192), dtype=np.float32)
    np.testing.assert_allclose(spectral.loudness_db(sine)[1:], -3.01, atol=0.01)


def test_the_codes_loudness_is_the_mean_db_magnitude():
    expected = 20 * np.log10(magnitudes(A, 2048, 512) * np.sqrt(2048)).mean(-1)
    np.testing.assert_allclose(spectral.loudness_db(A, "mean_db"), expected, atol=0.01)


@pytest.mark.parametrize("reduce", [np.mean, np.sum])
def test_multiscale_loss_equals_the_papers_equation(reduce):
    loss = jax.jit(
        jax.value_and_grad(
            lambda x: multiscale_loss(multiscale_magnitudes(A), x, jnp.ones(16), reduce is np.mean)
        )
    )
    value, gradient = loss(B)
    assert value == pytest.approx(reference_loss(A, B, reduce), rel=1e-4)
    step = 1e-9 * np.sign(gradient).astype(float)
    slope = (reference_loss(A, B + step, reduce) - reference_loss(A, B - step, reduce)) / 2
    assert np.asarray(gradient, float) @ step == pytest.approx(slope, rel=0.02)


def test_padding_is_masked_out_of_the_loss():
    mask, inside = jnp.arange(16.0) < 10, np.arange(len(A)) < 10 * 512
    loss = jax.jit(lambda x: multiscale_loss(multiscale_magnitudes(A * inside), x, mask.astype(float)))
    assert loss(np.where(inside, A, B)) == pytest.approx(0, abs=1e-5)
    assert loss(B) > 1
