"""What the published samplers share: the default's prior, loss and start, and its number of gradients.

In their equations x = signal·x₀ + noise·ε is the state, σ = noise/signal, D(x) is the denoiser's clean
estimate, and the mixture loss L stands for the measurement's squared error.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import Rule
from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import Steps, geometric_steps
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.problem import Problem

Columns = tuple[float, float, float, float]  # for F0, loudness, timbre and the corrections to the partials


class PublishedSampler(Method):
    """A subclass gives its `rule`, and may add noise by its own `levels`."""

    refined = True
    steps: int = 60
    guidance_weight: float = 1.0
    scales: Columns = (1.0, 1.0, 1.0, 1.0)  # of the guidance; pixels are alike, but these columns are not
    first_noise: float = 1.2
    last_noise: float = 0.05

    def rule(self, scale: Array | float, alpha_bar: np.ndarray) -> Rule:
        """Its guidance. `scale` has a factor for each column, and `alpha_bar` is the model's."""
        raise NotImplementedError

    def levels(self, alpha_bar: np.ndarray) -> Steps:
        """DDPM's steps, unless a method has its own way to add noise."""
        return geometric_steps(alpha_bar, self.steps, self.first_noise, self.last_noise, eta=1.0)

    def costs(self) -> dict[str, int]:
        """The gradients and the calls of the denoiser that one sample takes."""
        return {"gradients": self.steps, "denoiser_calls": self.steps}

    def __call__(self, problem: Problem, key: Array) -> Solution:
        loss_key, sampler_key = jax.random.split(key)
        alpha_bar = problem.model.alpha_bar
        latent = problem.latent(loss_key)
        rule = self.rule(problem.per_column(*self.scales), alpha_bar)
        steps = self.levels(alpha_bar)
        clean, by_step = sample(
            sampler_key,
            latent.denoise,
            latent.loss,
            rule,
            steps,
            latent.centre,
            problem.tick,
            problem.record(latent.params),
        )
        return Solution(latent.params(clean), by_step | self.costs())


def renoised(steps: Steps, fresh: Array | float = 1.0) -> Steps:
    """The same levels, with this share of each one's noise power drawn anew."""
    noise = jnp.hypot(steps.kept_noise, steps.fresh_noise)
    fresh = jnp.minimum(fresh, 1)
    return steps._replace(kept_noise=jnp.sqrt(1 - fresh) * noise, fresh_noise=jnp.sqrt(fresh) * noise)


def of_root(value: Array, gradient: Array) -> Array:
    """∇√L, from L and ∇L."""
    return gradient / (2 * jnp.sqrt(value + 1e-20))
