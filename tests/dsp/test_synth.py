import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ddspmm_jax.dsp import synth


def controls_of(frames, harmonics=64):
    rng = np.random.default_rng(0)
    f0_hz = 110 * 2 ** (0.03 * np.sin(np.arange(frames)))
    amplitudes = rng.uniform(0.5, 1, (frames, harmonics)) / np.arange(1, harmonics + 1)
    return synth.Controls(*(x.astype(np.float32) for x in (f0_hz, amplitudes, np.zeros((frames, 65)))))


def reference(f0_hz, amplitudes):
    """A sine per harmonic and sample, in float64."""
    frames, time = np.arange(len(f0_hz)), np.arange(512 * len(f0_hz)) / 512
    cycles = np.append(0, np.cumsum(np.interp(time + 0.5 / 512, frames, f0_hz))[:-1]) / 16000
    fade = np.floor(time) + np.sin(np.pi / 2 * (time % 1)) ** 2
    return sum(
        np.interp(fade, frames, a) * np.sin(2 * np.pi * k * cycles) for k, a in enumerate(amplitudes.T, 1)
    )


@pytest.mark.parametrize("oscillator", synth.OSCILLATORS)
def test_twelve_seconds_equal_a_float64_sum(oscillator):
    """What is left is float32's rounding of each frame's frequency, which adds up in the phase."""
    controls = controls_of(375)
    expected = reference(*(x.astype(float) for x in controls[:2]))
    error = np.asarray(jax.jit(synth.OSCILLATORS[oscillator])(controls)) - expected
    assert 20 * np.log10(error.std() / expected.std()) < -55


@pytest.mark.parametrize("oscillator", synth.OSCILLATORS)
def test_gradients_equal_float64_differences(oscillator):
    controls, rng = controls_of(10, 16), np.random.default_rng(1)
    f0_hz, amplitudes = (x.astype(float) for x in controls[:2])
    probe = reference(f0_hz + 0.3, amplitudes)
    gradient = jax.jit(jax.grad(lambda c: synth.OSCILLATORS[oscillator](c) @ probe))(controls)

    def slope(f0_step, amplitude_step):
        sides = (
            reference(f0_hz + h * f0_step, amplitudes + h * amplitude_step) @ probe for h in (1e-5, -1e-5)
        )
        return np.subtract(*sides) / 2e-5

    np.testing.assert_allclose(gradient.f0_hz, [slope(step, 0) for step in np.eye(10)], rtol=0.01)
    direction = rng.uniform(size=amplitudes.shape)
    assert (gradient.amplitudes * direction).sum() == pytest.approx(slope(0, direction), rel=1e-3)


def test_a_flat_filter_passes_noise_unchanged():
    white = synth.white_noise(jax.random.key(0), jnp.arange(20))
    np.testing.assert_allclose(synth.filtered_noise(jnp.full((20, 65), 0.5), white), white / 2, atol=1e-5)


def test_noise_keeps_to_its_band():
    white = synth.white_noise(jax.random.key(0), jnp.arange(64))
    power = np.abs(np.fft.rfft(synth.filtered_noise(jnp.zeros((64, 65)).at[:, 16].set(1), white))) ** 2
    assert power[np.abs(np.fft.rfftfreq(len(white), 1 / 16000) - 2000) < 130].sum() > 0.995 * power.sum()


def test_at_level_sets_the_sounds_power():
    controls = controls_of(60)._replace(noise=jnp.ones((60, 65))).at_level(jnp.full(60, -20.0))
    audio = synth.synthesize(controls, synth.white_noise(jax.random.key(0), jnp.arange(60)))
    assert 20 * np.log10(audio.std()) == pytest.approx(-20, abs=0.15)


def test_reverb_is_a_convolution():
    dry, response = np.random.default_rng(0).normal(size=(2, 3000)).astype(np.float32)
    expected = np.convolve(dry, np.append(1.0, response))[:3000]
    np.testing.assert_allclose(synth.reverberate(dry, response), expected, atol=1e-3)
