"""The published samplers, on Gaussian problems whose answers are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import alpha_bars
from ddspmm_jax.pipeline.settings import configure

ALPHA_BAR, COVARIANCE, HEARD = alpha_bars(), np.array([[1.0, 0.8], [0.8, 1.0]]), 1.5


def denoise(noisy, step):
    """Exact for pairs drawn from N(0, COVARIANCE)."""
    variances, axes = np.linalg.eigh(COVARIANCE)
    return (noisy @ axes * step.signal * variances / (step.signal**2 * variances + step.noise**2)) @ axes.T


def loss(clean):
    """Only the first of each pair is measured."""
    return 0.5 * ((clean[:, 0] - HEARD) ** 2).sum()


def draws(name, **settings):
    method = configure(
        {"method": name, "steps": 300, "first_noise": 10, "last_noise": 0.02} | settings
    ).method
    rule, centre = method.rule(1.0, ALPHA_BAR), np.zeros((1000, 2), np.float32)
    run = jax.jit(lambda: sample(jax.random.key(0), denoise, loss, rule, method.levels(ALPHA_BAR), centre))
    return np.asarray(run()[0])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("dps", {"guidance_weight": 2}),
        ("mpgd", {"guidance_weight": 2}),
    ],
)
def test_the_measured_half_is_met_and_the_prior_gives_the_other(name, settings):
    np.testing.assert_allclose(draws(name, **settings).mean(0), [HEARD, 0.8 * HEARD], atol=0.15)


@pytest.mark.parametrize("name", ["dps", "mpgd", "diffpir"])
def test_a_step_is_the_published_equation(name):
    method = configure(
        {"method": name, "steps": 2, "first_noise": 1, "last_noise": 0.5, "guidance_weight": 0.7}
    )
    steps, key, states = method.method.levels(ALPHA_BAR), jax.random.key(0), []

    def watched(noisy, step):
        jax.debug.callback(lambda tau, x: states.append((float(tau), np.asarray(x))), step.tau, noisy)
        return denoise(noisy, step)

    jax.jit(
        lambda: sample(key, watched, loss, method.method.rule(1.0, ALPHA_BAR), steps, jnp.zeros((3, 2)))
    )()
    jax.effects_barrier()
    x, found = (next(x for at, x in states if at == tau) for tau in steps.tau)
    now, then = ALPHA_BAR[steps.tau.astype(int)]
    jacobian = np.sqrt(now) * COVARIANCE @ np.linalg.inv(now * COVARIANCE + (1 - now) * np.eye(2))
    clean, fresh = x @ jacobian, jax.random.normal(jax.random.fold_in(key, 0), x.shape)
    gradient, predicted = (clean - HEARD) * np.array([1, 0]), (x - np.sqrt(now) * clean) / np.sqrt(1 - now)
    of_root, variance = gradient / (2 * np.sqrt(loss(clean))), (1 - then) / (1 - now) * (1 - now / then)
    if name == "diffpir":
        clean = clean - 0.7 * (1 - now) / now * gradient
        predicted, variance = (x - np.sqrt(now) * clean) / np.sqrt(1 - now), method.method.fresh * (1 - then)
    elif name == "mpgd":
        clean = clean - 0.7 / np.sqrt(now) * of_root
    wanted = np.sqrt(then) * clean + np.sqrt(1 - then - variance) * predicted + np.sqrt(variance) * fresh
    np.testing.assert_allclose(found, wanted - (name == "dps") * 0.7 * of_root @ jacobian, atol=1e-4)


def test_daps_finds_the_posterior_mean():
    found = draws("daps", guidance_weight=4, rate=0.02, last_rate=1, gradients=40, ode_steps=5, steps=30)
    covariance = np.linalg.inv(np.linalg.inv(COVARIANCE) + np.diag([4, 0]))
    np.testing.assert_allclose(found.mean(0), covariance @ [4 * HEARD, 0], atol=0.15)
    # It takes each level's variance for that of x₀ given x, which is smaller, so its draws are too wide.
    np.testing.assert_allclose(found.std(0) / np.sqrt(np.diag(covariance)), 1.25, atol=0.25)


def test_diffpir_ends_where_the_denoiser_and_the_data_balance():
    found = draws("diffpir", guidance_weight=0.5, first_noise=1, last_noise=1, fresh=1)
    kept = np.diag([0.5, 1]) @ COVARIANCE @ np.linalg.inv(COVARIANCE + np.eye(2))  # of the mean, at σ = 1
    np.testing.assert_allclose(found.mean(0), np.linalg.solve(np.eye(2) - kept, [0.5 * HEARD, 0]), atol=0.04)


def test_red_diff_ends_where_its_two_pulls_balance():
    found = draws("red_diff", guidance_weight=0.5, first_noise=1, last_noise=1, rate=0.1)
    pull = np.linalg.inv(COVARIANCE + np.eye(2))  # of μ - D(x), at σ = 1
    np.testing.assert_allclose(
        found.mean(0), np.linalg.solve(pull + np.diag([0.5, 0]), [0.5 * HEARD, 0]), atol=0.03
    )
