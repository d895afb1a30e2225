"""RED-diff (Mardani and colleagues, ICLR 2024): a point μ is fitted, and the denoiser regularizes it.

    x = signal·μ + noise·ε,   at falling levels
    μ ← Adam's step on w·∇L(μ) + σ·(predicted ε - ε),   whose last term is μ - D(x)

w is `guidance_weight`. Adam's step falls linearly to `last_rate` of `rate`; the paper's is constant.
"""

from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import EPS_ROOT, Loss, Rule
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.methods.published import Columns, PublishedSampler, renoised

_ADAM = optax.scale_by_adam(b1=0.9, b2=0.99, eps_root=EPS_ROOT)


class RedDiff(PublishedSampler):
    """One step of Adam at each level."""

    title = "RED-diff"
    guidance_weight: float = 30.0
    scales: Columns = (5.2, 0.87, 1.5, 3.0)
    last_noise: float = 0.017
    rate: float = 0.2
    last_rate: float = 0.1

    def levels(self, alpha_bar: np.ndarray) -> Steps:
        return renoised(super().levels(alpha_bar))

    def rule(self, scale: Array | float, alpha_bar: np.ndarray) -> Rule:
        def update(state: tuple, noisy: Array, clean: Array, step: Steps, loss: Loss, *_: Any) -> tuple:
            point, moments = state
            value, gradient = jax.value_and_grad(loss)(point)
            direction, moments = _ADAM.update(
                self.guidance_weight * scale * gradient + point - clean, moments
            )
            point -= self.rate * (1 - (1 - self.last_rate) * step.progress) * direction
            return noisy, point, (point, moments), value

        return Rule(lambda centre: (centre, _ADAM.init(centre)), update)
