"""A likelihood that is a density: the √magnitude spectrogram is the players' expected one plus white noise.

Like the phase-free loss it is a squared error, so log p(y|x) = -loss/(2·noise_std²) + a constant.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.dsp.loss import compress
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.forward import Forward
from ddspmm_jax.scene.likelihood import Likelihood
from ddspmm_jax.scene.phase_free import PhaseFree


class Normalized(Likelihood):
    """The squared error of the expected √magnitude spectrogram."""

    voice_gb = 0.03  # for a Jacobian

    noise_std: float = 0.06

    @property
    def weight(self) -> float:
        """The factor that turns the loss into a negative log-likelihood."""
        return 1 / (2 * self.noise_std**2)

    def expected(self, forward: Forward) -> Callable[[Controls], Array]:
        """The measurement's mean, [frames, bins]."""
        power = forward.spectrogram()
        return lambda controls: compress(power(controls), PhaseFree.magnitude_floor)

    def errors(self, forward: Forward) -> Callable[[Controls], Array]:
        """The expected measurement less the real one, [frames, bins]."""
        segment = forward.segment
        measured = segment.measurement
        if measured is None:
            measured = compress(forward.measured_spectrogram(), PhaseFree.magnitude_floor)
        expected = self.expected(forward)
        return lambda controls: (expected(controls) - measured) * segment.mask[:, None]

    def __call__(self, forward: Forward, key: Array) -> Callable[[Controls], Array]:
        errors = self.errors(forward)
        return lambda controls: jnp.sum(errors(controls) ** 2)
