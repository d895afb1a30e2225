"""Diffusion posterior sampling (Chung and colleagues, ICLR 2023).

    x ← DDPM's step - ζ·∇ₓ√L(D(x))

The gradient passes through the denoiser. ζ is `guidance_weight`.
"""

import jax
import numpy as np
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import Denoiser, Loss, Rule
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.methods.published import Columns, PublishedSampler, of_root


class Dps(PublishedSampler):
    """A step on the noisy state, by a gradient through the denoiser."""

    title = "DPS"
    guidance_weight: float = 1.0
    scales: Columns = (25.0, 7.8, 104.0, 33.0)
    last_noise: float = 0.017

    def rule(self, scale: Array | float, alpha_bar: np.ndarray) -> Rule:
        def update(
            state: None, noisy: Array, _: Array, step: Steps, loss: Loss, key: Array, denoise: Denoiser
        ) -> tuple:
            clean, backward = jax.vjp(lambda x: denoise(x, step), noisy)
            value, gradient = jax.value_and_grad(loss)(clean)
            shift = self.guidance_weight * scale * of_root(value, *backward(gradient)) / step.next_signal
            # Both move, so that the predicted noise stays, and the next state moves by just the step.
            return noisy - step.signal * shift, clean - shift, state, value

        return Rule(lambda centre: None, update)
