"""The paper's Proposed: the prior's whole reverse diffusion, steered by the mixture loss."""

import jax
from jaxtyping import Array

from ddspmm_jax.diffusion import guidance
from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import even_steps
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.model.model import CLEAN_LIMIT
from ddspmm_jax.scene.problem import Problem


class AsPrinted(Method):
    """With the guidance rule of equation (11)."""

    title = "Proposed, paper (mean)"
    from_paper = True
    rule = staticmethod(guidance.paper)
    steps: int = 1000
    guidance_weight: float = 3.0
    guidance_exponent: float = 4.0
    column_scales: tuple[float, float, float] = (1.0, 1.0, 1.0)  # of that weight: F0, loudness, timbre

    def __call__(self, problem: Problem, key: Array) -> Solution:
        loss_key, sampler_key = jax.random.split(key)
        latent = problem.latent(loss_key)
        steps = even_steps(problem.model.alpha_bar, self.steps)
        # Corrections to the partials, if there are any, go with the timbre.
        weights = self.guidance_weight * problem.per_column(*self.column_scales, self.column_scales[-1])
        rule = self.rule(weights, self.guidance_exponent, CLEAN_LIMIT)
        centre = 0 * latent.centre
        clean, by_step = sample(
            sampler_key,
            latent.denoise,
            latent.loss,
            rule,
            steps,
            centre,
            problem.tick,
            problem.record(latent.params),
        )
        return Solution(
            latent.params(clean), by_step | {"gradients": self.steps, "denoiser_calls": self.steps}
        )


class AsItsAuthors(AsPrinted):
    """With the guidance rule of the authors' code."""

    title = "Proposed, authors"
    rule = staticmethod(guidance.authors)
