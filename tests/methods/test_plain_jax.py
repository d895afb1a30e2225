"""Methods under a user's own jit, vmap and grad."""

import jax
import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.config import updated
from ddspmm_jax.dsp.loss import multiscale_loss, multiscale_magnitudes
from ddspmm_jax.dsp.room import echo, impulse_response, neutral_acoustics
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.dsp.synth import Controls, reverberate
from ddspmm_jax.methods import METHODS
from ddspmm_jax.model.model import untrained_model
from ddspmm_jax.model.preset import PRESETS
from ddspmm_jax.scene.forward import Forward
from ddspmm_jax.scene.likelihood import UsersLoss
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.waveform import Multiscale
from ddspmm_jax.sources.base import Power

SAMPLERS = [name for name in METHODS if dm.get_method(name).needs == "prior"]


@pytest.fixture(scope="module")
def problem(duet):
    (found,) = dm.make_problems(duet.mixture, duet.score)
    return found


@pytest.fixture(scope="module")
def tiny_model():
    """Second derivatives of the shipped model take long to compile."""
    sizes = {"autoencoder.width": 8, "autoencoder.harmonics": 8, "prior.channels": [8], "prior.bottleneck": 8}
    shapes = jax.eval_shape(lambda: untrained_model(jax.random.key(0), updated(PRESETS["small"], sizes)))
    rng, stats = np.random.default_rng(0), dm.load_model().stats
    model = jax.tree.map(lambda x: np.float32(rng.normal(0, 0.2, x.shape)), shapes)
    return model.replace(stats=stats)


def test_a_method_under_jit_finds_what_estimate_finds(problem, unrefined_estimate):
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(0), 0), 0)  # seed, first frame, sample
    found = jax.jit(dm.get_method("fast"))(problem, key).params
    frames = len(unrefined_estimate.frame_time_s)
    assert np.abs(found.f0_hz[:, :frames] - unrefined_estimate.params.f0_hz).mean() < 0.05
    assert (
        np.abs(found.loudness_db[:, :frames] - problem.gain_db - unrefined_estimate.params.loudness_db).mean()
        < 0.05
    )


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=() if x in ("fast", "posterior") else pytest.mark.slow) for x in SAMPLERS]
)
def test_gradients_reach_the_weights_through_every_sampler(duet, tiny_model, name):
    (problem,) = dm.make_problems(duet.mixture, duet.score)
    # Its step grows with this model's huge loss.
    gentle = {"guidance_weight": 0.01} if name == "diffpir" else {}
    method, segment = (
        dm.get_method(name, steps=50 if name in ("paper", "authors") else 2, **gentle),
        problem.segment,
    )
    # The first second, which begins with silence, and here ends with padding.
    mask = segment.mask[:32] * (np.arange(32) < 28)
    score = jax.tree.map(lambda x: x[:, :32], segment.score)
    short = problem.replace(segment=segment._replace(audio=segment.audio[: 32 * 512], mask=mask, score=score))
    if method.from_paper:
        short = short.replace(likelihood=Multiscale())

    def level(model):
        params = method(short.replace(model=model), jax.random.key(0)).params
        return params.loudness_db.mean() + params.f0_hz.mean()

    lowered = jax.jit(jax.grad(level)).lower(tiny_model)
    gradient = lowered.compile({"xla_backend_optimization_level": 0})(tiny_model)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(gradient))
    for weights in (gradient.prior, gradient.autoencoder["decoder"]):
        assert any(np.any(x) for x in jax.tree.leaves(weights))


def test_posterior_refuses_a_likelihood_that_it_would_not_use(problem):
    class Own(Normalized):
        def __call__(self, *arguments):
            return lambda controls: controls.noise.sum()

    for likelihood in (Multiscale(), UsersLoss(loss=abs), Own()):
        with pytest.raises(dm.InputError, match="works only with likelihood=normalized"):
            dm.get_method("posterior")(problem.replace(likelihood=likelihood), jax.random.key(0))


def test_a_sample_does_not_depend_on_how_many_are_drawn(problem):
    def traced(samples):
        return str(jax.make_jaxpr(dm.get_method("fast"))(problem.replace(samples=samples), jax.random.key(0)))

    assert traced(1) == traced(2)


def test_the_rooms_response_has_the_power_of_its_echo():
    room = neutral_acoustics(1)._replace(reverb_db=np.float32(-6), decay_s=np.float32(1.2))
    dry = np.pad(np.random.default_rng(1).normal(size=8192), (0, 24576)).astype(np.float32)
    wet = power_spectrogram(reverberate(dry, impulse_response(room)) - dry, 1024).sum(1)
    np.testing.assert_allclose(wet[8:32], echo(room, power_spectrogram(dry, 1024)).sum(1)[8:32], rtol=0.4)


def test_the_papers_loss_hears_the_accompaniment(problem):
    segment = problem.segment._replace(acoustics=neutral_acoustics(2))
    silent = Controls(np.full((2, 375), 440.0), np.zeros((2, 375, 4)), np.zeros((2, 375, 4)))
    whole = power_spectrogram(segment.audio, 1024)
    behind = segment._replace(accompaniment=[Power(whole, 0 * whole, 0 * whole)])
    loss = jax.jit(lambda x: Multiscale()(Forward(x, np.zeros(0), False), jax.random.key(0))(silent))
    half = multiscale_loss(multiscale_magnitudes(segment.audio), segment.audio / 2, segment.mask)
    assert loss(behind) < half / 10 < loss(segment)
