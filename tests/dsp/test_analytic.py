import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ddspmm_jax.dsp import analytic, room, synth
from ddspmm_jax.dsp.spectral import power_spectrogram


def tone(f0_hz, frames=24):
    f0_hz = jnp.broadcast_to(jnp.asarray(f0_hz, float), (frames,))
    return synth.Controls(f0_hz, synth.below_nyquist(f0_hz, 64) / jnp.arange(1, 65), jnp.ones((frames, 65)))


@pytest.mark.parametrize("f0_hz", [98.0, 443.0, 1900.0, 300 * 2 ** (np.arange(24) / 100)])
def test_drawn_partials_match_the_synthesized_ones(f0_hz):
    controls = tone(f0_hz)
    heard = np.sqrt(power_spectrogram(synth.wavetable(controls), 1024))[3:-3]
    made = np.sqrt(analytic.harmonic_spectrogram(controls, 1024, 513))[3:-3]
    assert np.linalg.norm(made - heard) < 0.1 * np.linalg.norm(heard)


def test_drawn_noise_has_the_synthesized_power():
    white = synth.white_noise(jax.random.key(0), jnp.arange(24))
    heard = power_spectrogram(synth.filtered_noise(jnp.ones((24, 65)), white), 1024)[1:]
    assert analytic.noise_spectrogram(jnp.ones((24, 65)), 1024, 513).mean() == pytest.approx(
        float(heard.mean()), rel=0.03
    )


def test_sources_add_their_powers():
    low, high = tone(200.0), tone(310.0)
    both = analytic.harmonic_spectrogram(jax.tree.map(lambda *x: jnp.stack(x), low, high), 1024, 513)
    np.testing.assert_allclose(
        both, sum(analytic.harmonic_spectrogram(c, 1024, 513) for c in (low, high)), rtol=1e-5
    )


def test_an_envelope_changes_colour_but_not_power():
    controls, tilt_db = tone(250.0), -3.0 * jnp.arange(len(room.KNOTS_HZ))
    shaped = room.coloured(controls, room.envelope_gains(tilt_db, controls.f0_hz, 64, 65))
    np.testing.assert_allclose(shaped.power(), controls.power(), rtol=1e-4)
    gains_db = 20 * np.log10(shaped.amplitudes[0, :2] / controls.amplitudes[0, :2])
    assert gains_db[1] - gains_db[0] == pytest.approx(-6, abs=0.01)


def test_an_envelope_has_a_second_derivative_in_silence():
    controls, tilt_db = tone(250.0, 2), -3.0 * jnp.arange(len(room.KNOTS_HZ))
    gains = room.envelope_gains(tilt_db, controls.f0_hz, 64, 65)

    def power(gain):
        return room.coloured(controls.scaled(jnp.full(2, gain)), gains).power()[0]

    second = jax.grad(jax.grad(power))
    assert second(1.0) == pytest.approx(2 * float(controls.power()[0]), rel=0.01)
    assert np.isfinite(second(1e-7))


def test_an_echo_has_its_energy_and_decay():
    acoustics = room.neutral_acoustics(1)._replace(reverb_db=-5.0, decay_s=0.96)
    echo = np.asarray(room.echo(acoustics, jnp.eye(90)))[:, 10]
    assert not echo[:10].any()
    assert 10 * np.log10(echo.sum()) == pytest.approx(-5, abs=0.01)
    assert 10 * np.log10(echo[27] / echo[12]) == pytest.approx(-30, abs=0.01)
