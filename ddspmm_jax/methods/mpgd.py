"""Manifold preserving guided diffusion (He and colleagues, ICLR 2024), in its form without a projection.

    x₀ = D(x) - (c/signal)·∇√L(D(x)),   then DDIM's step (η = 1) from x₀ with the noise that D predicted

c is `guidance_weight`.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import Loss, Rule
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.methods.published import Columns, PublishedSampler, of_root


class Mpgd(PublishedSampler):
    """A step on the clean estimate, with no gradient through the denoiser."""

    title = "MPGD"
    guidance_weight: float = 1.0
    scales: Columns = (25.0, 7.8, 104.0, 300.0)
    first_noise: float = 0.4
    last_noise: float = 0.017

    def rule(self, scale: Array | float, alpha_bar: np.ndarray) -> Rule:
        def update(state: None, noisy: Array, clean: Array, step: Steps, loss: Loss, *_: Any) -> tuple:
            value, gradient = jax.value_and_grad(loss)(clean)
            shift = self.guidance_weight * scale * of_root(value, gradient)
            return noisy - shift, clean - shift / step.signal, state, value

        return Rule(lambda centre: None, update)
