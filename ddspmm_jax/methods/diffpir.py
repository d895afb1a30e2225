"""Diffusion for plug-and-play restoration (Zhu and colleagues, CVPR workshops 2023).

    x₀ = D(x) - w·σ²·∇L(D(x))     its first-order form of argmin w·L(x₀) + |x₀ - D(x)|²/2σ²
    ε = (x - signal·x₀)/noise
    x ← next signal·x₀ + next noise·(√(1 - ζ)·ε + √ζ·ξ)

w is `guidance_weight`, and ζ is `fresh`.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import Loss, Rule
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.methods.published import Columns, PublishedSampler, renoised


class DiffPir(PublishedSampler):
    """A proximal step on the clean estimate at each level."""

    title = "DiffPIR"
    guidance_weight: float = 1.0
    scales: Columns = (120.0, 15.6, 156.0, 450.0)
    first_noise: float = 0.6
    last_noise: float = 0.15
    fresh: float = 0.33

    def suite_defaults(self, weight: float) -> dict[str, Any]:
        return {"guidance_weight": 0.15}  # nothing bounds that loss's gradient, and a whole step diverges

    def levels(self, alpha_bar: np.ndarray) -> Steps:
        return renoised(super().levels(alpha_bar), self.fresh)

    def rule(self, scale: Array | float, alpha_bar: np.ndarray) -> Rule:
        def update(state: None, noisy: Array, clean: Array, step: Steps, loss: Loss, *_: Any) -> tuple:
            value, gradient = jax.value_and_grad(loss)(clean)
            shift = self.guidance_weight * scale * (step.noise / step.signal) ** 2 * gradient
            return noisy, clean - shift, state, value

        return Rule(lambda centre: None, update)
