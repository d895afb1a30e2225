import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import ddspmm_jax as dm
from ddspmm_jax.diffusion.schedule import Steps, alpha_bars, steps_at
from ddspmm_jax.model.model import fingerprint
from ddspmm_jax.model.storing import save_model
from ddspmm_jax.priors.config import PriorConfig
from ddspmm_jax.priors.ddpm import Ddpm
from ddspmm_jax.priors.flow import Flow
from ddspmm_jax.priors.gaussian import Gaussian, with_gaussian
from ddspmm_jax.priors.prior import Network

STEP = Steps(*(x[0] for x in steps_at(alpha_bars(), np.array([250]))))
ALPHA_BAR = jnp.asarray(alpha_bars())


def network_of(apply, stats=None, labels=None):
    return Network(apply, PriorConfig(), stats, None, labels)


# For data that is always 2, the ideal network of each prior.
IDEAL = {
    Ddpm(): lambda x, tau: (
        (x - 2 * ALPHA_BAR[jnp.int32(tau)] ** 0.5) / (1 - ALPHA_BAR[jnp.int32(tau)]) ** 0.5
    ),
    Flow(): lambda x, time: (x - 2) / (time / 1000),
}


@pytest.mark.parametrize("prior", IDEAL, ids=str)
def test_the_network_that_minimizes_a_priors_loss_denoises_exactly(prior):
    network, clean = (
        network_of(lambda x, t: IDEAL[prior](x, jnp.reshape(t, (-1, 1, 1)))),
        np.full((3, 5, 2), 2.0),
    )
    assert prior.loss(network, clean, jnp.array([0.1, 0.5, 0.9]), jax.random.key(0)).max() < 1e-6
    assert prior.loss(network, clean + 1, jnp.array([0.1, 0.5, 0.9]), jax.random.key(0)).min() > 1e-4
    np.testing.assert_allclose(
        prior.denoise(network, np.random.default_rng(0).normal(size=clean.shape), STEP), 2, 1e-4
    )


def test_the_gaussian_control_is_nearly_the_exact_denoiser_of_a_gaussian_process():
    rng, frames, mixing = np.random.default_rng(0), 64, np.array([[1.0, 0.9], [0.0, 0.3]])
    slow = scipy.signal.lfilter([0.19**0.5], [1, -0.9], rng.normal(size=(400, 3 * frames, 2)), axis=1)
    clean = slow[:, -frames:] @ mixing + [1.0, -2.0]
    stats = with_gaussian(dm.load_model().stats, list(clean[50:]), [3] * 350, frames)
    clean, variance = clean[:50], (STEP.noise / STEP.signal) ** 2
    noisy = STEP.signal * clean + STEP.noise * rng.normal(size=clean.shape)
    found = Gaussian(segment_frames=frames).denoise(network_of(None, stats, np.full(50, 3)), noisy, STEP)
    covariance = np.kron(scipy.linalg.toeplitz(0.9 ** np.arange(frames)), mixing.T @ mixing)
    least = np.trace(np.linalg.inv(np.linalg.inv(covariance) + np.eye(2 * frames) / variance)) / (2 * frames)
    assert np.mean((found - clean) ** 2) == pytest.approx(least, rel=0.1)


def test_the_untrained_control_has_the_same_network_with_other_weights():
    model, control = dm.load_model(), dm.load_model(prior="untrained")
    assert jax.tree.map(np.shape, control.prior) == jax.tree.map(np.shape, model.prior)
    assert fingerprint(control.prior) != fingerprint(model.prior)
    assert fingerprint(control.autoencoder) == fingerprint(model.autoencoder)


class Mine(dm.Prior):
    size: float = 1.0


def test_a_users_prior_must_be_named_again_and_gets_its_settings_back(tmp_path):
    model = dm.load_model()
    config = dataclasses.replace(model.preset.prior, kind="nowhere.Mine", settings=("size=3",))
    save_model(model.replace(preset=dataclasses.replace(model.preset, prior=config)), tmp_path)
    with pytest.raises(dm.InputError, match=r"prior=nowhere\.Mine"):
        dm.load_model(tmp_path).require_prior()
    assert dm.load_model(tmp_path, prior=Mine).require_prior() == Mine(size=3)
    with pytest.raises(dm.InputError, match=r"trained as nowhere\.Mine, not as ddpm"):
        dm.load_model(tmp_path, prior="ddpm")
    with pytest.raises(dm.InputError, match="trained as ddpm"):
        dm.load_model(prior=Mine)
