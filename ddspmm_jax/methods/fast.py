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
_GAP_FIRST_NOISE = 20.0  # so much that the start is forgotten
_GAP_LAST_NOISE = 0.1  # of the levels that fill a gap
_GAP_MOMENTUM = 0.6  # of the pull toward the known frames


class Fast(Method):
    """The default method. docs/method.md describes it."""

    title = "fast"
    refined = True
    takes_silent_voices = True
    steps: int = 10
    gradients: int = 3  # at each level
    # For F0, loudness, timbre and the corrections to the partials.
    rates: tuple[float, float, float, float] = (0.5, 0.35, 0.34, 0.29)
    weights: tuple[float, float, float, float] = (600.0, 250.0, 210.0, 610.0)
    first_noise: float = 0.74
    last_noise: float = 0.33
    dual_weight: float = 0.96
    last_rate: float = 0.27
    betas: tuple[float, float] = (0.6, 0.8)  # Adam's; low, since the anchor moves every few steps
    eta: float = 0.37  # DDIM's: how much fresh noise a level adds
    # The rule keeps none of a level's old noise. One estimate gains by that, but samples agree too well.
    renewed_noise: float = 0.0  # the share of that noise which is drawn anew
    smooth_gaps: bool = True  # whether a gap gets the prior's most likely curves, and not a sample

    def suite_defaults(self, weight: float) -> dict[str, Any]:
        return {"weights": (weight,) * 4, "renewed_noise": 1.0, "smooth_gaps": False}

    def __call__(self, problem: Problem, key: Array) -> Solution:
        loss_key, sampler_key = jax.random.split(key)
        latent = problem.latent(loss_key)
        rates = problem.per_column(*self.rates)
        weights = problem.per_column(*self.weights)
        rule = proximal_adam(rates, weights, self.gradients, self.dual_weight, self.last_rate, self.betas)
        steps = geometric_steps(
            problem.model.alpha_bar, self.steps, self.first_noise, self.last_noise, eta=self.eta
        )
        renewed = self.renewed_noise * steps.kept_noise
        steps = steps._replace(fresh_noise=jnp.hypot(renewed, steps.fresh_noise))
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
        counts = {"gradients": self.steps * self.gradients, "denoiser_calls": self.steps}
        segment = problem.segment
        if segment.gaps is not None and self.smooth_gaps:
            # The levels above have too little noise to move a gap's curves far from the score.
            levels = log_even_steps(problem.model.alpha_bar, _GAP_STEPS, _GAP_FIRST_NOISE, _GAP_LAST_NOISE)
            clean = inpaint(latent.denoise, levels, clean, segment.mask, momentum=_GAP_MOMENTUM)
            counts["denoiser_calls"] += _GAP_STEPS
        return Solution(latent.params(clean), by_step | counts)


class FastLong(Fast):
    """Twice the levels, with smaller last steps and more noise. It suits other models and losses better."""

    title = "fast, long"
    steps: int = 20
    rates: tuple[float, float, float, float] = (0.6, 0.4, 0.2, 0.3)
    weights: tuple[float, float, float, float] = (3000.0, 550.0, 450.0, 600.0)
    first_noise: float = 0.7
    last_noise: float = 0.2
    dual_weight: float = 0.8
    last_rate: float = 0.05
    betas: tuple[float, float] = (0.5, 0.9)
    eta: float = 1.0
