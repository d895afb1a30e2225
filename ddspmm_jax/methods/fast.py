"""Our sampler: from the score, a few levels of the prior, each followed by proximal steps on the loss."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import proximal_adam
from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import geometric_steps
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.problem import Problem


class Fast(Method):
    title = "Proposed, fast"
    gradients: int = 3  # at each level
    # For F0, loudness, timbre and the corrections to the partials.
    rates: tuple[float, float, float, float] = (0.6, 0.4, 0.2, 0.3)
    weights: tuple[float, float, float, float] = (3000.0, 550.0, 450.0, 600.0)
    first_noise: float = 0.7
    last_noise: float = 0.2
    dual_weight: float = 0.8
    last_rate: float = 0.05

    def __call__(self, problem: Problem, key: Array) -> Solution:
        loss_key, sampler_key = jax.random.split(key)
        latent = problem.latent(loss_key)
        rates, weights = problem.per_column(*self.rates), problem.per_column(*self.weights)
        rule = proximal_adam(rates, weights, self.gradients, self.dual_weight, self.last_rate)
        steps = geometric_steps(
            problem.model.alpha_bar, self.steps, self.first_noise, self.last_noise, eta=1.0
        )
        if problem.samples > 1:
            # The rule keeps none of the old noise. One estimate gains by that, but samples agree too well.
            steps = steps._replace(fresh_noise=jnp.hypot(steps.kept_noise, steps.fresh_noise))
        clean, losses = sample(
            sampler_key, latent.denoise, latent.loss, rule, steps, latent.centre, problem.tick
        )
        counts = {"gradients": self.steps * self.gradients, "denoiser_calls": self.steps}
        return Solution(latent.params(clean), {"loss": losses} | counts)
