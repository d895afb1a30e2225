"""Decoupled annealing posterior sampling (Zhang and colleagues, CVPR 2025).

    x₀ = a = the end of the probability-flow ODE from x, by `ode_steps` of Euler's
    x₀ ← x₀ - η·(w·∇L(x₀) + (x₀ - a)/σ²) + √(2η)·ξ,   `gradients` times
    x ← next signal·x₀ + next noise·ξ

w is `guidance_weight`. η falls linearly from `rate` to `last_rate` of it, and is held under σ² to be stable.
x₀ is clipped as the denoiser's estimate is, since one step on a loud frame can otherwise overflow.

"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import Denoiser, Loss, Rule
from ddspmm_jax.diffusion.schedule import Steps, steps_at
from ddspmm_jax.methods.published import Columns, PublishedSampler, renoised
from ddspmm_jax.model.model import CLEAN_LIMIT


class Daps(PublishedSampler):
    """Langevin steps on the clean estimate at each level, and then fresh noise."""

    title = "DAPS"
    steps: int = 20
    gradients: int = 3  # at each level
    ode_steps: int = 2
    guidance_weight: float = 3000.0
    scales: Columns = (0.58, 0.24, 3.0, 5.0)
    first_noise: float = 0.4
    last_noise: float = 0.017
    rate: float = 0.003
    last_rate: float = 0.3

    def suite_defaults(self, weight: float) -> dict[str, Any]:
        tuned = {"scales": (1.0, 0.5, 4.0, 5.0), "first_noise": 1.0, "last_noise": 0.04}
        return tuned | {"guidance_weight": weight, "rate": 0.55 / weight}

    def levels(self, alpha_bar: np.ndarray) -> Steps:
        return renoised(super().levels(alpha_bar))

    def costs(self) -> dict[str, int]:
        return {"gradients": self.steps * self.gradients, "denoiser_calls": self.steps * self.ode_steps}

    def rule(self, scale: Array | float, alpha_bar: np.ndarray) -> Rule:
        def update(
            state: None, noisy: Array, _: Array, step: Steps, loss: Loss, key: Array, denoise: Denoiser
        ) -> tuple:
            def flow(x: Array, row: Steps) -> tuple:
                clean = denoise(x, row)
                return row.next_signal * clean + row.kept_noise * (x - row.signal * clean) / row.noise, None

            taus = jnp.ceil(step.tau * np.linspace(1, 0, self.ode_steps, endpoint=False)).astype(int)
            anchor, _ = jax.lax.scan(flow, noisy, steps_at(alpha_bar, taus, eta=0.0))
            variance = (step.noise / step.signal) ** 2
            size = jnp.minimum(self.rate * scale * (1 - (1 - self.last_rate) * step.progress), variance)

            def langevin(x: Array, key: Array) -> tuple[Array, Array]:
                value, gradient = jax.value_and_grad(loss)(x)
                drift = self.guidance_weight * gradient + (x - anchor) / variance
                moved = x - size * drift + jnp.sqrt(2 * size) * jax.random.normal(key, x.shape)
                return jnp.clip(moved, -CLEAN_LIMIT, CLEAN_LIMIT), value

            clean, values = jax.lax.scan(langevin, anchor, jax.random.split(key, self.gradients))
            return noisy, clean, state, values[-1]

        return Rule(lambda centre: None, update)
