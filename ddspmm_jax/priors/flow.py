"""Flow matching on straight paths (Lipman and colleagues, and Liu, Gong and Liu, both ICLR 2023).

    x = (1 - t)·clean + t·ε,   and the network predicts ε - clean

A sampler's state signal·clean + noise·ε is (signal + noise)·x at t = noise/(signal + noise).
"""

import jax
from jaxtyping import Array

from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.priors.prior import Network, Prior


class Flow(Prior):
    """Flow matching, with times from a logit-normal distribution."""

    # In training, the logit of t is normal. It is also log σ, and these are EDM's values for that.
    logit_mean: float = -1.2
    logit_std: float = 1.2

    def loss(self, network: Network, clean: Array, time: Array, key: Array) -> Array:
        t = jax.nn.sigmoid(self.logit_mean + self.logit_std * jax.scipy.special.ndtri(time.clip(1e-6)))
        velocity = jax.random.normal(key, clean.shape) - clean
        return (network(clean + t[:, None, None] * velocity, 1000 * t) - velocity) ** 2

    def denoise(self, network: Network, noisy: Array, step: Steps) -> Array:
        x = noisy / (step.signal + step.noise)
        t = step.noise / (step.signal + step.noise)
        return x - t * network(x, 1000 * t)
