"""A likelihood that is a density: the √magnitude spectrogram is the players' expected one plus white noise.

Like the phase-free loss it is a squared error, so log p(y|x) = -loss/(2·noise_std²) + a constant.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.dsp.loss import compress
from ddspmm_jax.dsp.room import curve_at, echo
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.phase_free import PhaseFree, summed
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.settings import Likelihood
from ddspmm_jax.sources.base import analytic_power, stft_configs


class Normalized(Likelihood):
    """The squared error of the expected √magnitude spectrogram."""

    voice_gb = 0.03  # for a Jacobian

    noise_std: float = 0.06

    @property
    def weight(self) -> float:
        """The factor that turns the loss into a negative log-likelihood."""
        return 1 / (2 * self.noise_std**2)

    def expected(self, segment: Segment, controls: Controls, room: bool) -> Array:
        """The measurement's mean, [frames, bins]."""
        grid = segment.grid
        acoustics = segment.acoustics
        stft = stft_configs(segment.grid)[0]
        (sound,) = summed(
            [[x] for x in (analytic_power(controls, stft, grid), *(segment.accompaniment or [])[:1])]
        )
        dry = sound.partials + sound.noise
        floor_db = curve_at(acoustics.floor_db, np.arange(stft.bins) * (grid.rate_hz / stft.size))
        wet = dry + echo(acoustics, dry, grid) if room else dry
        return compress(wet + 10 ** (floor_db / 10), PhaseFree.magnitude_floor)

    def errors(self, segment: Segment, room: bool) -> Callable[[Controls], Array]:
        """The expected measurement less the real one, [frames, bins]."""
        measured = segment.measurement
        grid = segment.grid
        if measured is None:
            power = power_spectrogram(segment.audio, stft_configs(grid)[0].size, grid.hop_samples)
            measured = compress(power, PhaseFree.magnitude_floor)
        return lambda controls: (self.expected(segment, controls, room) - measured) * segment.mask[:, None]

    def __call__(
        self, segment: Segment, key: Array, reverb: Array, room: bool
    ) -> Callable[[Controls], Array]:
        errors = self.errors(segment, room)
        return lambda controls: jnp.sum(errors(controls) ** 2)
