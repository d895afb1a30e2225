import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ddspmm_jax.diffusion import guidance
from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import alpha_bars, even_steps, geometric_steps

KEY, MEAN, STD = jax.random.key(0), 1.5, 0.5


def gaussian_denoiser(noisy, step):
    """Exact for data drawn from N(MEAN, STD²)."""
    return MEAN + step.signal * STD**2 * (noisy - step.signal * MEAN) / (
        step.signal**2 * STD**2 + step.noise**2
    )


def distance_to_three(x):
    return 0.5 * ((x - 3.0) ** 2).sum()


@pytest.mark.parametrize("eta", [0.0, 1.0])
def test_an_exact_denoiser_gives_the_known_distribution(eta):
    steps = even_steps(alpha_bars(), 1000, eta)
    x, _ = sample(KEY, gaussian_denoiser, jnp.sum, guidance.unguided(), steps, jnp.zeros((4000, 2)))
    assert (x.mean(), x.std()) == pytest.approx((MEAN, STD), abs=0.02)


@pytest.mark.parametrize(
    ("rule", "steps"),
    [
        (guidance.paper(weight=1.0), even_steps(alpha_bars(), 1000)),
        (guidance.authors(), even_steps(alpha_bars(), 1000)),
        (guidance.proximal_adam(0.5, 1e4, 3), geometric_steps(alpha_bars(), 30, 3.0, 0.02, 0.0)),
    ],
)
def test_a_quadratic_loss_pulls_to_its_minimum(rule, steps):
    x, losses = sample(KEY, gaussian_denoiser, distance_to_three, rule, steps, jnp.zeros((200, 2)))
    np.testing.assert_allclose(x, 3.0, atol=0.06)
    assert losses[-1] < losses[0] / 100


@pytest.mark.parametrize("name", ["paper", "authors"])
def test_the_scan_equals_a_loop_of_the_papers_equations(name):
    count, shape = 40, (2, 6, 3)
    beta = np.append(0, 1e-4 + 0.0199 * np.arange(count) / (count - 1))
    bar = np.cumprod(1 - beta)
    u = np.sqrt(1 - bar[count]) * np.asarray(jax.random.normal(jax.random.fold_in(KEY, count), shape), float)
    for number, tau in enumerate(range(count, 0, -1)):
        epsilon = np.tanh(u) * tau / count
        clean = (u - np.sqrt(1 - bar[tau]) * epsilon) / np.sqrt(bar[tau])
        weight, gradient = 0.5 * ((count - tau) / (count - 1)) ** 4, clean - 3.0
        if name == "paper":
            clean = clean - weight * gradient
        else:
            u = u - 0.025 * weight / 3 * gradient / np.sqrt((gradient**2).mean(1, keepdims=True))
            clean = (u - np.sqrt(1 - bar[tau]) * epsilon) / np.sqrt(bar[tau])
        mean = np.sqrt(bar[tau - 1]) * beta[tau] * clean + np.sqrt(1 - beta[tau]) * (1 - bar[tau - 1]) * u
        xi = np.asarray(jax.random.normal(jax.random.fold_in(KEY, number), shape))
        u = mean / (1 - bar[tau]) + np.sqrt(beta[tau] * (1 - bar[tau - 1]) / (1 - bar[tau])) * xi

    def denoise(noisy, step):
        return (noisy - step.noise * jnp.tanh(noisy) * step.tau / count) / step.signal

    rule, steps = getattr(guidance, name)(weight=0.5), even_steps(alpha_bars(count), count)
    np.testing.assert_allclose(
        sample(KEY, denoise, distance_to_three, rule, steps, jnp.zeros(shape))[0], u, atol=1e-4
    )


def test_with_full_rebound_a_gaussian_prior_and_likelihood_give_the_posterior_mean():
    steps = geometric_steps(alpha_bars(), 80, 1.0, 0.5, 1.0)
    rule = guidance.proximal_adam(0.3, 2.0, 6, dual_weight=1.0)
    x, _ = sample(KEY, gaussian_denoiser, distance_to_three, rule, steps, jnp.zeros((2000, 2)))
    assert x.mean() == pytest.approx((MEAN / STD**2 + 2.0 * 3.0) / (1 / STD**2 + 2.0), abs=0.03)
