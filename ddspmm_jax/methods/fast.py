"""Our sampler: from the score, a few levels of the prior, each followed by proximal steps on the loss."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import proximal_adam
from ddspmm_jax.diffusion.posterior import inpaint
from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import geometric_steps, log_even_steps
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.problem import Problem

_GAP_STEPS = 24
# The class's defaults were fitted to one estimate, in 10 levels, under our loss. These suit all else.
_LONG_SCHEDULE: dict[str, Any] = {
    "steps": 20,
    "rates": (0.6, 0.4, 0.2, 0.3),
    "weights": (3000.0, 550.0, 450.0, 600.0),
    "first_noise": 0.7,
    "last_noise": 0.2,
    "dual_weight": 0.8,
    "last_rate": 0.05,
    "betas": (0.5, 0.9),
    "eta": 1.0,
}


class Fast(Method):
    title = "Proposed, fast"
    steps: int = 10
    gradients: int = 3  # at each level
    # For F0, loudness, timbre and the corrections to the partials.
    rates: tuple[float, float, float, float] = (0.5, 0.35, 0.34, 0.29)
    weights: tuple[float, float, float, float] = (600.0, 250.0, 210.0, 610.0)
    first_noise: float = 0.74
    last_noise: float = 0.33
    dual_weight: float = 0.96
    last_rate: float = 0.27
    betas: tuple[float, float] = (0.6, 0.8)  # Adam's
    eta: float = 0.37  # DDIM's: how much fresh noise a level adds to a single estimate

    def normalized_defaults(self, weight: float) -> dict[str, Any]:
        return {"weights": (weight,) * 4}

    def _defaults_for(self, steps: int, is_usual: bool) -> dict[str, Any]:
        return {} if is_usual and steps < _LONG_SCHEDULE["steps"] else _LONG_SCHEDULE

    def __call__(self, problem: Problem, key: Array) -> Solution:
        loss_key, sampler_key = jax.random.split(key)
        latent = problem.latent(loss_key)
        rates, weights = problem.per_column(*self.rates), problem.per_column(*self.weights)
        rule = proximal_adam(rates, weights, self.gradients, self.dual_weight, self.last_rate, self.betas)
        steps = geometric_steps(
            problem.model.alpha_bar, self.steps, self.first_noise, self.last_noise, eta=self.eta
        )
        if problem.samples > 1:
            # The rule keeps none of the old noise. One estimate gains by that, but samples agree too well.
            steps = steps._replace(fresh_noise=jnp.hypot(steps.kept_noise, steps.fresh_noise))
        clean, losses = sample(
            sampler_key, latent.denoise, latent.loss, rule, steps, latent.centre, problem.tick
        )
        counts = {"gradients": self.steps * self.gradients, "denoiser_calls": self.steps}
        segment = problem.segment
        if segment.degradation and problem.samples == 1:
            # The levels above have too little noise to move a gap's curves far from the score.
            levels = log_even_steps(problem.model.alpha_bar, _GAP_STEPS, first=20.0, last=0.1)
            clean = inpaint(latent.denoise, levels, clean, segment.mask, momentum=0.6)
            counts["denoiser_calls"] += _GAP_STEPS
        return Solution(latent.params(clean), {"loss": losses} | counts)
