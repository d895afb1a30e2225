"""Samples of the posterior under the normalized likelihood. diffusion/posterior.py has the equations."""

from typing import ClassVar

from jaxtyping import Array

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.diffusion.posterior import Solver, sample_posterior
from ddspmm_jax.diffusion.schedule import Steps, log_even_steps
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.likelihood import Likelihood
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.phase_free import PhaseFree
from ddspmm_jax.scene.problem import Problem


def _normalized(likelihood: Likelihood) -> Normalized:
    """The sampler needs a likelihood's residuals, so any other loss would go unused."""
    if type(likelihood) is PhaseFree:  # what a problem has when none was chosen
        return Normalized()
    if isinstance(likelihood, Normalized) and type(likelihood).__call__ is Normalized.__call__:
        return likelihood
    raise InputError(
        "The method posterior works only with likelihood=normalized, and this problem has another. "
        "Make the problem with that one, or use another method."
    )


class Posterior(Method):
    """Follows the posterior's probability-flow ODE from pure noise."""

    title = "Posterior"
    likelihood_used = "normalized"
    calibrated = True
    defaults: ClassVar = {"likelihood": "normalized"}
    steps: int = 64
    curvature_steps: int = 16  # the levels that share one Gauss-Newton matrix
    first_noise: float = 100.0
    last_noise: float = 0.025
    momentum: float = 0.75
    damping: float = 3.0
    largest_step: float = 1.0

    def __call__(self, problem: Problem, key: Array) -> Solution:
        model = problem.model
        segment = problem.segment
        likelihood = _normalized(problem.likelihood)
        errors = likelihood.errors(problem.forward)
        controls = problem.controls()

        def params(clean: Array) -> SynthParams:
            return model.from_residual(clean, segment.score)

        def residuals(clean: Array) -> Array:
            return errors(controls(params(clean))) / likelihood.noise_std

        def denoise(noisy: Array, step: Steps) -> Array:
            return model.denoise(noisy, step, segment.score, segment.labels, problem.bfloat16)

        steps = log_even_steps(model.alpha_bar, self.steps, self.first_noise, self.last_noise)
        players, frames = segment.score.pitch.shape
        columns = len(model.stats.residual_mean)
        solver = Solver(self.momentum, self.damping, self.largest_step, self.curvature_steps)
        clean, by_step = sample_posterior(
            key,
            denoise,
            residuals,
            steps,
            (players, frames, columns),
            solver,
            problem.tick,
            problem.record(params),
        )
        # Any product with the Jacobian counts as a gradient.
        gradients = 2 * self.steps + len(range(0, self.steps, self.curvature_steps)) * players * columns
        counts = {"gradients": gradients, "denoiser_calls": self.steps}
        return Solution(params(clean), by_step | counts)
