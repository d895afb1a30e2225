"""The paper's prior, a denoising diffusion probabilistic model (Ho, Jain and Abbeel, NeurIPS 2020)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.priors.prior import Network, Prior


class Ddpm(Prior):
    """The paper's prior, which predicts the noise, or else the velocity."""

    predicts: str = "noise"  # or "velocity" (Salimans and Ho, ICLR 2022)
    step_skew: float = 1.0  # the step is T·time^skew, so above 1 favours low noise

    def loss(self, network: Network, clean: Array, time: Array, key: Array) -> Array:
        """Equations (5) and (6)."""
        count = network.config.diffusion_steps
        alpha_bar = network.config.alpha_bar
        tau = jnp.minimum(time**self.step_skew * count, count - 1).astype(int) + 1
        signal, noise = (jnp.asarray(np.sqrt(x))[tau, None, None] for x in (alpha_bar, 1 - alpha_bar))
        epsilon = jax.random.normal(key, clean.shape)
        target = epsilon if self.predicts == "noise" else signal * epsilon - noise * clean
        return (network(signal * clean + noise * epsilon, tau) - target) ** 2

    def denoise(self, network: Network, noisy: Array, step: Steps) -> Array:
        """Equations (7) and (10)."""
        if self.predicts == "noise":
            return (noisy - step.noise * network(noisy, step.tau)) / step.signal
        return step.signal * noisy - step.noise * network(noisy, step.tau)
