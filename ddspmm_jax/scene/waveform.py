"""The paper's loss: the sources' waveforms are added, and compared with the mixture at six scales."""

from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.dsp import synth
from ddspmm_jax.dsp.framing import overlap_add, short_time_spectra
from ddspmm_jax.dsp.loss import multiscale_loss, multiscale_magnitudes
from ddspmm_jax.dsp.room import curve_at, echo, impulse_response
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.settings import Likelihood
from ddspmm_jax.sources.base import stft_configs

Oscillator = Literal["wavetable", "direct"]
Stft = Literal["normalized", "plain"]
Noise = Literal["fixed", "fresh"]


class Multiscale(Likelihood):
    """The paper's equation (2)."""

    voice_gb = 0.25  # as off the CPU, with a sine for each harmonic and sample
    fits_closely = False

    reduction: Literal["mean", "sum"] = "mean"
    oscillator: Oscillator = "wavetable"
    stft: Stft = "normalized"
    noise: Noise = "fixed"  # if "fresh", any change in the controls draws the noise anew

    def __call__(
        self, segment: Segment, key: Array, reverb: Array, room: bool
    ) -> Callable[[Controls], Array]:
        target = multiscale_magnitudes(segment.audio)
        grid = segment.grid
        response = impulse_response(segment.acoustics, grid) if room else reverb[:0]
        background = _background(segment) if room or segment.accompaniment else 0.0
        fixed = jax.random.uniform(key, segment.audio.shape, minval=-1.0)

        def fresh(controls: Controls) -> Array:
            # Keyed by the controls, the loss stays a function of them alone, which is what every rule takes.
            bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(controls.f0_hz), jnp.uint32)
            return jax.random.uniform(jax.random.fold_in(key, bits.sum()), fixed.shape, minval=-1.0)

        def loss(controls: Controls) -> Array:
            white = fixed if self.noise == "fixed" else fresh(controls)
            dry = synth.reverberate(synth.synthesize_together(controls, white, self.oscillator, grid), reverb)
            wet = synth.reverberate(dry, response) + background
            return multiscale_loss(target, wet, segment.mask, self.reduction == "mean", self.stft == "plain")

        return loss


def _background(segment: Segment) -> Array:
    """The noise floor and the accompaniment are known only as powers, so they take the mixture's phases."""
    grid = segment.grid
    acoustics = segment.acoustics
    size = stft_configs(segment.grid)[0].size
    spectra = short_time_spectra(jnp.asarray(segment.audio), size, grid.hop_samples)
    power = 10 ** (curve_at(acoustics.floor_db, np.fft.rfftfreq(size, 1 / grid.rate_hz)) / 10)
    if segment.accompaniment:
        dry = segment.accompaniment[0].partials + segment.accompaniment[0].noise
        power += dry + echo(acoustics, dry, grid)
    share = jnp.sqrt(jnp.minimum(power * size / (jnp.abs(spectra) ** 2 + 1e-12), 1))
    audio = overlap_add(jnp.fft.irfft(spectra * share), grid.hop_samples) * (2 * grid.hop_samples / size)
    return audio[size // 2 :][: len(segment.audio)]


def waveform_loss(
    segment: Segment,
    key: Array,
    reverb: Array,
    mean: bool = True,
    oscillator: Oscillator = "wavetable",
    stft: Stft = "normalized",
    noise: Noise = "fixed",
) -> Callable[[Controls], Array]:
    """The paper's loss, as a function of `Controls`, [players, frames, ...]. `reverb` is the model's.

    `key` draws the synthesizers' noise. The other arguments are the settings of `Multiscale`.
    """
    loss = Multiscale(reduction="mean" if mean else "sum", oscillator=oscillator, stft=stft, noise=noise)
    return loss(segment._replace(accompaniment=None), key, reverb, False)
